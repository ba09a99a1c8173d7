//! What the status and the metrics say of CapEst.

use serde::{Deserialize, Serialize};

use crate::description::Metrics;

/// CapEst on one interface.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct CapestStatus {
    /// `coordinator`, `member` or `distributed`.
    pub role: String,
    /// The allocations that this coordinator has worked out.
    pub iterations: u64,
    /// The length of its present iteration.
    pub iteration_s: f64,
}

impl CapestStatus {
    pub(crate) fn metrics(&self, out: &mut dyn Metrics) {
        let help = "Allocations that this gateway has worked out.";
        out.add(
            &[],
            &[("capest_iterations_total", help, self.iterations as f64)],
        );
    }
}
