//! batman-adv on one node.

use std::collections::BTreeSet;
use std::time::Duration;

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
const LOST_AFTER_MESSAGES: u32 = 5;
const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
/// A link's quality is the share of the last 64 messages that arrived. At a firmware's own
/// interval they take minutes, so the lab starts with this one.
pub const LEARNING_INTERVAL: Duration = Duration::from_millis(600);
/// Also longer than the half minute in which the search for loops holds back broadcasts.
pub const LEARNING_TIME: Duration = Duration::from_secs(45);

pub struct Batman {
    netlink: Netlink,
    family: u16,
    ifindex: u32,
    lost_after_ms: u32,
}

pub fn start(scenario: &Scenario, node: NodeId) -> Result<Batman> {
    let gateway = scenario.nodes[node].gateway;
    let mode = if gateway { "server" } else { "client" };
    run(&format!("batctl meshif {BATMAN_DEVICE} gw_mode {mode}"))?;
    // The lab has no loops, and looking for them holds back all ARP for the first half minute.
    run(&format!(
        "batctl meshif {BATMAN_DEVICE} bridge_loop_avoidance 0"
    ))?;
    watch(DEFAULT_INTERVAL)
}

/// The command that sets the time between a node's originator messages.
pub fn set_interval(interval: Duration) -> String {
    let ms = interval.as_millis();
    format!("batctl meshif {BATMAN_DEVICE} orig_interval {ms}")
}

/// For a mesh whose nodes send their originator messages at this interval.
pub fn watch(interval: Duration) -> Result<Batman> {
    let listing = run(&format!("ip link show {BATMAN_DEVICE}"))?;
    let (ifindex, _) = listing.split_once(':').context("no interface index")?;
    let mut netlink = Netlink::generic()?;
    Ok(Batman {
        family: netlink.family("batadv")?,
        ifindex: ifindex.parse()?,
        lost_after_ms: LOST_AFTER_MESSAGES * interval.as_millis() as u32,
        netlink,
    })
}

impl Router for Batman {
    fn neighbours(&mut self, scenario: &Scenario) -> Result<BTreeSet<NodeId>> {
        let lost_after_ms = self.lost_after_ms;
        let heard = |entry: &[u8]| {
            let silent_ms = u32::from_ne_bytes(array(attribute(entry, LAST_SEEN_MSECS)?)?);
            let mac = attribute(entry, NEIGH_ADDRESS).filter(|_| silent_ms < lost_after_ms)?;
            (0..scenario.radios()).find(|&node| scenario.batman_port(node) == mac)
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
