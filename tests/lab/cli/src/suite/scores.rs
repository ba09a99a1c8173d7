//! One policy's figures on one scenario, as medians over the seeds.

use super::checks::Runs;
use crate::table::{Table, number, percent};
use meshpace_formats::{FlowKind, FlowResult, Policy, RunResult};
use serde::Serialize;

/// A fair rate of zero counts as this in a ratio, which thus always exists.
const LEAST_MBPS: f64 = 0.001;

#[derive(Serialize)]
pub struct Scores {
    pub scenario: String,
    pub policy: Policy,
    pub fair_rate_mbps: Option<f64>,
    pub optimum_mbps: Option<f64>,
    pub efficiency: Option<f64>,
    /// Of the slowest probe.
    pub probe_p95_ms: Option<f64>,
    /// Of the probe that loses most. A delay says nothing about the echoes that were lost.
    pub probe_loss: Option<f64>,
    pub call_delay_ms: Option<f64>,
    pub page_time_s: Option<f64>,
    pub starved_flows: Option<f64>,
    pub starved_flows_worst_seed: Option<u32>,
    pub fair_rate_over_stock: Option<f64>,
    pub call_delay_above_stock_ms: Option<f64>,
    pub page_time_over_stock: Option<f64>,
}

impl Scores {
    pub fn new(runs: &Runs, policy: Policy) -> Self {
        let fair_rate = |policy| runs.median(policy, |run| run.fair_rate_mbps);
        let call_delay = |policy| runs.median_cost(policy, |run| run.call_delay_ms);
        let page_time = |policy| runs.median_cost(policy, |run| run.page_time_s);
        let with_stock = |of: &dyn Fn(Policy) -> Option<f64>| of(policy).zip(of(Policy::Stock));
        let starved = |&seed: &u64| runs.get(policy, seed)?.starved_flows;
        Self {
            scenario: runs.scenario.name.clone(),
            policy,
            fair_rate_mbps: fair_rate(policy),
            optimum_mbps: runs.median(policy, |run| run.optimum_mbps),
            efficiency: runs.median(policy, |run| run.efficiency),
            probe_p95_ms: runs.median_cost(policy, |run| {
                worst_probe(run, |probe| Some(probe.delay_ms.as_ref()?.p95))
            }),
            probe_loss: runs.median_cost(policy, |run| worst_probe(run, |probe| Some(probe.loss))),
            call_delay_ms: call_delay(policy),
            page_time_s: page_time(policy),
            starved_flows: runs.median_cost(policy, |run| run.starved_flows.map(f64::from)),
            starved_flows_worst_seed: runs.seeds.iter().filter_map(starved).max(),
            fair_rate_over_stock: with_stock(&fair_rate)
                .map(|(ours, stock)| ours.max(LEAST_MBPS) / stock.max(LEAST_MBPS)),
            call_delay_above_stock_ms: with_stock(&call_delay).map(|(ours, stock)| ours - stock),
            page_time_over_stock: with_stock(&page_time).map(|(ours, stock)| ours / stock),
        }
    }
}

fn worst_probe(run: &RunResult, figure: fn(&FlowResult) -> Option<f64>) -> Option<f64> {
    let probes = run.flows.iter().filter(|flow| flow.kind == FlowKind::Probe);
    probes.filter_map(figure).reduce(f64::max)
}

pub fn table(all: &[Scores]) -> Table {
    let mut table = Table::new(&[
        "scenario",
        "policy",
        "fair rate, Mbit/s",
        "over stock",
        "optimum",
        "efficiency",
        "probe p95, ms",
        "probe loss",
        "call delay, ms",
        "page time, s",
        "starved",
    ]);
    table.0.extend(all.iter().map(|row| {
        vec![
            row.scenario.clone(),
            row.policy.to_string(),
            number(row.fair_rate_mbps),
            number(row.fair_rate_over_stock),
            number(row.optimum_mbps),
            percent(row.efficiency),
            number(row.probe_p95_ms),
            percent(row.probe_loss),
            number(row.call_delay_ms),
            number(row.page_time_s),
            row.starved_flows.map_or("-".into(), |n| n.to_string()),
        ]
    }));
    table.without_empty_columns()
}
