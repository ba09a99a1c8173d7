//! What a scenario's runs must achieve.

use crate::{Engine, NodeId, Policy};
use serde::{Deserialize, Serialize};

/// Bounds on the median of one figure over the seeds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub policy: Policy,
    /// The only engine that the target applies to.
    pub engine: Option<Engine>,
    pub figure: Figure,
    /// Restricts the figure to one flow, by index.
    pub flow: Option<usize>,
    /// Restricts a queue figure to one node.
    pub node: Option<NodeId>,
    /// Divides the figure by the same figure under this policy.
    pub against: Option<Policy>,
    /// Divides the figure by the same figure of this flow.
    pub against_flow: Option<usize>,
    pub window: Window,
    /// The figure must hold in each stretch of this many seconds within the window.
    pub every_s: Option<u32>,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

/// Whole seconds `from_s..to_s` of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub from_s: u32,
    pub to_s: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    /// The fair rate over the optimum.
    Efficiency,
    /// The geometric mean of the bulk flows' goodputs.
    FairRateMbps,
    /// One flow's goodput, or the total of all bulk flows.
    GoodputMbps,
    /// Goodput over what the flow reaches alone. Without a flow, the total over the best one's.
    ShareOfAlone,
    /// A flow's goodput over its rate at the optimum. Without a flow, the lowest.
    ShareOfOptimal,
    /// A flow's goodput over the planner's rate. Without a flow, the furthest from 1.
    ShareOfPlan,
    /// The lowest weighted goodput over the lowest at the optimum.
    ShareOfMaxMin,
    /// A daemon's mean service time over the air model's; the furthest from 1.
    ServiceTimeRatio,
    /// The share of all airtime after the warm-up that control messages took, in `sim`.
    ControlAirtime,
    /// A flow's IP-level throughput over its `max_mbps`.
    ShareOfLimit,
    /// One flow's loss, or the highest.
    Loss,
    /// Jain's index of the bulk flows' goodputs.
    Jain,
    /// One flow's 95th percentile of delay, or the highest among probes.
    DelayP95Ms,
    /// The same, less its value before any other flow started.
    DelayGainP95Ms,
    /// Seconds from the window's start until the fair rate has settled.
    SettlingS,
    /// The mean queue of one node, or of the fullest relay.
    RelayQueue,
    /// The time that a delivered packet spent at relays that are no flow's source.
    RelayDelayMs,
    /// The share of packets that those relays dropped or gave up sending.
    RelayLoss,
    /// How far the overheard backlog of one relay, or the worst, is from its mean queue over
    /// the whole run, where 1 is the larger of 2 packets and 10%.
    BacklogError,
    /// Seconds that one finite transfer took, or the slowest.
    CompletionS,
    /// How often a routing protocol gave up a neighbour whose link was up, over all nodes.
    LostNeighbours,
    /// One probe's 95th percentile less its median on the idle mesh, or the highest.
    CallDelayMs,
    /// The time of one finite TCP transfer, or the mean of those that start in the window.
    PageTimeS,
    /// How many bulk flows get under [`crate::STARVED_MBPS`].
    StarvedFlows,
    /// Seconds from the window's first route change, at one node or at any, until the fair rate has settled.
    RerouteSettlingS,
}

impl Window {
    pub fn seconds(self) -> std::ops::Range<usize> {
        self.from_s as usize..self.to_s as usize
    }

    /// The mean of a series with one value a second. Missing seconds count as zero.
    pub fn mean(self, series: &[f64]) -> f64 {
        let sum: f64 = self.seconds().filter_map(|second| series.get(second)).sum();
        sum / self.seconds().len().max(1) as f64
    }
}
