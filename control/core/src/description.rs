//! What the floors above say of themselves, for the status and the metrics.

mod flows;
mod lanes;
mod links;
mod metrics;
mod successors;

use std::{any::Any, collections::BTreeMap};

use serde::{Deserialize, Serialize};

pub(crate) use self::flows::direction_name;
pub use self::{
    flows::{FlowStatus, LimitSource},
    lanes::{LaneStatus, LanesStatus},
    links::{LinkFlow, LinkSource, LinkStatus},
    metrics::{Metric, Metrics},
    successors::{Hearing, SuccessorStatus},
};

/// One interface's status while it is put together.
#[derive(Default)]
pub(crate) struct Description {
    /// Clauses that together make the first line of the activity.
    pub doing: Vec<String>,
    pub activity: Vec<String>,
    pub warnings: Vec<String>,
    pub flows: Vec<FlowStatus>,
    pub successors: Vec<SuccessorStatus>,
    pub lanes: Option<LanesStatus>,
    pub peers: Vec<PeerStatus>,
    pub links: Vec<LinkStatus>,
    pub messages: BTreeMap<String, u64>,
    /// The running policy's own part, of the type that the list of policies gives for it.
    pub own: Option<Box<dyn Any>>,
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
