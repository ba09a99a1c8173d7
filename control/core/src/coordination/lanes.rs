//! Keeps the datapath's lanes alive, and tells them what a frame costs on each link.

use meshpace_common::{
    Nanos, SECOND,
    lanes::{Lane, LaneConfig, LaneState, Tariff},
    link::LinkId,
};

use crate::{
    controller::{Context, Controller, LEASE},
    description::{Description, LaneStatus, LanesStatus},
    sensing::airtime::{Exchange, FULL_PACKET},
    units::{Mac, Rate},
};

/// A lane is closed on a link this long at first, and twice as long each time that losses return.
const FIRST_CLOSURE: Nanos = 30 * SECOND;
const MOST_DOUBLINGS: u32 = 5;
/// The share of the lanes' packets that a link may give up before its calls move from voice to
/// video, and before they move to best effort, where they may wait for hundreds of milliseconds.
const TOLERATED_LOSS: [f64; 2] = [0.02, 0.08];
/// This many losses beyond that are chance.
const CHANCE_LOSSES: f64 = 1.9;

/// A fast lane backs off so little that all of a frame's attempts can fall inside one transmission
/// of a hidden node. A late call is better than a broken one, so where frames are given up the
/// fastest lane that is still open is closed.
#[derive(Clone, Copy, Default)]
struct Closure {
    given_up: f64,
    /// Recent losses beyond what is tolerated.
    excess: f64,
    /// How many lanes are closed, and until when.
    lanes: u64,
    until: Nanos,
    repeats: u32,
}

impl Closure {
    /// Takes the link's count of frames given up, and the packets that the lanes carried since the
    /// last call. Returns how many lanes are closed.
    fn follow(&mut self, now: Nanos, given_up: f64, carried: f64, aggregates: bool) -> u64 {
        let lost = given_up - std::mem::replace(&mut self.given_up, given_up);
        if now >= self.until {
            self.lanes = 0;
        }
        // Video is safer than voice only because an aggregate's frames get more attempts.
        let next = if aggregates && self.lanes == 0 { 0 } else { 1 };
        self.excess = (self.excess + lost - TOLERATED_LOSS[next] * carried.max(1.0)).max(0.0);
        if self.excess > CHANCE_LOSSES * (next + 1) as f64 {
            if self.lanes == 0 {
                let is_repeat = self.until > 0 && now < self.until + FIRST_CLOSURE;
                self.repeats = if is_repeat {
                    (self.repeats + 1).min(MOST_DOUBLINGS)
                } else {
                    0
                };
                self.until = now + (FIRST_CLOSURE << self.repeats);
            }
            (self.lanes, self.excess) = (next as u64 + 1, 0.0);
        }
        self.lanes
    }
}

fn tariff(exchange: Exchange, capacity: Option<Rate>, closed_lanes: u64) -> Tariff {
    let modelled = exchange.packet_time(FULL_PACKET, 1.0) / FULL_PACKET;
    Tariff {
        byte_time: (1e9 * capacity.map_or(modelled, |rate| 8.0 / rate.0)).ceil() as u32,
        frame_time: (1e9 * exchange.unaggregated().packet_time(0.0, 1.0)) as u32,
        closed_lanes,
    }
}

#[derive(Default)]
pub(crate) struct Lanes {
    /// The flags of [`LaneConfig`] that keep traffic out.
    barred: u64,
    /// In the order of the addresses.
    closures: Vec<(Mac, Closure)>,
    next_wake: Nanos,
    flags: u64,
    categories_differ: bool,
    state: LaneState,
}

impl Lanes {
    pub fn new(barred: u64) -> Self {
        Self {
            barred,
            ..Self::default()
        }
    }
}

impl Controller for Lanes {
    fn next_wake(&self) -> Nanos {
        self.next_wake
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (now, layers) = (context.now, context.settings.layers);
        self.next_wake = now + LEASE / 3;
        context.links.refresh(now, context.platform);
        let unknown = Exchange::slowest_aggregating();
        context
            .platform
            .set_tariff(LinkId::OTHERS, tariff(unknown, None, 0));
        let packets = |state: &LaneState| state.caps.iter().map(|cap| cap.packets).sum::<u64>();
        let counted = std::mem::replace(&mut self.state, context.platform.lane_counts());
        let carried = packets(&self.state).saturating_sub(packets(&counted)) as f64;
        let mut before = std::mem::take(&mut self.closures).into_iter().peekable();
        for (mac, link) in &context.links.by_peer {
            while before.next_if(|(gone, _)| gone < mac).is_some() {}
            let known = before.next_if(|(known, _)| known == mac);
            let (_, mut closure) = known.unwrap_or_default();
            let exchange = Exchange::of(&link.station).unwrap_or(unknown);
            let closed = closure.follow(now, link.given_up, carried, exchange.aggregates());
            context
                .platform
                .set_tariff(link.id, tariff(exchange, link.capacity(), closed));
            self.closures.push((*mac, closure));
        }
        // Where all categories contend alike, a lane would only split the aggregates.
        self.categories_differ = context.platform.categories_differ();
        let flag = |is_on: bool, flag| if is_on { flag } else { 0 };
        self.flags = flag(layers.lanes && self.categories_differ, LaneConfig::STEER)
            | flag(layers.lanes, self.barred)
            | flag(layers.lanes && layers.ack_filter, LaneConfig::THIN);
        context.platform.set_lanes(LaneConfig {
            expires: now + LEASE,
            flags: self.flags,
        });
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        let lanes = Lane::FAST.iter().zip(self.state.caps);
        let lanes = lanes.map(|(lane, cap)| LaneStatus {
            name: if *lane == Lane::Voice {
                "voice"
            } else {
                "video"
            }
            .into(),
            packets: cap.packets,
            refusals: cap.refusals,
        });
        status.lanes = Some(LanesStatus {
            steering: self.flags & LaneConfig::STEER != 0,
            lanes: lanes.collect(),
            thinned_acks: self.state.thinned_packets,
        });
        status.doing.push(
            match (self.flags & LaneConfig::STEER != 0, self.categories_differ) {
                (true, _) => "light traffic goes first",
                (false, true) => "the lanes are switched off",
                (false, false) => {
                    "no lanes, because all access categories are equal here, as on IBSS"
                }
            }
            .into(),
        );
    }
}
