//! What the status says of each successor.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One flow's packets at one next hop. Means cover the last few seconds.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct SuccessorStatus {
    /// The next hop's link-layer address.
    pub mac: String,
    /// The flow's node, as in the list of flows.
    pub node: String,
    /// The flow's direction.
    pub direction: String,
    /// Whether this node relays the flow.
    pub relayed: bool,
    /// Whether there is an estimate, or why not.
    pub hearing: Hearing,
    /// The mean number of the flow's packets at the next hop.
    pub backlog_packets: Option<f64>,
    /// Their mean time there.
    pub sojourn_ms: Option<f64>,
    /// The share of the packets that it was heard to forward.
    pub match_ratio: f64,
    /// The backlog, summed over time since the flow was first seen.
    pub backlog_packet_seconds: f64,
    /// The contention window that the policy keeps for it, in slots.
    pub window: Option<f64>,
}

/// What is heard of a successor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Hearing {
    /// It is heard to forward the flow.
    Forwarding,
    /// It is not, but says in messages what it holds.
    Told,
    /// It never was: the flow ends there, or leaves by another interface.
    #[default]
    LastHop,
    /// It was, and is no longer, though other frames are heard.
    Lost,
    /// The frames on the air are encrypted.
    Encrypted,
    /// The monitor hears no other radio.
    Deaf,
}

impl fmt::Display for Hearing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Forwarding => "heard forwarding",
            Self::Told => "told by message",
            Self::LastHop => "last hop on this radio",
            Self::Lost => "no longer heard forwarding",
            Self::Encrypted => "frames are encrypted",
            Self::Deaf => "the monitor hears nothing",
        })
    }
}
