//! batman-adv on one node.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use meshpace_formats::{NodeId, Scenario};

use super::layout::BATMAN_DEVICE;
use super::{Router, run};
use crate::netlink::{DUMP, Netlink, array, attribute, generic_body};

const GET_NEIGHBORS: u8 = 9;
const MESH_IFINDEX: u16 = 3;
const LAST_SEEN_MSECS: u16 = 23;
const NEIGH_ADDRESS: u16 = 24;
/// batman-adv lists a silent neighbour for 200 s, but routes around it after five missed
/// originator messages.
const LOST_AFTER_MS: u32 = 5000;

pub struct Batman {
    netlink: Netlink,
    family: u16,
    ifindex: u32,
}

pub fn start(scenario: &Scenario, node: NodeId) -> Result<Batman> {
    let gateway = scenario.nodes[node].gateway;
    let mode = if gateway { "server" } else { "client" };
    run(&format!("batctl meshif {BATMAN_DEVICE} gw_mode {mode}"))?;
    // The lab has no loops, and looking for them holds back all ARP for the first half minute.
    run(&format!(
        "batctl meshif {BATMAN_DEVICE} bridge_loop_avoidance 0"
    ))?;
    let listing = run(&format!("ip link show {BATMAN_DEVICE}"))?;
    let (ifindex, _) = listing.split_once(':').context("no interface index")?;
    let mut netlink = Netlink::generic()?;
    Ok(Batman {
        family: netlink.family("batadv")?,
        ifindex: ifindex.parse()?,
        netlink,
    })
}

impl Router for Batman {
    fn neighbours(&mut self, scenario: &Scenario) -> Result<BTreeSet<NodeId>> {
        let heard = |entry: &[u8]| {
            let silent_ms = u32::from_ne_bytes(array(attribute(entry, LAST_SEEN_MSECS)?)?);
            let mac = attribute(entry, NEIGH_ADDRESS).filter(|_| silent_ms < LOST_AFTER_MS)?;
            (0..scenario.radios()).find(|&node| scenario.addresses(node).mac == mac)
        };
        let mut neighbours = BTreeSet::new();
        self.netlink
            .command(self.family, GET_NEIGHBORS, DUMP)
            .u32(MESH_IFINDEX, self.ifindex);
        self.netlink
            .exchange(|reply| neighbours.extend(heard(generic_body(reply))))?;
        Ok(neighbours)
    }
}
