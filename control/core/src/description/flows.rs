//! Flows as `meshpace status` and the metrics show them.

use std::fmt;

use meshpace_common::maps::Direction;
use serde::{Deserialize, Serialize};

/// One node's traffic in one direction. Rates are means over a second, in IP bits.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct FlowStatus {
    /// An address of the node, or `others` for nodes without an entry. The rows `multicast`,
    /// `not-ip` and `headers` hold the bytes that are no node's.
    pub node: String,
    /// `up`, `down` or `across`, or `link` for what is no node's.
    pub direction: String,
    /// The larger of what this node sent and received of it.
    pub rate_bps: f64,
    /// The limit that this node enforces.
    pub limit_bps: Option<f64>,
    /// What set that limit.
    pub limit_source: Option<LimitSource>,
    /// A `max_rate` that this node cannot enforce, because it only receives the flow.
    pub unenforced_limit_bps: Option<f64>,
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
