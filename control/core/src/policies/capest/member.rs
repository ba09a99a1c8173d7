//! A node that a gateway polls: it enforces the limits, measures, and answers.

use std::collections::BTreeSet;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId},
};

use super::{
    messages::{ALARM, Hop, Load, Poll, Survey},
    window::{Window, enforce},
};
use crate::{
    controller::{Context, Rates},
    coordination::{
        Discovery,
        grants::{self, Lease},
    },
    protocol::{Destination, Section},
    units::{FlowName, Mac, Rate},
};

/// Limits outlast their iteration by this much, which leaves time to ask again.
const GRACE: Nanos = 4 * SECOND;
/// A gateway calls idle nodes more than twice as often.
const LEADER_LIFETIME: Nanos = 60 * SECOND;
const WATCH_GAP: Nanos = SECOND;
const ALARM_GAP: Nanos = SECOND;
/// Neighbours that answer at the same moment collide.
const JITTER: Nanos = 80 * MILLISECOND;
/// Queues take this long to follow new rates.
const SETTLE: Nanos = 300 * MILLISECOND;
/// A heavy flow that has no share yet is held to this part of its link's airtime, or less in
/// a large mesh. Otherwise the messages that would give it one drown in its collisions.
const PROVISIONAL: f64 = 0.08;
const HEARD_LIFETIME: Nanos = 60 * SECOND;

#[derive(Default)]
pub(super) struct Member {
    gateway: Discovery,
    iteration: u16,
    wants_survey: bool,
    lease: Lease,
    provisional: Rates,
    provisional_until: Nanos,
    open_at: Option<Nanos>,
    answer_at: Option<Nanos>,
    window: Window,
    /// The flows of the last answer.
    reported: BTreeSet<FlowName>,
    /// Runs beside the iterations, to notice what cannot wait for their end.
    watch: Window,
    next_watch: Nanos,
    next_alarm: Nanos,
    /// A flow is held back only once for each poll, so a silent gateway limits nothing.
    held_back: BTreeSet<FlowId>,
}

impl Member {
    pub fn leader(&self, now: Nanos) -> Option<Mac> {
        self.gateway.within(now, LEADER_LIFETIME)
    }

    pub fn next_wake(&self) -> Nanos {
        let wakes = self.open_at.into_iter().chain(self.answer_at);
        wakes.fold(self.next_watch, Nanos::min)
    }

    pub fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let (now, Some(poll)) = (context.now, Poll::decode(section)) else {
            return;
        };
        // Of several gateways, all nodes follow the one with the lowest address.
        if self.leader(now).is_some_and(|leader| leader < from) {
            return;
        }
        let repeated = self.leader(now) == Some(from) && poll.iteration == self.iteration;
        self.gateway.follow(now, from);
        (self.iteration, self.wants_survey) = (poll.iteration, poll.wants_survey);
        let mut rates = grants::numbered(context.directory, &poll.rates);
        self.provisional
            .retain(|flow, _| now < self.provisional_until && !rates.contains_key(flow));
        rates.extend(&self.provisional);
        self.lease.rates = rates;
        self.held_back.clear();
        self.lease.until = self.provisional_until.max(now + poll.remaining + GRACE);
        enforce(context, &self.lease);
        self.answer_at = Some(now + poll.remaining + context.rng.u64(..JITTER));
        if poll.remaining > 2 * SETTLE {
            self.open_at = Some(now + SETTLE);
        } else if !repeated {
            self.window = self.watch.clone();
        }
    }

    /// Until `discovery_ends`, a gateway may still be on its way.
    pub fn on_timer(&mut self, context: &mut Context<'_>, discovery_ends: Nanos) {
        let now = context.now;
        self.lease.expire(now);
        if self.open_at.take_if(|at| *at <= now).is_some() {
            self.window = Window::open(context);
        }
        let (answers, watches) = (
            self.answer_at.take_if(|at| *at <= now),
            now >= self.next_watch,
        );
        if watches {
            self.next_watch = now + WATCH_GAP;
        }
        let leader = self.leader(now).map(Destination::Peer);
        if (leader.is_none() && now >= discovery_ends) || (answers.is_none() && !watches) {
            return;
        }
        let present = Window::open(context);
        if let Some(to) = leader.filter(|_| answers.is_some()) {
            let load = Load {
                iteration: self.iteration,
                ..self.window.until(&present, context, &self.lease.rates)
            };
            self.reported = load.hops.iter().map(|hop| hop.flow).collect();
            let survey = survey(context).filter(|_| self.wants_survey);
            context
                .outbox
                .extend(survey.map(|survey| (to, survey.encode())));
            context.send(to, load.encode());
        }
        if watches {
            let load = self.watch.until(&present, context, &self.lease.rates);
            self.watch = present;
            self.hold_back(
                context,
                &load,
                now.max(discovery_ends.saturating_sub(GRACE)),
            );
            if let Some(to) =
                leader.filter(|_| now >= self.next_alarm && self.is_urgent(now, &load))
            {
                self.next_alarm = now + ALARM_GAP;
                context.send(to, Section::empty(ALARM));
            }
        }
    }

    fn hold_back(&mut self, context: &mut Context<'_>, load: &Load, from: Nanos) {
        let nodes = context.directory.flows(Direction::Up).count() as f64;
        let share = (0.5 / nodes).clamp(PROVISIONAL / 4.0, PROVISIONAL);
        let heavy = |hop: &Hop| load.overloaded || hop.served.0 > 2.0 * PROVISIONAL * hop.speed.0;
        let own = load
            .hops
            .iter()
            .filter(|hop| hop.starts_here && !hop.small_packets && heavy(hop));
        let rates = own.filter_map(|hop| {
            let solo = context.links.by_peer.get(&hop.peer)?.station.solo_rate();
            Some((
                context.directory.flow(hop.flow)?,
                Rate(share * solo.unwrap_or(hop.speed).0),
            ))
        });
        let new: Rates = rates
            .filter(|(flow, _)| {
                !self.lease.rates.contains_key(flow) && self.held_back.insert(*flow)
            })
            .collect();
        if !new.is_empty() {
            self.lease.rates.extend(&new);
            self.provisional = new;
            self.provisional_until = from + GRACE + WATCH_GAP;
            self.lease.until = self.lease.until.max(self.provisional_until);
            enforce(context, &self.lease);
        }
    }

    /// A new flow, a radio that has fallen behind, or a poll that is overdue.
    fn is_urgent(&self, now: Nanos, load: &Load) -> bool {
        let mut data = load.hops.iter().filter(|hop| !hop.small_packets);
        let overdue =
            !self.lease.rates.is_empty() && now + GRACE >= self.lease.until + 3 * SECOND / 2;
        overdue || load.overloaded || data.any(|hop| !self.reported.contains(&hop.flow))
    }
}

fn survey(context: &Context<'_>) -> Option<Survey> {
    let recent = context.platform.heard_transmitters().into_iter();
    let recent = recent.filter(|heard| heard.key != 0 && context.now < heard.at + HEARD_LIFETIME);
    let overheard = recent.map(|heard| Mac(heard.address()));
    Some(Survey {
        address: context.directory.own_address()?,
        overheard: overheard
            .filter(|mac| !context.links.by_peer.contains_key(mac))
            .collect(),
        links: context.links.figures(),
    })
}
