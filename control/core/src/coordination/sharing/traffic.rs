//! What this node sees of each flow: whether it carries bulk, stalls or floods, and what arrives.

use std::{collections::BTreeMap, ops::Range};

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId, FlowState, NodeId},
};

use super::{
    messages::{Deliveries, Line, Survey},
    tuning::*,
};
use crate::{
    controller::Context,
    sensing::{links::Link, meter::Reading},
    units::Rate,
};

#[derive(Default)]
struct Track {
    ticked: Reading,
    surveyed: Reading,
    /// When its present run of bulk began, and when that is taken to have ended.
    began_at: Nanos,
    sends_until: Nanos,
    /// It has lasted too long to be a page.
    lasts: bool,
    /// Most of it is not TCP.
    datagrams: bool,
    stalls_until: Nanos,
    floods_until: Nanos,
    arrives_until: Nanos,
    /// When its last bulk was sent, if that was after a timeout.
    timed_out_at: Option<Nanos>,
    between_tries: Range<Nanos>,
    paced_until: Nanos,
}

#[derive(Default)]
pub(super) struct Traffic {
    tracks: BTreeMap<FlowId, Track>,
    /// The frames that the radio had sent and given up by the last survey.
    frames: (f64, f64),
}

impl Traffic {
    /// Reads the counters. Returns whether a flow has come, gone, or begun to stall or flood.
    pub fn tick(&mut self, context: &mut Context<'_>) -> bool {
        let (now, directory) = (context.now, context.directory);
        context.links.refresh(now, context.platform);
        self.tracks
            .retain(|flow, _| directory.node(flow.node()).is_some());
        let mut is_news = false;
        for flow in Direction::ALL
            .into_iter()
            .flat_map(|way| directory.flows(way))
        {
            let state = context.platform.flow_state(flow);
            if state.bulk_bytes + state.received_data_bytes == 0 {
                continue;
            }
            let reading = Reading::new(now, state, None);
            let zero = Reading::new(now.saturating_sub(TICK), FlowState::default(), None);
            let track = self.tracks.entry(flow).or_insert_with(|| Track {
                ticked: zero,
                surveyed: zero,
                ..Track::default()
            });
            let before = track.signs(track.ticked.at);
            let capacity = || context.link_of(flow, &reading).and_then(Link::capacity);
            track.follow(reading, capacity);
            if context.limits.paced_by_next_hop.contains(&flow) {
                (track.paced_until, track.floods_until) = (now + STALL_MEMORY, 0);
            }
            let after = track.signs(now);
            is_news |= after != before
                && (ends_here(context, flow)
                    || enters_here(context, flow)
                    || after[0] != before[0]);
        }
        is_news
    }

    /// Whether it sends bulk, and its next hops pace all of it.
    pub fn is_paced(&self, now: Nanos) -> bool {
        let sending = self.tracks.values().filter(|track| now < track.sends_until);
        let paced = sending.map(|track| now < track.paced_until);
        paced.reduce(|a, b| a && b).unwrap_or(false)
    }

    /// The flows that enter here and ignore drops, each with the capacity of its link.
    pub fn floods(&self, context: &Context<'_>) -> Vec<(FlowId, Rate)> {
        let floods = self.tracks.iter().filter(|(flow, track)| {
            context.now < track.floods_until && enters_here(context, **flow)
        });
        let link = |(flow, track): (&FlowId, &Track)| {
            Some((*flow, context.link_of(*flow, &track.ticked)?.capacity()?))
        };
        floods.filter_map(link).collect()
    }

    /// What was sent and what arrived since the last survey.
    pub fn survey(&mut self, context: &Context<'_>) -> (Survey, Deliveries) {
        let (now, directory) = (context.now, context.directory);
        let (mut survey, mut deliveries) = (Survey::default(), Deliveries::default());
        for (&flow, track) in &mut self.tracks {
            let reading = context.read(flow);
            let before = std::mem::replace(&mut track.surveyed, reading);
            let (usage, [sends, stalls, floods, arrives]) =
                (reading.since(&before), track.signs(now));
            let Some(name) = directory.name(flow) else {
                continue;
            };
            if arrives && ends_here(context, flow) {
                let bytes = gained(&before, &reading, |state| state.received_data_bytes);
                deliveries.0.push((name, Rate::of(bytes, usage.span)));
            }
            let link = sends.then(|| context.link_of(flow, &reading)).flatten();
            if let Some((link, capacity)) = link.and_then(|link| Some((link, link.capacity()?))) {
                // The flow also carries the acknowledgements of the node's other direction.
                let bulk = gained(&before, &reading, |state| state.bulk_bytes);
                survey.lines.push(Line {
                    node: name.node,
                    direction: name.direction,
                    entry: enters_here(context, flow),
                    hungry: true,
                    slack: false,
                    floods,
                    stalls,
                    datagrams: track.datagrams,
                    next_hop: link.station.mac.into(),
                    link: capacity,
                    sent: Rate::of(bulk.min(usage.released_bytes), usage.span),
                });
            }
        }
        let peers = &context.links.by_peer;
        // A route to another gateway is no hop of this one's flows.
        let uplink = directory.next_hop(FlowId::new(NodeId::LOCAL, Direction::Up));
        let uplink = uplink
            .filter(|_| !context.settings.gateway)
            .and_then(|mac| peers.get(&mac));
        survey.uplink = uplink.and_then(|link| Some((link.station.mac.into(), link.capacity()?)));
        let frames = context.links.frames();
        let before = std::mem::replace(&mut self.frames, frames);
        survey.failures = ((frames.1 - before.1) / (frames.0 - before.0).max(1.0)).clamp(0.0, 1.0);
        // A driver that counts no frames may be losing any number of them.
        if frames.0 == 0.0 && !survey.lines.is_empty() {
            survey.failures = Survey::LEAST_SHARE;
        } else if survey.failures > 0.0 {
            survey.failures = survey.failures.max(Survey::LEAST_SHARE);
        }
        survey.rounds = 1;
        survey.node = directory.node(NodeId::LOCAL).map(|node| node.name);
        survey.neighbours = peers.keys().map(|mac| (*mac).into()).collect();
        (survey, deliveries)
    }
}

impl Track {
    /// Whether it sends, stalls, floods and arrives.
    fn signs(&self, now: Nanos) -> [bool; 4] {
        let sends = self.lasts && now < self.sends_until && !self.between_tries.contains(&now);
        [
            sends,
            sends && now < self.stalls_until,
            now < self.floods_until,
            now < self.arrives_until,
        ]
    }

    fn follow(&mut self, reading: Reading, capacity: impl Fn() -> Option<Rate>) {
        let (before, now) = (std::mem::replace(&mut self.ticked, reading), reading.at);
        let usage = reading.since(&before);
        let offered = Rate::of(
            gained(&before, &reading, |state| state.bulk_bytes),
            usage.span,
        );
        let arrived = gained(&before, &reading, |state| state.received_data_bytes);
        if Rate::of(arrived, usage.span) >= Rate::MIN {
            self.arrives_until = now + STALL_MEMORY;
        }
        if offered.0 == 0.0 {
            return;
        }
        let datagrams = gained(&before, &reading, |state| state.bulk_datagram_bytes);
        self.datagrams = 2.0 * Rate::of(datagrams, usage.span).0 > offered.0;
        let passed = Rate::of(usage.sent_bytes, usage.span).0;
        let passes = || capacity().map_or(passed, |link| link.0.min(passed));
        let floods = self.datagrams && offered.0 * FILLS > passes().max(STARVED);
        if floods {
            self.floods_until = now + STEP;
        }
        if now >= self.sends_until {
            (self.began_at, self.lasts) = (now, false);
        }
        self.lasts |= floods || now >= self.began_at + STEP / 2;
        if gained(&before, &reading, |state| state.timeouts) > 0 {
            self.await_retry(now);
        } else {
            (self.sends_until, self.timed_out_at) = (now + STEP * 3 / 4, None);
            self.between_tries = 0..0;
        }
    }

    /// TCP waits twice as long after each timeout, and limits can only help when it tries again.
    /// So a flow that has backed off far is reported shortly before that, and not all the while.
    fn await_retry(&mut self, now: Nanos) {
        let waited = now - self.timed_out_at.replace(now).unwrap_or(now);
        let retry_at = now + (2 * waited).min(LONGEST_BACK_OFF);
        self.sends_until = (now + STALL_MEMORY).max(retry_at + LONGEST_STEP);
        self.stalls_until = self.sends_until;
        self.between_tries = now + STALL_MEMORY..retry_at.saturating_sub(STALL_MEMORY);
    }
}

fn gained(before: &Reading, after: &Reading, field: fn(&FlowState) -> u64) -> u64 {
    field(&after.state).saturating_sub(field(&before.state))
}

fn enters_here(context: &Context<'_>, flow: FlowId) -> bool {
    match flow.direction() {
        Direction::Down => context.settings.gateway,
        _ => flow.node() == NodeId::LOCAL,
    }
}

fn ends_here(context: &Context<'_>, flow: FlowId) -> bool {
    match flow.direction() {
        Direction::Down => flow.node() == NodeId::LOCAL,
        Direction::Up => context.settings.gateway,
        Direction::Across => false,
    }
}
