//! The gateway: it keeps the members' surveys, and sends each rate where it is enforced.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId},
};

use super::{
    allocator::{Allocator, Rates},
    messages::{Call, Grant, IDLE_GAP, Radio, SURVEY_GAP, Survey},
    sender::{self, Sender, TICKS_PER_ROUND},
};
use crate::{
    controller::{Context, Controller},
    description::{Description, direction_name},
    mesh::Directory,
    protocol::{Destination, Section},
    sensing::meter::Reading,
    units::{Mac, Rate},
};

/// A member with traffic that is silent this long is taken to be drowned out.
const DROWNED_AFTER: Nanos = SURVEY_GAP + 2 * SECOND;
/// After this long its flows are taken to have ended.
const LINES_TIMEOUT: Nanos = 4 * SURVEY_GAP;
/// What a drowned member is taken to lose.
const DROWNED_FAILURES: f64 = 0.5;
/// Few surveys leave a jammed radio, so each counts for this many rounds or until the next.
const JAMMED_ROUNDS: u8 = 8;
/// A renewal may be lost, and then asked for, before the grant lapses.
const RENEWAL_GAP: Nanos = 1400 * MILLISECOND;
/// A rate is sent before its renewal if it has moved by this factor and by a few packets a second.
const RATE_NEWS: (f64, Rate) = (1.04, Rate(40_000.0));
/// A node that sends this much and no survey is told where the gateway is.
const WORTH_POLLING: Rate = Rate(32_000.0);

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
    sender: Sender,
    ticks: u32,
    reporters: BTreeMap<Radio, Reporter>,
    allocator: Allocator,
    named_rates: BTreeMap<(IpAddr, &'static str), Rate>,
    polls: BTreeMap<FlowId, Poll>,
}

impl Coordinator {
    fn record(&mut self, now: Nanos, radio: Radio, mac: Option<Mac>, mut survey: Survey) {
        if survey.is_jammed() {
            survey.rounds = JAMMED_ROUNDS;
        }
        let fresh = || Reporter {
            mac,
            survey: Survey::default(),
            heard_at: now,
            granted: Rates::new(),
            granted_at: None,
        };
        let reporter = self.reporters.entry(radio).or_insert_with(fresh);
        (reporter.survey, reporter.heard_at) = (survey, now);
    }

    fn round(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        self.reporters.retain(|_, reporter| reporter.age(now));
        let surveys = self
            .reporters
            .iter()
            .map(|(radio, reporter)| (*radio, &reporter.survey))
            .collect();
        let mut grants = self.allocator.allocate(context, &surveys);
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
            let rates = grants.remove(radio).unwrap_or_default();
            match reporter.mac {
                None => self.sender.grant(context, rates),
                Some(mac) if reporter.is_due(now, &rates) => {
                    send_grant(context, Destination::Peer(mac), &rates);
                    if reporter.survey.waiting
                        && !rates.is_empty()
                        && context.links.by_peer.contains_key(&mac)
                    {
                        call_out_grant(context, *radio, &rates);
                    }
                    (reporter.granted, reporter.granted_at) = (rates, Some(now));
                }
                Some(_) => {}
            }
            // A queue is acted on once, and losses for as long as they were measured.
            let survey = &mut reporter.survey;
            (survey.excess, survey.waiting, survey.rounds) =
                (0, false, survey.rounds.saturating_sub(1));
        }
        self.poll_silent_senders(context);
    }

    /// Reaches members whose next router runs no meshpace, and so cannot refer them here.
    fn poll_silent_senders(&mut self, context: &mut Context<'_>) {
        let directory = context.directory;
        let names = self
            .reporters
            .values()
            .filter_map(|reporter| reporter.survey.node);
        let known: Vec<_> = names
            .filter_map(|name| directory.flow_of(name, Direction::Up))
            .collect();
        self.polls
            .retain(|flow, _| directory.node(flow.node()).is_some() && !known.contains(flow));
        for flow in directory
            .flows(Direction::Up)
            .filter(|flow| !known.contains(flow))
        {
            let reading = context.read(flow);
            let poll = self.polls.entry(flow).or_insert(Poll {
                reading,
                attempts: 0,
            });
            let arrived = reading
                .since(&std::mem::replace(&mut poll.reading, reading))
                .received();
            if let Some(node) = directory
                .node(flow.node())
                .filter(|_| arrived >= WORTH_POLLING)
            {
                poll.attempts += 1;
                // Ever more seldom, as it may run no meshpace.
                if poll.attempts.is_power_of_two() || poll.attempts.is_multiple_of(64) {
                    send_grant(context, Destination::Address(node.name), &Rates::new());
                }
            }
        }
    }
}

impl Reporter {
    /// Draws conclusions from silence. Returns whether the member is still there.
    fn age(&mut self, now: Nanos) -> bool {
        let silence = now - self.heard_at;
        if silence >= LINES_TIMEOUT {
            self.survey.lines.clear();
        } else if silence >= DROWNED_AFTER && self.survey.lines.iter().any(|line| line.hungry) {
            (self.survey.failures, self.survey.rounds) = (DROWNED_FAILURES, 1);
            self.survey.presumed = true;
        }
        silence < 3 * IDLE_GAP
    }

    fn is_due(&self, now: Nanos, rates: &Rates) -> bool {
        let close = |((a, old), (b, new)): ((&FlowId, &Rate), (&FlowId, &Rate))| {
            let ratio = (old.0 / new.0).max(new.0 / old.0);
            a == b
                && (ratio < RATE_NEWS.0 || (ratio < 1.5 && (old.0 - new.0).abs() < RATE_NEWS.1.0))
        };
        let same = self.granted.len() == rates.len() && self.granted.iter().zip(rates).all(close);
        // A member that enforces nothing only needs to know that the gateway is there.
        let renewal = |at: Nanos| {
            if rates.is_empty() {
                self.heard_at >= at + IDLE_GAP / 2
            } else {
                now >= at + RENEWAL_GAP
            }
        };
        self.survey.waiting || !same || self.granted_at.is_none_or(renewal)
    }
}

fn grant(directory: &Directory, rates: &Rates) -> Option<Grant> {
    let named = rates.iter().filter_map(|(flow, rate)| {
        Some((directory.node(flow.node())?.name, flow.direction(), *rate))
    });
    Some(Grant {
        gateway: directory.own_address()?,
        rates: named.collect(),
    })
}

fn send_grant(context: &mut Context<'_>, destination: Destination, rates: &Rates) {
    let section = grant(context.directory, rates).map(|grant| (destination, grant.encode()));
    context.outbox.extend(section);
}

/// mac80211 counts a station's uploads against its turns, so a busy radio holds frames for a
/// heavy sender for seconds. Broadcasts do not wait.
fn call_out_grant(context: &mut Context<'_>, radio: Radio, rates: &Rates) {
    let call = grant(context.directory, rates).map(|grant| Call { radio, grant });
    context
        .outbox
        .extend(call.map(|call| (Destination::Neighbours, call.encode())));
}

impl Controller for Coordinator {
    fn next_wake(&self) -> Nanos {
        self.sender.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let survey = self.sender.tick(context);
        let alarm = survey
            .as_ref()
            .is_some_and(|survey| survey.excess > 0 && self.named_rates.is_empty());
        if let Some(mut survey) = survey {
            if !survey.lines.is_empty() || survey.is_strained() {
                sender::add_surroundings(context, &mut survey);
            }
            self.record(context.now, context.mac.into(), None, survey);
        }
        self.ticks += 1;
        if self.ticks >= TICKS_PER_ROUND || alarm {
            self.ticks = 0;
            self.round(context);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(survey) = Survey::decode(section) {
            self.record(context.now, from.into(), Some(from), survey);
        }
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        status.activity.push(match self.named_rates.len() {
            0 => "the air has room, so nothing is allocated".into(),
            1 => "pacing 1 flow to what the air carries".into(),
            flows => format!("sharing the air among {flows} flows"),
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
