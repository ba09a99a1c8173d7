//! The maps in plain memory, for the simulator and for tests.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::{
    maps::{
        CONNECTION_SLOTS, Config, Connection, FlowId, FlowState, Limit, MAX_FLOWS, NodeId,
        PAIR_SLOTS, Pair, RadioState, Tables, Totals,
    },
    packet::Address,
};

use crate::{Platform, Station, directory::longest_match, links::MemoryLinks};

/// Serves as [`Tables`] to the per-packet functions and as [`Platform`] to an agent.
pub struct MemoryPlatform {
    /// What [`Platform::stations`] returns.
    pub stations: Vec<Station>,
    pub(crate) overheard: crate::hop::OverhearMemory,
    pub(crate) wgpd: crate::wgpd::WgpdMemory,
    pub(crate) links: MemoryLinks,
    config: Config,
    owners: BTreeMap<IpNet, NodeId>,
    pairs: Vec<Pair>,
    limits: Vec<Limit>,
    flows: Vec<FlowState>,
    connections: Vec<Connection>,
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
            overheard: Default::default(),
            wgpd: Default::default(),
            links: MemoryLinks::default(),
            config: Config::default(),
            owners: BTreeMap::new(),
            pairs: zeroed(PAIR_SLOTS),
            limits: zeroed(MAX_FLOWS),
            flows: zeroed(MAX_FLOWS),
            connections: zeroed(CONNECTION_SLOTS),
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
}
