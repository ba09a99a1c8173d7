//! The first stage of the search, whose cost does not grow with the number of flows.
//!
//! Each hop has a budget for the airtime used around it. Proportionally fair rates within the
//! budgets are tried; a hop that falls behind loses budget, and a full one that keeps up gains.

use super::trial::{Bench, Trial};
use anyhow::Result;
use meshpace_formats::{NodeId, Scenario};
use std::collections::{BTreeMap, BTreeSet};

const ROUNDS: i32 = 28;
const FIRST_STEP: f64 = 0.3;
const STEP_DECAY: f64 = 0.9;
/// A flow that delivers less than this share of its rate has fallen behind.
const KEEPING_UP: f64 = 0.97;

type Hop = [NodeId; 2];

struct Budget {
    hop: Hop,
    /// The share of time that 1 Mbit/s of each flow takes around the hop.
    costs: Vec<f64>,
    time: f64,
}

impl Budget {
    fn load(&self, rates: &[f64]) -> f64 {
        self.costs
            .iter()
            .zip(rates)
            .map(|(cost, rate)| cost * rate)
            .sum()
    }
}

/// Returns every trial that it made.
pub fn explore(bench: &Bench, seed: u64) -> Result<Vec<Trial>> {
    let (mut budgets, demands) = model(bench)?;
    let mut trials = Vec::new();
    for round in 0..ROUNDS {
        let trial = bench.trial(&allocate(&budgets, &demands), seed, 1)?;
        let behind = hops_behind(bench, &trial);
        let step = FIRST_STEP * STEP_DECAY.powi(round);
        for budget in &mut budgets {
            let load = budget.load(&trial.rates);
            if behind.contains(&budget.hop) {
                budget.time = load * (1.0 - step / 2.0);
            } else if load > 0.95 * budget.time {
                budget.time *= 1.0 + step / 2.0;
            }
        }
        trials.push(trial);
    }
    Ok(trials)
}

fn radio_hops<'a>(scenario: &'a Scenario, path: &'a [NodeId]) -> impl Iterator<Item = Hop> + 'a {
    let hops = path.windows(2).map(|hop| [hop[0], hop[1]]);
    hops.filter(|&[a, b]| scenario.wire_between(a, b).is_none())
}

/// The budgets, and each flow's demand cut to what its weakest hop carries.
fn model(bench: &Bench) -> Result<(Vec<Budget>, Vec<f64>)> {
    let scenario = &bench.scenario;
    let pairs = scenario
        .links
        .iter()
        .map(|link| link.between)
        .chain(scenario.senses.iter().copied());
    let in_range: BTreeSet<Hop> = pairs.flat_map(|[a, b]| [[a, b], [b, a]]).collect();
    let near = |one: Hop, other: Hop| {
        one.iter()
            .any(|&a| other.iter().any(|&b| a == b || in_range.contains(&[a, b])))
    };
    let hops: BTreeSet<_> = bench
        .flows()
        .iter()
        .flat_map(|flow| radio_hops(scenario, &flow.path))
        .collect();
    let mut demands = bench.demands();
    let mut budgets: Vec<_> = hops
        .into_iter()
        .map(|hop| Budget {
            hop,
            costs: vec![0.0; demands.len()],
            time: 1.0,
        })
        .collect();
    let mut capacities = BTreeMap::new();
    for (index, flow) in bench.flows().iter().enumerate() {
        for wire in flow
            .path
            .windows(2)
            .filter_map(|hop| scenario.wire_between(hop[0], hop[1]))
        {
            demands[index] = demands[index].min(scenario.wires[wire].mbps);
        }
        for hop in radio_hops(scenario, &flow.path) {
            let key = (hop, flow.kind as u8, flow.payload);
            let capacity = match capacities.get(&key) {
                Some(&known) => known,
                None => bench.one_hop(flow, &hop)?.max(0.01),
            };
            capacities.insert(key, capacity);
            demands[index] = demands[index].min(capacity * 1.1);
            for budget in budgets.iter_mut().filter(|budget| near(budget.hop, hop)) {
                budget.costs[index] += 1.0 / capacity;
            }
        }
    }
    Ok((budgets, demands))
}

fn allocate(budgets: &[Budget], demands: &[f64]) -> Vec<f64> {
    let shares = |budget: &Budget| budget.costs.iter().map(|cost| cost / budget.time).collect();
    meshpace_plan::fair_rates(&Vec::from_iter(budgets.iter().map(shares)), demands)
}

/// For each flow that fell behind, the hop on its path with the longest queue.
fn hops_behind(bench: &Bench, trial: &Trial) -> BTreeSet<Hop> {
    let behind = bench
        .flows()
        .iter()
        .enumerate()
        .filter(|&(index, _)| trial.goodputs[index] < KEEPING_UP * trial.rates[index]);
    let longest = |a: &Hop, b: &Hop| trial.queues[a[0]].total_cmp(&trial.queues[b[0]]);
    behind
        .filter_map(|(_, flow)| radio_hops(&bench.scenario, &flow.path).max_by(longest))
        .collect()
}
