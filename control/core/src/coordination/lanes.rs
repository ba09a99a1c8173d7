//! Keeps the datapath's lanes alive, and tells them what a frame costs on each link.

use meshpace_common::{
    Nanos,
    lanes::{Lane, LaneConfig, LaneState, Tariff},
    link::LinkId,
};

use crate::{
    controller::{Context, Controller, LEASE},
    description::{Description, LaneStatus, LanesStatus},
    sensing::airtime::{self, Exchange},
};

#[derive(Default)]
pub(crate) struct Lanes {
    next_wake: Nanos,
    flags: u64,
    categories_differ: bool,
    state: LaneState,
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
        let others = (LinkId::OTHERS, unknown, None);
        let links = context.links.by_peer.values().map(|link| {
            let exchange = Exchange::of(&link.station).unwrap_or(unknown);
            (link.id, exchange, link.capacity())
        });
        for (id, exchange, capacity) in links.chain([others]) {
            let modelled = exchange.packet_time(airtime::FULL_PACKET, 1.0) / airtime::FULL_PACKET;
            let tariff = Tariff {
                byte_time: (1e9 * capacity.map_or(modelled, |rate| 8.0 / rate.0)).ceil() as u32,
                frame_time: (1e9 * exchange.unaggregated().packet_time(0.0, 1.0)) as u32,
            };
            context.platform.set_tariff(id, tariff);
        }
        // Where all categories contend alike, a lane would only split the aggregates.
        self.categories_differ = context.platform.categories_differ();
        let flag = |is_on: bool, flag| if is_on { flag } else { 0 };
        self.flags = flag(layers.lanes && self.categories_differ, LaneConfig::STEER)
            | flag(layers.lanes && layers.ack_filter, LaneConfig::THIN);
        context.platform.set_lanes(LaneConfig {
            expires: now + LEASE,
            flags: self.flags,
        });
        self.state = context.platform.lane_counts();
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
