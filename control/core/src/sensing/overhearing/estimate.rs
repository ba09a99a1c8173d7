//! One flow at one successor: its samples, and whether they have stopped.

use std::net::IpAddr;

use meshpace_common::{
    Nanos, SECOND,
    maps::{FlowId, FlowState},
    overhear::{MonitorTotals, Track},
};

use super::sample::Sample;
use crate::{
    description::{Hearing, SuccessorStatus, direction_name},
    sensing::radio_queue::RadioQueue,
    units::Mac,
};

/// A successor is taken to be unheard after this long, and this many packets, with no match.
const SILENCE: (Nanos, f64) = (3 * SECOND, 4.0);
/// A flow that sends nothing for this long starts afresh.
const IDLE_AFTER: Nanos = 5 * SECOND;
/// The part of the recent sums that outlives a tick.
const MEMORY: f64 = 0.95;
/// A sender that loses this share of its packets at egress is not listening.
const FLOOD_LOSS: f64 = 0.25;
/// A relay that has had to drop that much for this long stops limiting, for this long:
/// the node before it does not overhear, and a limit would only hand that node the air.
const UNHEEDED: (Nanos, Nanos) = (5 * SECOND, 60 * SECOND);
/// TCP's acknowledgements are smaller. Holding them back frees next to no air.
const TINY_PACKET_BITS: f64 = 8.0 * 128.0;

/// One flow at one successor.
pub(crate) struct Estimate {
    pub flow: FlowId,
    pub successor: Mac,
    pub hearing: Hearing,
    /// The last tick.
    pub latest: Sample,
    /// About the last two seconds.
    pub recent: Sample,
    /// The mean backlog in the last tick that had a match.
    pub backlog: f64,
    /// How long the flow's paced queue is now.
    pub own_wait: Nanos,
    /// The packets that this node sends in one turn on the air.
    pub aggregate: f64,
    /// Most of its recent bulk is not TCP.
    pub is_datagrams: bool,
    pub node: String,
    pub track: Track,
    read_at: Nanos,
    pub active_at: Nanos,
    state: FlowState,
    flooded_since: Option<Nanos>,
    unheeded_until: Nanos,
    received_at: Option<Nanos>,
    /// What has gone by since the last match.
    unanswered: Sample,
    was_heard: bool,
    backlog_packet_seconds: f64,
}

impl Estimate {
    pub fn new(
        now: Nanos,
        flow: FlowId,
        node: Option<IpAddr>,
        state: FlowState,
        track: Track,
    ) -> Self {
        Self {
            flow,
            successor: Mac(track.successor.octets()),
            hearing: Hearing::LastHop,
            latest: Sample::default(),
            recent: Sample::default(),
            backlog: 0.0,
            own_wait: 0,
            aggregate: 1.0,
            is_datagrams: true,
            node: node.map_or_else(|| "others".into(), |name| name.to_string()),
            track,
            read_at: now,
            active_at: now,
            state,
            flooded_since: None,
            unheeded_until: 0,
            received_at: None,
            unanswered: Sample::default(),
            was_heard: false,
            backlog_packet_seconds: 0.0,
        }
    }

    /// Whether the flow comes from the air, not from this node or its wires.
    pub fn is_relayed(&self) -> bool {
        self.received_at
            .is_some_and(|at| self.active_at < at + IDLE_AFTER)
    }

    pub fn is_active(&self) -> bool {
        self.read_at < self.active_at + IDLE_AFTER
    }

    /// Whether its sender keeps on although its packets are dropped here.
    pub fn floods(&self) -> bool {
        self.recent.dropped > FLOOD_LOSS * (self.recent.dropped + self.recent.sent)
    }

    /// Whether there is an estimate, and a limit could do some good.
    pub fn can_be_paced(&self) -> bool {
        self.is_heard() && !self.is_unheeded() && self.recent.packet_bits() > TINY_PACKET_BITS
    }

    /// Whether it carries bulk that is not TCP.
    pub fn carries_datagrams(&self) -> bool {
        let is_bulk =
            self.state.bulk_datagram_bytes > 0 && self.recent.packet_bits() > TINY_PACKET_BITS;
        is_bulk && self.is_datagrams && self.is_active()
    }

    /// Whether this relay has given up on the node before it.
    pub fn is_unheeded(&self) -> bool {
        self.read_at < self.unheeded_until
    }

    pub fn is_heard(&self) -> bool {
        matches!(self.hearing, Hearing::Forwarding | Hearing::Told) && self.is_active()
    }

    pub fn update(
        &mut self,
        now: Nanos,
        state: FlowState,
        track: Track,
        (radio, radio_wait): (&RadioQueue, Nanos),
        air: &Air,
        told: Option<f64>,
    ) {
        self.aggregate = radio.packets_per_turn;
        let mut sample = Sample::between(&self.track, &track, now - self.read_at, radio_wait);
        if !radio.has_status() {
            sample = sample.less_own_queue();
        }
        sample.dropped = state
            .dropped_packets
            .saturating_sub(self.state.dropped_packets) as f64;
        if state.received_bytes != self.state.received_bytes {
            self.received_at = Some(now);
        }
        let bulk = state.bulk_bytes.saturating_sub(self.state.bulk_bytes);
        if bulk > 0 {
            let datagrams = state
                .bulk_datagram_bytes
                .saturating_sub(self.state.bulk_datagram_bytes);
            self.is_datagrams = 2 * datagrams > bulk;
        }
        self.state = state;
        self.own_wait = state.paid_until.saturating_sub(now);
        if sample.matches > 0.0 {
            (self.hearing, self.was_heard) = (Hearing::Forwarding, true);
            self.unanswered = Sample::default();
        } else if sample.sent + self.unanswered.sent > 0.0 {
            self.unanswered += sample;
        }
        if self.unanswered.seconds * 1e9 >= SILENCE.0 as f64 && self.unanswered.sent >= SILENCE.1 {
            self.hearing = air.explain_silence(now, self.was_heard);
            if let Some(backlog) = told {
                self.hearing = Hearing::Told;
                sample = sample.told(backlog, self.recent.pace(), radio_wait);
            }
        }
        (self.track, self.read_at, self.latest) = (track, now, sample);
        self.recent = self.recent.blend(MEMORY, &sample);
        // Little's law gives the mean over time, which the mean over packets is not.
        self.backlog_packet_seconds += sample.sojourn() * sample.passed;
        if sample.matches > 0.0 {
            self.backlog = sample.backlog();
        }
        if sample.sent + sample.matches > 0.0 {
            self.active_at = now;
        }
        let flooded = self.is_relayed() && self.floods();
        self.flooded_since = flooded.then(|| self.flooded_since.unwrap_or(now));
        if self
            .flooded_since
            .is_some_and(|since| now >= since + UNHEEDED.0)
        {
            self.unheeded_until = now + UNHEEDED.1;
        }
    }

    pub fn status(&self) -> SuccessorStatus {
        let (recent, heard) = (&self.recent, self.is_heard());
        let matches = if self.hearing == Hearing::Told {
            0.0
        } else {
            recent.matches
        };
        SuccessorStatus {
            mac: self.successor.to_string(),
            node: self.node.clone(),
            direction: direction_name(self.flow.direction()).into(),
            relayed: self.is_relayed(),
            hearing: self.hearing,
            backlog_packets: heard.then(|| recent.sojourn() * recent.pace()),
            sojourn_ms: heard.then(|| recent.sojourn() * 1e3),
            match_ratio: (matches / recent.sent.max(1.0)).min(1.0),
            backlog_packet_seconds: self.backlog_packet_seconds,
            window: None,
        }
    }
}

/// What the monitor last heard, of anyone.
#[derive(Default)]
pub(crate) struct Air {
    totals: MonitorTotals,
    heard_at: Option<Nanos>,
    protected_at: Option<Nanos>,
}

impl Air {
    pub fn update(&mut self, now: Nanos, totals: MonitorTotals) {
        if totals.heard != self.totals.heard {
            self.heard_at = Some(now);
        }
        if totals.protected != self.totals.protected {
            self.protected_at = Some(now);
        }
        self.totals = totals;
    }

    fn explain_silence(&self, now: Nanos, was_heard: bool) -> Hearing {
        let lately = |at: Option<Nanos>| at.is_some_and(|at| now < at + IDLE_AFTER);
        match (lately(self.heard_at), lately(self.protected_at), was_heard) {
            (false, ..) => Hearing::Deaf,
            (_, _, true) => Hearing::Lost,
            (_, true, _) => Hearing::Encrypted,
            _ => Hearing::LastHop,
        }
    }
}
