//! One destination's queue: what it holds, what its path costs, and its schedule.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr},
};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId, Limit, NodeId},
    wgpd::{DestinationQueue, MULTICAST, Schedule},
};

use super::{links::Links, status::QueueStatus};
use crate::{
    controller::{Context, LEASE},
    units::{Mac, Rate},
};

pub(super) const PACKET_BYTES: f64 = 1500.0;

const IDLE_AFTER: Nanos = 2 * SECOND;
const FORGET_AFTER: Nanos = 30 * SECOND;
/// What the lowest basic rate carries, in IP bytes a second. Multicast is sent at it.
const MULTICAST_RATE: f64 = 115_000.0;
/// Multicast learns nothing of the hidden nodes that it drowns, so it gets a tenth of the air at most.
const MULTICAST_PRICE: f64 = 10.0;
/// A queue holds this many full packets, or 4 s of them where that is less.
const ROOM_PACKETS: u32 = 512;
/// TCP may have this many packets waiting for admission before it is signalled.
const TCP_ROOM_PACKETS: u32 = 2;
/// A difference in backlog counts from this many packets, or this much of the link's time.
const SLACK: (f64, f64) = (4.0, 0.01);
/// A queue that is served this many times faster than its waiting packets were promised,
/// while they still have this long to wait, starts afresh.
const RESTART: (f64, Nanos) = (2.0, 500 * MILLISECOND);
/// In seconds a byte: a broken link admits next to nothing, at any weight.
const BROKEN_COST: f64 = 1.0;
/// The part of the recent rates that outlives a reading.
const MEMORY: f64 = 0.7;

/// What a node tells its neighbours of one queue, in the units of [`Queue`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Backlog {
    pub bytes: f64,
    pub cost: f64,
    pub peak: f64,
}

/// Packets that joined between two readings.
struct Batch {
    from: Nanos,
    until: Nanos,
    bytes: f64,
}

/// Rates are in IP bytes a second.
#[derive(Default)]
pub(super) struct Queue {
    /// The address that names the destination in messages. The outside is 0.0.0.0.
    pub name: Option<IpAddr>,
    /// Bytes that wait in it.
    pub backlog: f64,
    pub arrival_rate: f64,
    pub packets_per_s: f64,
    /// What the link to its next hop carries alone, if that is known.
    pub link_rate: Option<f64>,
    pub broken: bool,
    /// The scheduler's answer.
    pub service_rate: f64,
    /// βq, in seconds a byte: the sum over the hops left of their prices over their rates.
    pub cost: f64,
    /// The highest of those prices.
    pub peak: f64,
    next: Backlog,
    routed_via: Option<Mac>,
    state: DestinationQueue,
    read_at: Nanos,
    active_at: Option<Nanos>,
    batches: VecDeque<Batch>,
    epoch: u32,
}

impl Queue {
    pub fn locate(&mut self, context: &Context<'_>, id: NodeId) {
        let directory = context.directory;
        (self.name, self.routed_via) = match id {
            NodeId::OUTSIDE => (
                Some(Ipv4Addr::UNSPECIFIED.into()),
                directory.next_hop(FlowId::LINK),
            ),
            MULTICAST => (None, None),
            _ => (
                directory.node(id).map(|node| node.name),
                directory.next_hop(FlowId::new(id, Direction::Down)),
            ),
        };
    }

    pub fn is_active(&self, now: Nanos) -> bool {
        self.active_at.is_some_and(|at| now < at + IDLE_AFTER)
    }

    pub fn is_recent(&self, now: Nanos) -> bool {
        self.active_at.is_some_and(|at| now < at + FORGET_AFTER)
    }

    pub fn read(&mut self, now: Nanos, state: DestinationQueue) {
        let old = self.state;
        let bytes = state.bytes.saturating_sub(old.bytes) as f64;
        if bytes > 0.0 {
            let from = old.paid_until.max(self.read_at).min(state.paid_until);
            let until = state.paid_until;
            self.batches.push_back(Batch { from, until, bytes });
        }
        self.batches.retain(|batch| batch.until > now);
        let left = |batch: &Batch| {
            let part = (batch.until - now) as f64 / (batch.until - batch.from).max(1) as f64;
            batch.bytes * part.min(1.0)
        };
        self.backlog = self.batches.iter().map(left).sum();
        let seconds = (now - self.read_at).max(1) as f64 / 1e9;
        let memory = if self.is_active(now) { MEMORY } else { 0.0 };
        let blend = |mean: f64, gained: f64| memory * mean + (1.0 - memory) * gained / seconds;
        self.arrival_rate = blend(self.arrival_rate, bytes);
        let packets = state.packets.saturating_sub(old.packets) as f64;
        self.packets_per_s = blend(self.packets_per_s, packets);
        if bytes > 0.0 || self.backlog > 0.0 || state.refused != old.refused {
            self.active_at = Some(now);
        }
        (self.state, self.read_at) = (state, now);
    }

    /// Looks up its link, and what its next hop says of the same destination.
    pub fn follow(&mut self, id: NodeId, links: &Links, told: impl Fn(Mac) -> Option<Backlog>) {
        let seen = self
            .is_active(self.read_at)
            .then(|| Mac(self.state.successor.octets()));
        let next_hop = seen.or(self.routed_via);
        let link = next_hop.and_then(|mac| links.get(mac));
        self.broken = link.is_some_and(|link| link.broken);
        self.link_rate = link.map(|link| link.rate);
        if id == MULTICAST && links.len() > 0 {
            self.link_rate = Some(MULTICAST_RATE);
        }
        self.next = next_hop.and_then(told).unwrap_or_default();
    }

    /// The share of time that its arrivals would take with the air to themselves.
    pub fn airtime(&self) -> f64 {
        self.link_rate.map_or(0.0, |rate| self.arrival_rate / rate)
    }

    /// Bytes of difference in backlog that mean nothing.
    pub fn slack(&self) -> f64 {
        (SLACK.0 * PACKET_BYTES).max(SLACK.1 * self.link_rate.unwrap_or(0.0))
    }

    /// Its backlog less that of its next hop.
    pub fn difference(&self) -> f64 {
        self.backlog - self.next.bytes
    }

    /// The paper's w, for the packets that really wait.
    pub fn urgency(&self) -> f64 {
        let counts = self.difference() > 2.0 * self.slack() && !self.broken;
        self.link_rate
            .filter(|_| counts)
            .map_or(0.0, |rate| rate * self.difference())
    }

    /// How long its packets wait, beyond what the next hop's backlog explains.
    pub fn excess_seconds(&self) -> f64 {
        (self.difference() - PACKET_BYTES).max(0.0) / self.service_rate.max(PACKET_BYTES)
    }

    /// Whether a link on its path is broken.
    pub fn is_cut_off(&self) -> bool {
        self.broken || self.next.cost > 0.99 * BROKEN_COST
    }

    pub fn set_price(&mut self, id: NodeId, price: f64, surcharge: f64) {
        let least = if id == MULTICAST {
            MULTICAST_PRICE
        } else {
            0.0
        };
        let hop = self
            .link_rate
            .map_or(0.0, |rate| price.max(least) * surcharge / rate);
        self.cost = self.next.cost + if self.broken { BROKEN_COST } else { hop };
        self.peak = self.next.peak.max(price);
    }

    /// A queue whose link is unknown has no schedule, and is left alone.
    pub fn write(&mut self, context: &mut Context<'_>, id: NodeId, most_urgent: bool) {
        if self.link_rate.is_none() {
            return;
        }
        let now = context.now;
        let wait = self.state.paid_until.saturating_sub(now);
        let promised = self
            .batches
            .back()
            .map(|batch| Rate::of(batch.bytes as u64, batch.until - batch.from));
        let restarted = self.state.epoch != self.epoch.into();
        if !restarted
            && wait > RESTART.1
            && promised.is_some_and(|rate| 8.0 * self.service_rate > RESTART.0 * rate.0)
        {
            self.epoch = self.epoch.wrapping_add(1);
        }
        let target = context.settings.queue_target;
        let limit = |rate: f64| Limit::new((8.0 * rate) as u64, target, now + LEASE);
        let schedule = Schedule {
            service: limit(self.service_rate).with_room(ROOM_PACKETS),
            admission: limit(1.0 / self.cost).with_room(TCP_ROOM_PACKETS),
            epoch: self.epoch,
            urgent: (most_urgent && self.urgency() > 0.0).into(),
        };
        context.platform.set_schedule(id, schedule);
    }

    pub fn status(&self, id: NodeId) -> QueueStatus {
        let known = |bytes_per_s: f64| self.link_rate.map(|_| (8.0 * bytes_per_s).round());
        QueueStatus {
            destination: match (id, self.name) {
                (MULTICAST, _) => "multicast".into(),
                (NodeId::OUTSIDE, _) => "outside".into(),
                (_, name) => name.map_or_else(|| "others".into(), |name| name.to_string()),
            },
            backlog_bytes: self.backlog.round(),
            next_hop_backlog_bytes: self.next.bytes.round(),
            service_bps: known(self.service_rate),
            admission_bps: known(1.0 / self.cost),
            link_broken: self.broken,
            refused: self.state.refused,
            overflowed: self.state.overflowed,
        }
    }
}
