//! `result.json`. Every series has one value a second, from time 0.

use crate::{Engine, Felt, FlowKind, FlowRecorder, NodeRecorder, Policy, RunSpec, Scenario};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunResult {
    pub scenario: String,
    pub policy: Policy,
    pub engine: Engine,
    pub seed: u64,
    pub duration_s: u32,
    pub warmup_s: u32,
    /// The geometric mean of the bulk flows' goodputs.
    pub fair_rate_mbps: Option<f64>,
    /// The highest fair rate that fixed source rates reach. The lab adds it after the run.
    pub optimum_mbps: Option<f64>,
    /// The fair rate over the optimum; where the scenario changes, the mean of its phases.
    pub efficiency: Option<f64>,
    /// The slowest probe's 95th percentile under load, less its median on the idle mesh.
    #[serde(default)]
    pub call_delay_ms: Option<f64>,
    /// The mean time of the finite TCP transfers that start after the warm-up.
    #[serde(default)]
    pub page_time_s: Option<f64>,
    /// How many bulk flows got under [`crate::STARVED_MBPS`].
    #[serde(default)]
    pub starved_flows: Option<u32>,
    /// The rate of the `cake` baseline; the highest, where each radio has its own.
    pub cake_mbps: Option<f64>,
    /// Where the search chose them, the rate on each radio. Null is no shaping.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cake_radio_mbps: Vec<Option<f64>>,
    /// In the scenario's order.
    pub flows: Vec<FlowResult>,
    /// In the scenario's order.
    pub nodes: Vec<NodeResult>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FlowResult {
    pub name: String,
    pub kind: FlowKind,
    /// Payload that the receiver counted, over the time the flow ran after the warm-up.
    pub goodput_mbps: f64,
    /// The share of datagrams or echoes lost; for TCP, of segments sent again.
    pub loss: f64,
    /// The round trip for a probe, one way for UDP.
    pub delay_ms: Option<Delay>,
    /// A probe's round trip before any other flow started.
    pub idle_delay_ms: Option<Delay>,
    /// How long a finite transfer took, if it finished.
    pub completion_s: Option<f64>,
    /// The flow's goodput at the optimum. The lab adds it after the run.
    pub optimal_mbps: Option<f64>,
    pub series_mbps: Vec<f64>,
    /// meshpace's limit where the flow enters the mesh; null while there is none.
    pub limit_series_mbps: Vec<Option<f64>>,
    /// The 95th percentile of each second's delays.
    pub delay_series_ms: Vec<Option<f64>>,
    /// The measurements, for figures over other windows than the summary's.
    #[serde(skip)]
    pub record: FlowRecorder,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delay {
    pub p50: f64,
    pub p95: f64,
    pub p99: f64,
    /// The percentiles 0, 1, … 100.
    pub quantiles: Vec<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeResult {
    pub name: String,
    /// Packets that wait at the node, in its qdisc and its radio.
    pub queue_mean: f64,
    pub queue_series: Vec<f64>,
    /// Packets dropped by the node's qdisc and radio queue after the warm-up.
    pub queue_drops: u64,
    /// The seconds in which its routing protocol gave up a neighbour whose link was up.
    #[serde(default)]
    pub lost_neighbours_at_s: Vec<usize>,
    /// The seconds in which babeld moved one of its routes to another next hop.
    #[serde(default)]
    pub route_changes_at_s: Vec<usize>,
    /// Packets that it dropped, or that its radio gave up on.
    #[serde(default)]
    pub loss_series: Vec<f64>,
    #[serde(default)]
    pub radio: crate::RadioRecord,
    /// The last answer of `meshpace status --json` on this node.
    pub status: Option<serde_json::Value>,
}

impl RunResult {
    /// Sums up a run. There is one recorder for each of the scenario's flows and nodes.
    pub fn new(
        scenario: &Scenario,
        spec: &RunSpec,
        engine: Engine,
        flows: Vec<FlowRecorder>,
        nodes: Vec<NodeRecorder>,
    ) -> Self {
        let flows = flows.into_iter().zip(&scenario.flows);
        let flows: Vec<_> = flows
            .map(|(record, flow)| record.finish(scenario, flow))
            .collect();
        let nodes = nodes.into_iter().zip(&scenario.nodes);
        let bulk = scenario
            .flows
            .iter()
            .zip(&flows)
            .filter_map(|(flow, result)| {
                let counts = flow.is_bulk() && flow.stop_s > f64::from(scenario.warmup_s);
                counts.then_some(result.goodput_mbps)
            });
        let felt = Felt {
            scenario,
            results: &flows,
            window: scenario.summary_window(),
            only: None,
        };
        Self {
            scenario: scenario.name.clone(),
            policy: spec.policy,
            engine,
            seed: spec.seed,
            duration_s: scenario.duration_s,
            warmup_s: scenario.warmup_s,
            fair_rate_mbps: geometric_mean(bulk),
            optimum_mbps: None,
            efficiency: None,
            call_delay_ms: felt.call_delay_ms(),
            page_time_s: felt.page_time_s(),
            starved_flows: felt.starved_flows(),
            cake_mbps: spec.cake_mbps,
            cake_radio_mbps: spec.cake_radio_mbps.clone(),
            nodes: nodes
                .map(|(record, node)| record.finish(scenario, node))
                .collect(),
            flows,
            warnings: Vec::new(),
        }
    }

    /// Where CAKE has a rate for each radio, words such as "shaping 2 of 5 radios".
    pub fn shaped_radios(&self) -> Option<String> {
        let rates = &self.cake_radio_mbps;
        let shaped = rates.iter().flatten().count();
        (!rates.is_empty()).then(|| format!("shaping {shaped} of {} radios", rates.len()))
    }
}

/// `None` for no values; zero if any is zero.
pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let add = |(sum, count), value: f64| (sum + value.ln(), count + 1);
    let (sum, count) = values.into_iter().fold((0.0, 0), add);
    (count > 0).then(|| (sum / f64::from(count)).exp())
}
