//! The gateway: it turns the surveys into rates, and sends each where it is enforced.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId},
};

use super::{
    SURVEY_GAP,
    budget::Budget,
    mesh::{Mesh, first_hop},
    messages::{Grant, Radio, Survey},
    observer::Observer,
    solver::{Bound, Claim, solve},
};
use crate::{
    Destination, Mac, Rate,
    controller::{Context, Controller},
    meter::Reading,
    protocol::Section,
    radio_watch::t,
    status::{InterfaceStatus, direction_name},
};

/// A member that has missed two surveys is gone.
const MEMBER_TIMEOUT: Nanos = 5 * SURVEY_GAP / 2;
/// A bound that has held nothing back for this long is forgotten.
const BUDGET_TIMEOUT: Nanos = 30 * SECOND;
/// Two renewals in a row may be lost before a grant lapses.
const RENEWAL_GAP: Nanos = 1400 * MILLISECOND;
/// A member that enforces nothing hears from the gateway this often.
const GREETING_GAP: Nanos = 5 * SECOND;
/// A rate is sent before its renewal if it has moved by this factor.
const RATE_NEWS: f64 = 1.04;
/// A light flow gets a limit only once it uses this much of its share.
const WORTH_LIMITING: f64 = 0.3;
/// A node that sends this much and no survey is told where the gateway is.
const WORTH_POLLING: Rate = Rate(32_000.0);

type Rates = BTreeMap<FlowId, Rate>;

struct Reporter {
    /// `None` for the gateway itself.
    mac: Option<Mac>,
    survey: Survey,
    heard_at: Nanos,
    granted: Rates,
    granted_at: Option<Nanos>,
}

struct Poll {
    reading: Reading,
    attempts: u32,
}

#[derive(Default)]
pub(super) struct Coordinator {
    observer: Observer,
    reporters: BTreeMap<Radio, Reporter>,
    budgets: BTreeMap<Radio, Budget>,
    /// What each flow was expected to send in the last round, where that was bounded.
    planned: BTreeMap<FlowId, f64>,
    named_rates: BTreeMap<(IpAddr, &'static str), Rate>,
    polls: BTreeMap<FlowId, Poll>,
    failing_until: BTreeMap<Radio, Nanos>,
}

impl Coordinator {
    fn record(&mut self, now: Nanos, radio: Radio, mac: Option<Mac>, mut survey: Survey) {
        let fresh = || Reporter {
            mac,
            survey: Survey::default(),
            heard_at: now,
            granted: Rates::new(),
            granted_at: None,
        };
        let reporter = self.reporters.entry(radio).or_insert_with(fresh);
        if mac.is_none() && survey.neighbours.is_empty() {
            survey.neighbours = std::mem::take(&mut reporter.survey.neighbours);
        }
        (reporter.survey, reporter.heard_at) = (survey, now);
    }

    /// Each enforcing radio's limits for the next round.
    fn allocate(&mut self, context: &Context<'_>) -> BTreeMap<Radio, Rates> {
        let now = context.now;
        let surveys = self
            .reporters
            .iter()
            .map(|(radio, reporter)| (*radio, &reporter.survey));
        let mesh = Mesh::new(context.directory, surveys.clone());
        let behind: BTreeMap<Radio, &Survey> = surveys
            .filter(|(_, survey)| survey.is_strained() && !survey.lines.is_empty())
            .collect();
        for (radio, survey) in &behind {
            if survey.failures > 0.0 {
                self.failing_until
                    .insert(*radio, now + (t("FAILH", 2.0) * SECOND as f64) as u64);
            }
        }
        self.failing_until.retain(|_, until| now < *until);

        let claims: Vec<Claim> = mesh
            .paths
            .iter()
            .map(|(flow, hops)| {
                let rule = context.rule(flow.node());
                let first = first_hop(hops).map(|hop| hop.line);
                let sent = first.map_or(0.0, |line| line.sent.0);
                // TCP that waits at a relay shows no hunger where it enters.
                let unlimited = !self.planned.contains_key(flow);
                let squeezed = hops
                    .iter()
                    .any(|hop| behind.contains_key(&hop.sender) || (unlimited && hop.line.hungry));
                let hungry = first.is_some_and(|line| line.hungry)
                    || (squeezed && sent > 0.0)
                    || hops
                        .iter()
                        .any(|hop| self.failing_until.contains_key(&hop.sender));
                let ceiling = rule
                    .and_then(|rule| rule.max_rate)
                    .map_or(f64::INFINITY, |rate| rate.0);
                Claim {
                    weight: rule.and_then(|rule| rule.weight).unwrap_or(1.0),
                    floor: rule.and_then(|rule| rule.min_rate).unwrap_or(Rate::MIN).0,
                    demand: if hungry { ceiling } else { sent },
                }
            })
            .collect();

        // What the last round let through, unless a hungry flow ran free.
        let before: Vec<f64> = mesh
            .paths
            .keys()
            .map(|flow| self.planned.get(flow).copied().unwrap_or(f64::INFINITY))
            .collect();
        self.budgets
            .retain(|_, budget| now < budget.bound_at + BUDGET_TIMEOUT);
        let radios: std::collections::BTreeSet<Radio> =
            self.budgets.keys().chain(behind.keys()).copied().collect();
        let mut bounds = Vec::new();
        for radio in radios {
            let mut bound = Bound {
                costs: mesh.costs_around(radio),
                available: 0.0,
                price: 0.0,
            };
            let load = Some(bound.load(&claims, &before)).filter(|load| load.is_finite());
            let budget = self
                .budgets
                .entry(radio)
                .or_insert_with(|| Budget::new(now, load));
            // A queue that an unlimited flow made says nothing about the bound.
            if let Some(load) = load {
                let sent_here = mesh
                    .paths
                    .values()
                    .filter(|hops| hops.iter().any(|hop| hop.sender == radio))
                    .count();
                let stake = sent_here as f64
                    / bound
                        .costs
                        .iter()
                        .filter(|cost| **cost > 0.0)
                        .count()
                        .max(1) as f64;
                budget.update(now, load, stake, behind.get(&radio).copied());
            }
            (bound.available, bound.price) = (budget.available(), budget.price);
            bounds.push(bound);
        }
        let shares = solve(context.settings.objective(), &claims, &mut bounds);
        self.budgets
            .values_mut()
            .zip(&bounds)
            .for_each(|(budget, bound)| budget.price = bound.price);
        if t("TRACE", 0.0) > 0.0 {
            eprintln!(
                "{:5.1} {} | {} | {:?}",
                now as f64 / 1e9,
                self.budgets
                    .keys()
                    .zip(&bounds)
                    .map(|(r, b)| format!(
                        "{:x}:{:.2}/{:.2}",
                        r.0 & 0xff,
                        b.load(&claims, &shares),
                        b.available
                    ))
                    .collect::<Vec<_>>()
                    .join(" "),
                claims
                    .iter()
                    .zip(&shares)
                    .map(|(c, s)| if c.demand.is_finite() {
                        format!("({:.2}/{:.2})", c.demand / 1e6, s / 1e6)
                    } else {
                        format!("{:.2}", s / 1e6)
                    })
                    .collect::<Vec<_>>()
                    .join(" "),
                behind
                    .iter()
                    .map(|(r, e)| format!(
                        "{:x}:{}ms/d{:.0}/f{:.0}",
                        r.0 & 0xff,
                        e.excess / 1_000_000,
                        e.deficit * 100.0,
                        e.failures * 100.0
                    ))
                    .collect::<Vec<_>>()
                    .join(" ")
            );
        }

        let mut grants: BTreeMap<Radio, Rates> = BTreeMap::new();
        self.planned.clear();
        for (((flow, hops), claim), share) in mesh.paths.iter().zip(&claims).zip(shares) {
            if let Some(hop) = first_hop(hops)
                .filter(|_| share.is_finite() && claim.demand >= WORTH_LIMITING * share)
            {
                grants
                    .entry(hop.sender)
                    .or_default()
                    .insert(*flow, Rate(share));
                self.planned.insert(*flow, share);
            }
        }
        grants
    }

    fn round(&mut self, context: &mut Context<'_>) {
        self.reporters
            .retain(|_, reporter| context.now < reporter.heard_at + MEMBER_TIMEOUT);
        let mut grants = self.allocate(context);
        let name = |(flow, rate): (&FlowId, &Rate)| {
            Some((
                (
                    context.directory.node(flow.node())?.name,
                    direction_name(flow.direction()),
                ),
                *rate,
            ))
        };
        self.named_rates = grants.values().flatten().filter_map(name).collect();
        for (radio, reporter) in &mut self.reporters {
            // Each report of a queue is acted on once.
            (
                reporter.survey.excess,
                reporter.survey.deficit,
                reporter.survey.failures,
            ) = (0, 0.0, 0.0);
            let rates = grants.remove(radio).unwrap_or_default();
            match reporter.mac {
                None => self.observer.grant(context, rates),
                Some(mac) if reporter.is_due(context.now, &rates) => {
                    send_grant(context, Destination::Peer(mac), &rates);
                    (reporter.granted, reporter.granted_at) = (rates, Some(context.now));
                }
                Some(_) => {}
            }
        }
        self.poll_silent_senders(context);
    }

    /// Reaches members whose next router runs no meshpace, and so cannot refer them here.
    fn poll_silent_senders(&mut self, context: &mut Context<'_>) {
        let directory = context.directory;
        self.polls
            .retain(|flow, _| directory.node(flow.node()).is_some());
        let lines = self
            .reporters
            .values()
            .flat_map(|reporter| &reporter.survey.lines)
            .filter(|line| line.entry);
        let surveyed: std::collections::BTreeSet<_> = lines
            .filter_map(|line| directory.flow_of(line.node, line.direction))
            .collect();
        for flow in directory.flows(Direction::Up) {
            let reading = context.read(flow);
            let poll = self.polls.entry(flow).or_insert(Poll {
                reading,
                attempts: 0,
            });
            let arrived = reading
                .since(&std::mem::replace(&mut poll.reading, reading))
                .received();
            if surveyed.contains(&flow) {
                poll.attempts = 0;
            } else if let Some(node) = directory
                .node(flow.node())
                .filter(|_| arrived >= WORTH_POLLING)
            {
                poll.attempts += 1;
                // Ever more seldom, as it may run no meshpace or only acknowledge a download.
                if poll.attempts.is_power_of_two() || poll.attempts.is_multiple_of(64) {
                    send_grant(context, Destination::Address(node.name), &Rates::new());
                }
            }
        }
    }
}

impl Reporter {
    fn is_due(&self, now: Nanos, rates: &Rates) -> bool {
        let close = |((a, old), (b, new)): ((&FlowId, &Rate), (&FlowId, &Rate))| {
            a == b && (old.0 / new.0).max(new.0 / old.0) < t("RN", RATE_NEWS)
        };
        let same = self.granted.len() == rates.len() && self.granted.iter().zip(rates).all(close);
        let gap = if rates.is_empty() {
            GREETING_GAP
        } else {
            RENEWAL_GAP
        };
        !same
            || self
                .granted_at
                .is_none_or(|at| now >= at + gap && (!self.survey.lines.is_empty()))
    }
}

fn send_grant(context: &mut Context<'_>, destination: Destination, rates: &Rates) {
    let directory = context.directory;
    let Some(gateway) = directory.own_address() else {
        return;
    };
    let named = rates.iter().filter_map(|(flow, rate)| {
        Some((directory.node(flow.node())?.name, flow.direction(), *rate))
    });
    context.outbox.push((
        destination,
        Grant {
            gateway,
            rates: named.collect(),
        }
        .encode(),
    ));
}

impl Controller for Coordinator {
    fn next_wake(&self) -> Nanos {
        self.observer.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        if let Some(survey) = self.observer.tick(context) {
            self.record(context.now, context.mac.into(), None, survey);
            self.round(context);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(survey) = Survey::decode(section) {
            self.record(context.now, from.into(), Some(from), survey);
        }
    }

    fn describe(&self, _now: Nanos, status: &mut InterfaceStatus) {
        status.activity.push(match self.planned.len() {
            0 => "the air has room, so nothing is allocated".into(),
            flows => format!(
                "sharing the air around {} radios among {flows} flows",
                self.budgets.len()
            ),
        });
        for flow in &mut status.flows {
            let way = Direction::ALL
                .map(direction_name)
                .into_iter()
                .find(|way| *way == flow.direction);
            let rate = flow
                .node
                .parse()
                .ok()
                .zip(way)
                .and_then(|key| self.named_rates.get(&key));
            flow.allocation_bps = rate.map(|rate| rate.0.round());
        }
    }
}
