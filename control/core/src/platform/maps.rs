//! The controllers' only way to the datapath and the radio.

use ipnet::IpNet;
use meshpace_common::{
    lanes::{LaneConfig, LaneState, Tariff},
    link::{Heard, LinkId, LinkState},
    maps::{Config, FlowId, FlowState, Limit, NodeId, RadioState, Totals},
    mred::{Backlog, Price, Queue},
    overhear::{MonitorTotals, Track},
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};

use super::station::{Station, Survey};
use crate::units::{Mac, Rate};

/// The datapath's maps and the radio's counters.
///
/// No call fails. What cannot be read is zero and what cannot be written is left
/// out, which ends in plain Wi-Fi because every limit expires.
pub trait Platform: HopPlatform + WgpdPlatform + LinkPlatform {
    /// The datapath's settings.
    fn config(&self) -> Config;
    /// Replaces them.
    fn set_config(&mut self, config: Config);
    /// Gives a prefix to a node, or with `None` to nobody.
    fn set_owner(&mut self, prefix: IpNet, owner: Option<NodeId>);
    /// Replaces a flow's limit.
    fn set_limit(&mut self, flow: FlowId, limit: Limit);
    /// A flow's counters.
    fn flow_state(&self, flow: FlowId) -> FlowState;
    /// The interface's counters.
    fn interface_totals(&self) -> Totals;
    /// What transmit status has shown.
    fn radio_state(&self) -> RadioState;
    /// The radio's peers. This asks the kernel, so it is the costly call here.
    fn stations(&mut self) -> Vec<Station>;
    /// The survey of the channel in use, if the driver has one.
    fn survey(&mut self) -> Option<Survey> {
        None
    }
    /// Makes longer transmissions than `bytes` start with RTS, or with `None` restores the
    /// operator's setting. False if it cannot, or if the operator's own threshold is as low.
    fn set_rts(&mut self, _bytes: Option<u32>) -> bool {
        false
    }
    /// Whether a higher access category wins the air sooner. On IBSS it does not.
    fn categories_differ(&self) -> bool {
        false
    }
    /// Replaces the lanes' settings.
    fn set_lanes(&mut self, _config: LaneConfig) {}
    /// Replaces what the lanes charge for a frame to a next hop.
    fn set_tariff(&mut self, _link: LinkId, _tariff: Tariff) {}
    /// The lanes' counters.
    fn lane_counts(&self) -> LaneState {
        LaneState::default()
    }
}

/// The maps of next hops. Like the rest of [`Platform`], no call fails.
pub trait LinkPlatform {
    /// Gives a next hop its number, or with `None` takes it away.
    fn set_link_id(&mut self, mac: Mac, link: Option<LinkId>);
    /// A next hop's counters.
    fn link_state(&self, link: LinkId) -> LinkState;
    /// Replaces a next hop's price.
    fn set_price(&mut self, link: LinkId, price: Price);
    /// Describes the interface's queue to the datapath.
    fn set_link_queue(&mut self, queue: Queue);
    /// What the datapath has seen of that queue.
    fn backlog_state(&self) -> Backlog;
    /// The speed that the driver of a wired interface reports.
    fn wire_speed(&self) -> Option<Rate>;
    /// The next hop of a flow's latest packet.
    fn link_of(&self, flow: FlowId) -> LinkId;
    /// The table of transmitters that the monitor has decoded.
    fn heard_transmitters(&self) -> Vec<Heard>;
}

/// The estimator's maps, and the radio's contention window.
pub trait HopPlatform {
    /// One flow's counters at one successor.
    fn track_state(&self, index: u32) -> Track;
    /// What the monitor has heard.
    fn monitor_state(&self) -> MonitorTotals;
    /// Sets the smallest contention window of best-effort frames, a power of two, or
    /// with `None` restores it. False where that cannot be done: Linux allows it on
    /// access points only.
    fn set_contention_window(&mut self, _slots: Option<u16>) -> bool {
        false
    }
}

/// wGPD's maps.
pub trait WgpdPlatform {
    /// Replaces a destination's schedule.
    fn set_schedule(&mut self, destination: NodeId, schedule: Schedule);
    /// Its queue.
    fn queue_state(&self, destination: NodeId) -> DestinationQueue;
    /// Replaces a class.
    fn set_class(&mut self, index: u32, class: Class);
    /// Its token counter.
    fn token_state(&self, index: u32) -> Tokens;
}
