//! One read-only snapshot, from which both `meshpace status` and the metrics are made.

mod ledger;

use std::{collections::BTreeMap, fmt};

use meshpace_common::maps::Direction;
use serde::{Deserialize, Serialize};

pub(crate) use self::ledger::Ledger;
use crate::Policy;
pub use crate::mred::{MredStatus, NextHopStatus};
pub use crate::{
    capest::CapestStatus,
    links::status::{LinkFlow, LinkSource, LinkStatus},
};

/// All interfaces of one daemon.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Status {
    /// The daemon's version.
    pub version: String,
    /// Its interfaces.
    pub interfaces: Vec<InterfaceStatus>,
}

/// One paced interface.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct InterfaceStatus {
    /// The interface's name.
    pub name: String,
    /// The policy that runs on it.
    pub policy: Policy,
    /// Whether this node is a gateway.
    pub gateway: bool,
    /// `shaping`, `policing`, `observing`, or `waiting` while it is not attached.
    pub mode: String,
    /// The hook that counts arriving packets: `xdp` or `tc`.
    pub ingress: String,
    /// What the controllers are doing, in words.
    pub activity: Vec<String>,
    /// What is lost at present, and how to get it back.
    pub warnings: Vec<String>,
    /// Flows with traffic in the last half minute.
    pub flows: Vec<FlowStatus>,
    /// What overhearing shows of each next hop.
    pub successors: Vec<crate::SuccessorStatus>,
    /// wGPD's queues and classes, under that policy.
    pub wgpd: Option<crate::WgpdStatus>,
    /// Nodes that have proved that they hold the key.
    pub peers: Vec<PeerStatus>,
    /// The radio's queue, where transmit status shows it.
    pub radio: Option<RadioStatus>,
    /// Multirate RED, where it runs.
    pub mred: Option<MredStatus>,
    /// CapEst, where it runs.
    pub capest: Option<CapestStatus>,
    /// This node's radio links and, on the gateway that runs CapEst, those of all nodes.
    pub links: Vec<LinkStatus>,
    /// Control messages by fate: `sent`, `accepted`, or the reason for refusal.
    pub messages: BTreeMap<String, u64>,
    /// Packets outside the flows, by kind.
    pub packets: BTreeMap<String, u64>,
    /// Prefixes that share an entry because the node table is full.
    pub overflow_prefixes: usize,
}

/// One node's traffic in one direction. Rates are means over a second, in IP bits.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct FlowStatus {
    /// An address of the node, or `others` for nodes without an entry.
    pub node: String,
    /// `up`, `down` or `across`.
    pub direction: String,
    /// The larger of what this node sent and received of it.
    pub rate_bps: f64,
    /// The limit that this node enforces.
    pub limit_bps: Option<f64>,
    /// What set that limit.
    pub limit_source: Option<LimitSource>,
    /// The rate that this gateway has allocated to it.
    pub allocation_bps: Option<f64>,
    /// The mean wait in the paced queue.
    pub queue_delay_ms: f64,
    /// Packets dropped.
    pub drops: u64,
    /// Packets marked with ECN.
    pub marks: u64,
    /// IP bytes sent.
    pub sent_bytes: u64,
    /// IP bytes received.
    pub received_bytes: u64,
}

/// A node that holds the key.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct PeerStatus {
    /// Its link-layer address.
    pub mac: String,
    /// Where its messages come from.
    pub address: String,
    /// Seconds since the last one.
    pub silent_s: f64,
}

/// The radio's own queue over the last second.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct RadioStatus {
    /// The share of time in which it held a frame.
    pub busy: f64,
    /// A frame's mean wait in it.
    pub queue_delay_ms: f64,
}

/// What asks for a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LimitSource {
    /// `max_rate` in the config.
    MaxRate,
    /// The gateway's allocation.
    Allocation,
    /// The allocation, cut while the radio's queue drains.
    RadioBacklog,
    /// The backlog at the next hop.
    NextHop,
    /// CapEst's share.
    Capest,
    /// What an observing gateway expects to allocate.
    Forecast,
}

impl LimitSource {
    /// Sizes the table of requests.
    pub(crate) const LAST: Self = Self::Forecast;
}

impl fmt::Display for LimitSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::MaxRate => "max_rate in the config",
            Self::Allocation => "the gateway's allocation",
            Self::Forecast => "a fair share of the air, estimated",
            Self::Capest => "its max-min share of the air",
            Self::RadioBacklog => "backlog at the radio",
            Self::NextHop => "backlog at the next hop",
        })
    }
}

pub(crate) fn direction_name(direction: Direction) -> &'static str {
    match direction {
        Direction::Up => "up",
        Direction::Down => "down",
        Direction::Across => "across",
    }
}
