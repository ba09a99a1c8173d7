//! The maps in plain memory, for the simulator and for tests.

mod lanes;
mod links;
mod overhear;
mod wgpd;

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::{
    lanes::{LaneConfig, LaneState, STREAM_SLOTS, Stream, Tariff, acks::Exchange},
    link::{HEARD_SLOTS, Heard, LinkId, LinkState, MAX_LINKS},
    maps::{
        CLIENT_SLOTS, CONNECTION_SLOTS, Client, Config, Connection, FlowId, FlowState, Limit,
        MAX_FLOWS, NodeId, PAIR_SLOTS, Pair, RadioState, Tables, Totals,
    },
    mred::{Backlog, Price, Queue},
    overhear::{MonitorTotals, RecordSet, Track},
    packet::Address,
    wgpd::{Class, DestinationQueue, MAX_CLASSES, Schedule, Source, Tokens},
};

use super::{
    maps::Platform,
    station::{Station, Survey},
    view::longest_match,
};

/// Serves as [`Tables`] to the per-packet functions and as [`Platform`] to an agent.
pub struct MemoryPlatform {
    /// What [`Platform::stations`] returns.
    pub stations: Vec<Station>,
    /// What [`Platform::survey`] returns.
    pub survey: Option<Survey>,
    /// The RTS threshold that the operator has set.
    pub usual_rts: Option<u32>,
    /// The one that the agent has put in its place.
    pub rts: Option<u32>,
    /// Whether the interface stands for one in IBSS mode.
    pub ibss: bool,
    lanes: LaneMemory,
    overheard: OverhearMemory,
    wgpd: WgpdMemory,
    links: MemoryLinks,
    config: Config,
    owners: BTreeMap<IpNet, NodeId>,
    pairs: Vec<Pair>,
    limits: Vec<Limit>,
    flows: Vec<FlowState>,
    connections: Vec<Connection>,
    clients: Vec<Client>,
    totals: Totals,
    radio: RadioState,
}

fn zeroed<T: Clone + Default>(entries: u32) -> Vec<T> {
    vec![T::default(); entries as usize]
}

impl Default for MemoryPlatform {
    fn default() -> Self {
        Self {
            stations: Vec::new(),
            survey: None,
            usual_rts: None,
            rts: None,
            ibss: false,
            lanes: LaneMemory::default(),
            overheard: Default::default(),
            wgpd: Default::default(),
            links: MemoryLinks::default(),
            config: Config::default(),
            owners: BTreeMap::new(),
            pairs: zeroed(PAIR_SLOTS),
            limits: zeroed(MAX_FLOWS),
            flows: zeroed(MAX_FLOWS),
            connections: zeroed(CONNECTION_SLOTS),
            clients: zeroed(CLIENT_SLOTS),
            totals: Totals::default(),
            radio: RadioState::default(),
        }
    }
}

impl Tables for MemoryPlatform {
    fn config(&self) -> Option<Config> {
        Some(self.config)
    }

    fn owner(&self, address: &Address) -> NodeId {
        longest_match(&self.owners, IpAddr::from(*address).into())
            .copied()
            .unwrap_or(NodeId::OUTSIDE)
    }

    fn pair(&mut self, slot: u32) -> Option<&mut Pair> {
        self.pairs.get_mut(slot as usize)
    }

    fn limit(&self, flow: FlowId) -> Option<Limit> {
        self.limits.get(flow.0 as usize).copied()
    }

    fn flow(&mut self, flow: FlowId) -> Option<&mut FlowState> {
        self.flows.get_mut(flow.0 as usize)
    }

    fn connection(&self, slot: u32) -> Option<&Connection> {
        self.connections.get(slot as usize)
    }

    fn queue(&mut self, flow: FlowId, slot: u32) -> Option<(&mut FlowState, &mut Connection)> {
        self.flows
            .get_mut(flow.0 as usize)
            .zip(self.connections.get_mut(slot as usize))
    }

    fn client(&mut self, slot: u32) -> Option<&mut Client> {
        self.clients.get_mut(slot as usize)
    }

    fn totals(&mut self) -> Option<&mut Totals> {
        Some(&mut self.totals)
    }

    fn radio(&mut self) -> Option<&mut RadioState> {
        Some(&mut self.radio)
    }
}

impl Platform for MemoryPlatform {
    fn config(&self) -> Config {
        self.config
    }

    fn set_config(&mut self, config: Config) {
        self.config = config;
    }

    fn set_owner(&mut self, prefix: IpNet, owner: Option<NodeId>) {
        match owner {
            Some(owner) => self.owners.insert(prefix, owner),
            None => self.owners.remove(&prefix),
        };
    }

    fn set_limit(&mut self, flow: FlowId, limit: Limit) {
        self.limits[flow.0 as usize] = limit;
    }

    fn flow_state(&self, flow: FlowId) -> FlowState {
        self.flows[flow.0 as usize]
    }

    fn interface_totals(&self) -> Totals {
        self.totals
    }

    fn radio_state(&self) -> RadioState {
        self.radio
    }

    fn stations(&mut self) -> Vec<Station> {
        self.stations.clone()
    }

    fn survey(&mut self) -> Option<Survey> {
        self.survey
    }

    fn set_rts(&mut self, bytes: Option<u32>) -> bool {
        self.rts = bytes.filter(|bytes| self.usual_rts.is_none_or(|usual| *bytes < usual));
        self.rts == bytes
    }

    fn categories_differ(&self) -> bool {
        !self.ibss
    }

    fn set_lanes(&mut self, config: LaneConfig) {
        self.lanes.config = config;
    }

    fn set_tariff(&mut self, link: LinkId, tariff: Tariff) {
        self.lanes.tariffs[link.0 as usize] = tariff;
    }

    fn lane_counts(&self) -> LaneState {
        self.lanes.state
    }
}

struct LaneMemory {
    config: LaneConfig,
    state: LaneState,
    streams: Vec<Stream>,
    exchanges: Vec<Exchange>,
    tariffs: Vec<Tariff>,
}

impl Default for LaneMemory {
    fn default() -> Self {
        Self {
            config: LaneConfig::default(),
            state: LaneState::default(),
            streams: zeroed(STREAM_SLOTS),
            exchanges: zeroed(STREAM_SLOTS),
            tariffs: zeroed(MAX_LINKS),
        }
    }
}

struct MemoryLinks {
    ids: BTreeMap<u64, LinkId>,
    states: Vec<LinkState>,
    prices: Vec<Price>,
    flows: Vec<LinkId>,
    heard: Vec<Heard>,
    queue: Queue,
    backlog: Backlog,
}

impl Default for MemoryLinks {
    fn default() -> Self {
        Self {
            ids: BTreeMap::new(),
            states: vec![LinkState::default(); MAX_LINKS as usize],
            prices: vec![Price::default(); MAX_LINKS as usize],
            flows: vec![LinkId::OTHERS; MAX_FLOWS as usize],
            heard: vec![Heard::default(); HEARD_SLOTS as usize],
            queue: Queue::default(),
            backlog: Backlog::default(),
        }
    }
}

/// Grows on use, as most simulated nodes touch little of it.
#[derive(Default)]
struct OverhearMemory {
    records: Vec<RecordSet>,
    tracks: Vec<Track>,
    totals: MonitorTotals,
}

#[derive(Default)]
struct WgpdMemory {
    schedules: BTreeMap<NodeId, Schedule>,
    queues: BTreeMap<NodeId, DestinationQueue>,
    sources: BTreeMap<u32, Source>,
    classes: [Class; MAX_CLASSES as usize],
    tokens: [Tokens; MAX_CLASSES as usize],
}
