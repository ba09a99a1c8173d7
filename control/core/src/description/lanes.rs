//! What the status says of the lanes.

use serde::{Deserialize, Serialize};

use super::metrics::Metrics;

/// The lanes of one interface.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct LanesStatus {
    /// Whether light traffic is given a faster access category.
    pub steering: bool,
    /// Each fast lane.
    pub lanes: Vec<LaneStatus>,
    /// TCP acknowledgements that were dropped as redundant.
    pub thinned_acks: u64,
}

/// One fast lane.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct LaneStatus {
    /// `voice` or `video`.
    pub name: String,
    /// Packets that took it.
    pub packets: u64,
    /// The times that it was full, and a connection had to step down.
    pub refusals: u64,
}

impl LanesStatus {
    #[rustfmt::skip]
    pub(crate) fn metrics(&self, out: &mut dyn Metrics) {
        out.add(&[], &[
            ("thinned_acks_total", "TCP acknowledgements that were dropped as redundant.", self.thinned_acks as f64),
        ]);
        for lane in &self.lanes {
            out.add(&[("lane", &lane.name)], &[
                ("lane_packets_total", "Packets that took a fast lane.", lane.packets as f64),
                ("lane_refusals_total", "The times that a fast lane was full.", lane.refusals as f64),
            ]);
        }
    }
}
