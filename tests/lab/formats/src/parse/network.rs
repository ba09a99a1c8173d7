//! The mesh's software.

use super::problem::{Checked, Problem};
use super::raw;
use crate::{Network, Scenario};

const MAX_TAGS: usize = 2;

/// Call it once the flows are known.
pub fn resolve(file: &raw::File, scenario: &Scenario) -> Checked<Network> {
    let Some(entry) = &file.network else {
        return Ok(Network::default());
    };
    let network = entry.get_ref();
    let wired_radios = |wire: &crate::Wire| wire.between.iter().all(|&n| n < scenario.radios());
    let gateways = scenario.nodes.iter().filter(|node| node.gateway).count();
    let (fault, fix) = if network.firmware.is_some() {
        // A firmware has checks of its own.
        return Ok(network.clone());
    } else if network.tags.len() > MAX_TAGS {
        ("a frame has at most two tags", "remove the others")
    } else if network.fragments && !network.is_batman() {
        (
            "only batman-adv makes these fragments",
            "add routing = \"batman-adv\"",
        )
    } else if network.ipv6_only && network.nat {
        ("the lab's NAT is for IPv4", "remove nat or ipv6_only")
    } else if network.ipv6_only && scenario.flows.iter().any(|flow| !flow.ipv6) {
        (
            "a flow uses IPv4, which this mesh lacks",
            "add ipv6 = true to every flow",
        )
    } else if network.is_batman() && scenario.wires.iter().any(wired_radios) {
        (
            "the lab runs batman-adv on radios only",
            "remove the wires between mesh nodes",
        )
    } else if network.keepalived
        && (gateways != 2 || scenario.gateway_wire().is_none() || network.ipv6_only)
    {
        (
            "the lab runs keepalived over IPv4 between two gateways",
            "give the scenario two, with a wire between them",
        )
    } else if !network.is_plain() && scenario.nodes.iter().any(|node| node.ap) {
        ("`network` is for meshes", "remove it, or the access points")
    } else {
        return Ok(network.clone());
    };
    Err(Problem::at(entry, fault).hint(fix))
}
