//! The controllers' only way to the datapath and the radio.

use ipnet::IpNet;
use meshpace_common::maps::{Config, FlowId, FlowState, Limit, NodeId, RadioState, Totals};

use crate::{LinkPlatform, Station};

/// The datapath's maps and the radio's counters.
///
/// No call fails. What cannot be read is zero and what cannot be written is left
/// out, which ends in plain Wi-Fi because every limit expires.
pub trait Platform: crate::HopPlatform + crate::WgpdPlatform + LinkPlatform {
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
}
