//! The gateway: it keeps the members' surveys, runs the experiment, and sends each limit to where
//! its flow enters the air.

use std::collections::BTreeMap;

use meshpace_common::{Nanos, maps::Direction};

use super::{
    demand::{self, Demands, Shares},
    exits::Exits,
    experiment::{Experiment, Finding},
    member::Enforcer,
    messages::{Deliveries, IDLE_GAP, Radio, SURVEY_GAP, Survey},
    paths::{self, Report},
    plan::Refine,
    reporter::{Reporter, send_grant},
    rts::Rts,
    traffic::Traffic,
    tuning::*,
};
use crate::{
    controller::{Context, Controller, Rates},
    coordination::{Expiring, SilentSenders, grants},
    description::{Description, direction_name},
    protocol::{Destination, Section},
    units::{FlowName, Mac, Rate, display_name},
};

pub(super) struct Gateway {
    next_tick: Nanos,
    traffic: Traffic,
    own: Report,
    /// Held here, as a gateway cannot send its wish to itself.
    rts: Option<Rts>,
    enforcer: Enforcer,
    reporters: Expiring<Radio, Reporter>,
    silent: SilentSenders,
    experiment: Experiment,
    exits: Exits,
    limits: Vec<(FlowName, Rate)>,
}

impl Gateway {
    pub fn new(rts: Option<Rts>, refine: Refine) -> Self {
        Self {
            next_tick: 0,
            traffic: Traffic::default(),
            own: Report::default(),
            rts,
            enforcer: Enforcer::default(),
            reporters: Expiring::default(),
            silent: SilentSenders::default(),
            experiment: Experiment::new(refine),
            exits: Exits::default(),
            limits: Vec::new(),
        }
    }

    /// Whether its own experiment, or another exit's, needs all senders of bulk to use RTS.
    fn wants_rts(&self, now: Nanos) -> bool {
        self.rts.is_some() && (self.experiment.wants_rts() || now < self.exits.rts_until)
    }

    /// The limits of this exit's own flows.
    fn decide(&mut self, context: &mut Context<'_>, own: &Demands) -> Shares {
        let (now, utility) = (context.now, context.settings.objective);
        let mut all = self.exits.tick(context, own);
        let demands = if all.is_empty() {
            own
        } else {
            all.extend(own.clone());
            &all
        };
        // Of two that began at once, the one with the lower address goes on.
        let gives_way = |exit: Mac| !self.experiment.is_limiting() || exit < context.mac;
        if self.exits.pleader().is_some_and(gives_way) {
            self.experiment.stand_back(now);
            self.exits.plead(context, &Shares::new(), false, false);
            self.exits.asked()
        } else {
            let limits = self
                .experiment
                .tick(now, demands, utility, &|name| own.contains_key(name));
            let is_short = |demand: &demand::Demand| demand.delivered < SMALL_SHARE * demand.alone;
            let is_asking = self.experiment.is_limiting()
                || (self.experiment.is_active() && own.values().any(is_short));
            self.exits
                .plead(context, &limits, is_asking, self.experiment.wants_rts());
            limits
        }
    }

    fn tell_members(
        &mut self,
        context: &mut Context<'_>,
        mut grants: BTreeMap<Radio, Rates>,
        watched: &[Radio],
    ) {
        let wants_rts = self.wants_rts(context.now);
        for (radio, reporter) in self.reporters.iter_mut() {
            if watched.contains(radio) {
                reporter.watch(context);
            }
            reporter.ask_for_rts(context, wants_rts);
            reporter.grant(context, grants.remove(radio).unwrap_or_default());
        }
    }

    /// An empty grant makes a sender that has sent no survey send one.
    fn poll_silent_senders(&mut self, context: &mut Context<'_>) {
        let names = self
            .reporters
            .values()
            .filter_map(|reporter| reporter.report.survey.node);
        let known: Vec<_> = names
            .filter_map(|name| context.directory.flow_of(name, Direction::Up))
            .collect();
        for node in self.silent.due(context, known) {
            send_grant(context, Destination::Address(node), &Rates::new());
        }
    }
}

impl Controller for Gateway {
    fn next_wake(&self) -> Nanos {
        self.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (now, directory) = (context.now, context.directory);
        self.next_tick = now + TICK;
        self.traffic.tick(context);
        let (survey, deliveries) = self.traffic.survey(context);
        self.own.renew(survey, now.saturating_sub(TICK), now);
        self.own.deliveries = deliveries;
        self.reporters.expire(now);
        // The flows of a member that is drowned out go on for a while.
        for (_, reporter) in self
            .reporters
            .iter_mut()
            .filter(|(_, r)| now >= r.heard_at + SURVEY_GAP + STALL_MEMORY)
        {
            reporter.report.survey.lines.clear();
        }
        let reports = self
            .reporters
            .iter()
            .map(|(radio, reporter)| (*radio, &reporter.report));
        let paths = paths::paths(
            context,
            &reports.chain([(context.mac.into(), &self.own)]).collect(),
        );
        let named = (paths.iter().filter(|(_, path)| !path.seems_abandoned))
            .filter_map(|(flow, path)| Some((directory.name(*flow)?, path.demand.clone())));
        let limits = self.decide(context, &named.collect());

        let mut grants: BTreeMap<Radio, Rates> = BTreeMap::new();
        self.limits.clear();
        for (flow, path) in &paths {
            if let Some((name, limit)) = directory
                .name(*flow)
                .and_then(|name| limits.get_key_value(&name))
            {
                for radio in path.source.into_iter().chain([path.entry]) {
                    grants.entry(radio).or_default().insert(*flow, Rate(*limit));
                }
                self.limits.push((*name, Rate(*limit)));
            }
        }
        self.enforcer.grant(
            context,
            grants.remove(&context.mac.into()).unwrap_or_default(),
        );
        let wants_rts = self.wants_rts(now);
        if let Some(rts) = &mut self.rts {
            rts.ask(context, wants_rts && !context.settings.open);
            if now + TICK / 2 >= rts.next_wake() {
                rts.on_timer(context);
            }
        }
        // A download also stalls when its acknowledgements are lost, which only its end can tell.
        let measured =
            (paths.values()).filter(|path| self.experiment.is_active() || path.seems_abandoned);
        let ends: Vec<_> = measured.filter_map(|path| path.end).collect();
        self.tell_members(context, grants, &ends);
        self.poll_silent_senders(context);
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let now = context.now;
        if let Some(survey) = Survey::decode(section) {
            let reporter = self.reporters.renew(from.into(), now + 3 * IDLE_GAP);
            let covers_from = std::mem::replace(&mut reporter.heard_at, now);
            reporter.mac = from;
            reporter.report.renew(survey, covers_from, now);
        } else if let Some(deliveries) = Deliveries::decode(section) {
            // It follows its survey in one message.
            self.reporters
                .renew(from.into(), now + 3 * IDLE_GAP)
                .report
                .deliveries = deliveries;
        } else {
            self.exits.on_section(now, from, section);
        }
    }

    fn on_resume(&mut self, context: &mut Context<'_>) {
        self.rts.iter_mut().for_each(|rts| rts.on_resume(context));
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        self.rts.iter().for_each(|rts| rts.describe(now, status));
        let percent = |gain: f64| format!("{:+.0}%", 100.0 * (gain - 1.0));
        let flows = match self.limits.len() {
            1 => "1 flow".into(),
            count => format!("{count} flows"),
        };
        status
            .doing
            .push(match (self.exits.pleader(), self.experiment.finding) {
                (Some(exit), _) if !self.experiment.is_limiting() => {
                    format!(
                        "limiting {flows}, because the exit {exit} has one that is short of air"
                    )
                }
                (_, Some(Finding::Trying(flow))) => format!(
                    "trying limits on {flows}, because {} {} is short of air",
                    display_name(flow.node),
                    direction_name(flow.direction)
                ),
                (_, Some(Finding::Helping(gain))) => {
                    format!(
                        "limiting {flows}, because that changes the fair rate by {}",
                        percent(gain)
                    )
                }
                (_, Some(Finding::Flood)) => {
                    format!("limiting {flows}, because more is sent than the air carries")
                }
                (_, Some(Finding::Useless(gain))) => {
                    format!(
                        "no limits, because an experiment changed the fair rate by only {}",
                        percent(gain)
                    )
                }
                (_, Some(Finding::Fair) | None) => {
                    "no limits, because no flow is short of air".into()
                }
            });
        grants::describe(&self.limits, status);
    }
}
