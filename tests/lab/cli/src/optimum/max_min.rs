//! The search for the fixed source rates that are weighted max-min fair.

use super::trial::{Bench, Trial, link_mbps};
use anyhow::Result;

const SEARCH_SEED: u64 = 1001;
/// Another seed than the search's, so that its luck does not reach the result.
const FINAL_SEED: u64 = 1002;
/// A flow has reached a goodput if it gets this much of it.
const REACHED: f64 = 0.985;
/// A flow is free of a bottleneck if it can rise this far while all others keep their goodput.
const RAISE: f64 = 1.25;
const COARSE_STEP: f64 = 1.5;
const BISECTIONS: i32 = 5;
/// Sources make up for what they lose, in this many tries.
const TRIES: usize = 3;
/// A flow that falls this short at first is past making up for.
const HOPELESS: f64 = 0.8;

struct Search<'a> {
    bench: &'a Bench,
    weights: Vec<f64>,
    /// The goodput of each flow that has met its bottleneck.
    stopped: Vec<Option<f64>>,
    /// The last trial that reached its goal.
    best: Trial,
}

/// Each bulk flow's goodput. All goodputs rise together for as long as some source
/// rates give them. Those that can then rise alone go on, and so forth.
pub fn optimum(bench: &Bench) -> Result<Vec<f64>> {
    let weights: Vec<_> = bench
        .flows()
        .iter()
        .map(|flow| flow.weight.unwrap_or(1.0))
        .collect();
    let load = bench.flows().iter().zip(&weights);
    let load: f64 = load
        .map(|(flow, weight)| weight * (flow.path.len() - 1) as f64)
        .sum();
    let mut level = 0.1 * link_mbps(&bench.scenario).0 / load;
    let light: Vec<_> = weights.iter().map(|weight| weight * level).collect();
    let mut search = Search {
        bench,
        stopped: vec![None; weights.len()],
        best: bench.trial(&light, SEARCH_SEED, 1)?,
        weights,
    };
    let demands = bench.demands();
    while search.stopped.contains(&None) {
        level = search.highest_level(level)?;
        let goal = search.goal(level);
        let rising: Vec<_> = (0..goal.len())
            .filter(|&flow| search.stopped[flow].is_none())
            .collect();
        let mut held = Vec::new();
        for &flow in &rising {
            let mut raised = goal.clone();
            raised[flow] *= RAISE;
            if goal[flow] >= demands[flow] || search.reach(&raised)?.is_none() {
                held.push(flow);
            }
        }
        // Flows that are each free alone may still hold each other back.
        for flow in if held.is_empty() { rising } else { held } {
            search.stopped[flow] = Some(goal[flow]);
        }
    }
    Ok(bench.trial(&search.best.rates, FINAL_SEED, 2)?.goodputs)
}

impl Search<'_> {
    fn goal(&self, level: f64) -> Vec<f64> {
        let flows = self.stopped.iter().zip(&self.weights);
        flows
            .map(|(stopped, weight)| stopped.unwrap_or(weight * level))
            .collect()
    }

    /// A trial that gives these goodputs. A flow that sends all it has need get no more.
    fn reach(&self, goal: &[f64]) -> Result<Option<Trial>> {
        let (mut trial, demands) = (self.best.clone(), self.bench.demands());
        let scenario = &self.bench.scenario;
        let measured_s = f64::from(scenario.duration_s - scenario.warmup_s);
        // Where a trial ends decides whether its last packet counts.
        let one_packet = |flow: usize| 8e-6 * f64::from(scenario.flows[flow].payload) / measured_s;
        for _ in 0..TRIES {
            let rate = |flow: usize| {
                let arriving = trial.goodputs[flow] / trial.rates[flow];
                goal[flow] / arriving.clamp(0.1, 1.0)
            };
            let rates: Vec<_> = (0..goal.len()).map(rate).collect();
            trial = self.bench.trial(&rates, SEARCH_SEED, 1)?;
            let share = |flow: usize| {
                (trial.goodputs[flow] + one_packet(flow)) / goal[flow].min(REACHED * demands[flow])
            };
            match (0..goal.len()).map(share).fold(f64::INFINITY, f64::min) {
                lowest if lowest >= REACHED => return Ok(Some(trial)),
                lowest if lowest < HOPELESS => break,
                _ => {}
            }
        }
        Ok(None)
    }

    fn highest_level(&mut self, mut level: f64) -> Result<f64> {
        let lightest = self.weights.iter().copied().fold(f64::INFINITY, f64::min);
        let ceiling = link_mbps(&self.bench.scenario).1 / lightest;
        // A light load's few packets can miss a goal by chance, so two misses do not end the climb.
        let (mut next, mut misses) = (level, 0);
        while misses < 3 && next < ceiling {
            next *= COARSE_STEP;
            match self.reach(&self.goal(next))? {
                Some(trial) => (self.best, level, misses) = (trial, next, 0),
                None => misses += 1,
            }
        }
        for halvings in 1..=BISECTIONS {
            let higher = level * COARSE_STEP.powf(0.5f64.powi(halvings));
            if let Some(trial) = self.reach(&self.goal(higher))? {
                (self.best, level) = (trial, higher);
            }
        }
        Ok(level)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use meshpace_formats::Scenario;

    #[test]
    fn a_flow_out_of_earshot_rises_past_the_others() {
        let text = "phy = 'b'\nduration_s = 10\n\
            node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }, { name = 'e' }]\n\
            link = [{ between = ['a', 'b'], mbps = 2 }, { between = ['a', 'c'], mbps = 2 }, { between = ['d', 'e'], mbps = 2 }]\n\
            flow = [{ name = 'x', kind = 'udp', path = ['a', 'b'] }, { name = 'y', kind = 'udp', path = ['a', 'c'] }, { name = 'z', kind = 'udp', path = ['d', 'e'] }]";
        let bench = Bench::steady(&Scenario::parse("test", text).unwrap(), 0);
        let (rates, alone) = (optimum(&bench).unwrap(), bench.alone(2).unwrap());
        for (rate, share) in rates.iter().zip([0.5, 0.5, 1.0]) {
            assert!((rate / alone / share - 1.0).abs() < 0.03, "{rates:?}");
        }
    }
}
