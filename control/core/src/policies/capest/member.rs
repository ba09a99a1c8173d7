//! A node that a gateway polls: it enforces the limits, measures, and answers.

use std::collections::BTreeSet;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId},
};

use super::{
    leader::Leader,
    messages::{ALARM, Hop, Load, Poll, Survey},
    window::{Window, aggregates, enforce, is_timed},
};
use crate::{
    controller::{Context, Rates},
    coordination::{
        Expiring,
        grants::{self, Lease},
        sharing::tuning::STALL_MEMORY,
    },
    protocol::{Destination, Section},
    units::{FlowName, Mac, Rate},
};

/// Limits outlast their iteration by this much, which leaves time to ask again.
const GRACE: Nanos = 4 * SECOND;
const WATCH_GAP: Nanos = SECOND;
/// Where frames are not timed, the backlog is read this often while bulk is sent.
const SAMPLE_GAP: Nanos = 200 * MILLISECOND;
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
    pub leader: Leader,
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
    /// Jammed flows are silent between their tries, and are reported all the same.
    stalled: Expiring<FlowName, Hop>,
    /// Runs beside the iterations, to notice what cannot wait for their end.
    watch: Window,
    next_watch: Nanos,
    sample_at: Option<Nanos>,
    /// It has sent bulk, and its driver has shown nothing of its queue.
    pub is_blind: bool,
    /// A flow is held back only once for each poll, so a silent gateway limits nothing.
    held_back: BTreeSet<FlowId>,
}

impl Member {
    pub fn next_wake(&self) -> Nanos {
        let wakes = self
            .open_at
            .into_iter()
            .chain(self.answer_at)
            .chain(self.sample_at);
        wakes.fold(self.next_watch, Nanos::min)
    }

    /// `stands` is set on a gateway that could lead.
    pub fn on_poll(&mut self, context: &mut Context<'_>, from: Mac, poll: &Poll, stands: bool) {
        let now = context.now;
        let repeated = self.leader.get(now) == Some(from) && poll.iteration == self.iteration;
        if !self.leader.on_poll(now, from, poll.appointed, stands) {
            return;
        }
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
        if let Some(at) = self.sample_at.as_mut().filter(|at| **at <= now) {
            *at = now + SAMPLE_GAP;
            context.links.refresh(now, context.platform);
        }
        if self.open_at.take_if(|at| *at <= now).is_some() {
            self.window = Window::open(context);
        }
        if self.answer_at.take_if(|at| *at <= now).is_some() {
            self.answer(context);
        }
        if now >= self.next_watch {
            self.next_watch = now + WATCH_GAP;
            self.keep_watch(context, discovery_ends);
        }
    }

    fn answer(&mut self, context: &mut Context<'_>) {
        let Some(to) = self.leader.get(context.now).map(Destination::Peer) else {
            return;
        };
        let present = Window::open(context);
        let mut load = Load {
            iteration: self.iteration,
            ..self.window.until(&present, context, &self.lease.rates)
        };
        self.stalled.expire(context.now);
        for stalled in self.stalled.values() {
            load.hops
                .retain(|hop| hop.flow != stalled.flow || !hop.light);
            if load.hops.iter().all(|hop| hop.flow != stalled.flow) {
                load.hops.push(*stalled);
            }
        }
        self.reported = load.hops.iter().map(|hop| hop.flow).collect();
        if let Some(survey) = survey(context).filter(|_| self.wants_survey) {
            context.send(to, survey.encode());
        }
        context.send(to, load.encode());
    }

    fn keep_watch(&mut self, context: &mut Context<'_>, discovery_ends: Nanos) {
        let (now, present) = (context.now, Window::open(context));
        let load = self.watch.until(&present, context, &self.lease.rates);
        let sends_bulk = present.bulk_bytes() > self.watch.bulk_bytes();
        self.watch = present;
        self.stalled.expire(now);
        for hop in load.hops.iter().filter(|hop| hop.stalls) {
            self.stalled.insert(hop.flow, *hop, now + STALL_MEMORY);
        }
        self.is_blind = load.blind && (sends_bulk || self.is_blind);
        let samples = sends_bulk && !is_timed(context);
        self.sample_at = samples.then(|| self.sample_at.unwrap_or(now + SAMPLE_GAP));

        let leader = self.leader.get(now);
        if !load.blind && (leader.is_some() || now < discovery_ends) {
            let from = now.max(discovery_ends.saturating_sub(GRACE));
            self.hold_back(context, &load, from);
        }
        if let Some(to) = leader.filter(|_| self.is_urgent(now, &load)) {
            self.leader.on_alarm_sent();
            context.send(Destination::Peer(to), Section::empty(ALARM));
        }
    }

    fn hold_back(&mut self, context: &mut Context<'_>, load: &Load, from: Nanos) {
        let nodes = context.directory.flows(Direction::Up).count() as f64;
        let share = (0.5 / nodes).clamp(PROVISIONAL / 4.0, PROVISIONAL);
        let heavy = |hop: &Hop| load.overloaded || hop.served.0 > 2.0 * PROVISIONAL * hop.speed.0;
        let own = load
            .hops
            .iter()
            .filter(|hop| hop.starts_here && !hop.light && heavy(hop));
        let rates = own.filter_map(|hop| {
            let station = &context.links.by_peer.get(&hop.peer)?.station;
            // An aggregate's frames get so many attempts that messages outlast TCP's collisions.
            if hop.responsive && aggregates(station) {
                return None;
            }
            let solo = station.solo_rate();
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
        let mut data = load.hops.iter().filter(|hop| !hop.light);
        let overdue = now + GRACE >= self.lease.until + 3 * SECOND / 2;
        load.overloaded
            || data.any(|hop| (overdue && hop.starts_here) || !self.reported.contains(&hop.flow))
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
