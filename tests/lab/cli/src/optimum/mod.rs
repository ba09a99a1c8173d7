//! What runs are measured against, all found in `sim`: the optimum, and CAKE's best rates.

mod cache;
mod cake;
mod max_min;
pub mod phases;
mod prices;
mod search;
mod trial;

use anyhow::Result;
use cache::Cache;
use meshpace_formats::{OptimumMethod, RunSpec, Scenario, Window};
use std::path::PathBuf;
use trial::Bench;

pub struct Searches {
    cache: Cache,
}

impl Searches {
    /// Keeps what it finds in `directory`, if there is one.
    pub fn new(directory: Option<PathBuf>) -> Self {
        Self {
            cache: Cache::new(directory),
        }
    }

    /// Each flow's mean goodput at the optimum, while it runs within the window.
    pub fn optimal_rates(&self, scenario: &Scenario, window: Window) -> Result<Vec<Option<f64>>> {
        self.over_phases(scenario, window, |bench| match scenario.optimum {
            OptimumMethod::Search => self.cache.get("optimum", bench, || search::optimum(bench)),
            OptimumMethod::MaxMin => self.cache.get("max-min", bench, || max_min::optimum(bench)),
            OptimumMethod::Alone => Ok(equal_time(&self.alone(bench)?, &bench.demands())),
        })
    }

    /// Each flow's mean goodput when it sends all it can and has the mesh to itself.
    pub fn rates_alone(&self, scenario: &Scenario, window: Window) -> Result<Vec<Option<f64>>> {
        self.over_phases(scenario, window, |bench| self.alone(bench))
    }

    /// Gives a run the rates at which CAKE reaches the highest fair rate.
    pub fn tune_cake(&self, scenario: &Scenario, spec: &mut RunSpec) -> Result<()> {
        let bench = match phases::split(scenario, scenario.summary_window())[..] {
            [steady] => Bench::steady(scenario, steady.from_s),
            _ => Bench::whole(scenario),
        };
        let roles = cake::Roles::of(scenario);
        // The cache keeps plain numbers, so 0 stands for a radio that is not shaped.
        let stored = self.cache.get(&format!("cake {roles:?}"), &bench, || {
            let rates = cake::best_rates(&bench, roles)?.into_iter();
            Ok(rates.map(Option::unwrap_or_default).collect())
        })?;
        let rates = stored.iter().map(|&mbps| (mbps > 0.0).then_some(mbps));
        let highest = rates.clone().flatten().reduce(f64::max);
        spec.cake_mbps = highest.or(Some(trial::link_mbps(scenario).1));
        spec.cake_radio_mbps = rates.collect();
        Ok(())
    }

    fn alone(&self, bench: &Bench) -> Result<Vec<f64>> {
        self.cache.get("alone", bench, || {
            (0..bench.bulk.len())
                .map(|flow| bench.alone(flow))
                .collect()
        })
    }

    /// Averages, for each flow, what `rates` gives for the phases in which it runs.
    fn over_phases(
        &self,
        scenario: &Scenario,
        window: Window,
        rates: impl Fn(&Bench) -> Result<Vec<f64>>,
    ) -> Result<Vec<Option<f64>>> {
        let mut sums = vec![(0.0, 0.0); scenario.flows.len()];
        for phase in phases::split(scenario, window) {
            let bench = Bench::steady(scenario, phase.from_s);
            if bench.bulk.is_empty() {
                continue;
            }
            let seconds = f64::from(phase.to_s - phase.from_s);
            for (&flow, rate) in bench.bulk.iter().zip(rates(&bench)?) {
                sums[flow] = (sums[flow].0 + rate * seconds, sums[flow].1 + seconds);
            }
        }
        Ok(sums
            .into_iter()
            .map(|(sum, seconds)| (seconds > 0.0).then(|| sum / seconds))
            .collect())
    }
}

/// Shares the time equally. What a flow does not need goes to the others.
fn equal_time(alone: &[f64], demands: &[f64]) -> Vec<f64> {
    let need = |flow: usize| {
        if alone[flow] > 0.0 {
            demands[flow] / alone[flow]
        } else {
            0.0
        }
    };
    let mut order: Vec<_> = (0..alone.len()).collect();
    order.sort_by(|&a, &b| need(a).total_cmp(&need(b)));
    let (mut rates, mut time_left) = (vec![0.0; alone.len()], 1.0);
    for (served, &flow) in order.iter().enumerate() {
        let share = need(flow).min(time_left / (alone.len() - served) as f64);
        rates[flow] = share * alone[flow];
        time_left -= share;
    }
    rates
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_that_a_light_flow_leaves_goes_to_the_others() {
        let rates = equal_time(&[1.0, 8.0, 4.0, 0.0], &[f64::INFINITY, 2.0, 9.0, 1.0]);
        assert_eq!(rates, [0.375, 2.0, 1.5, 0.0]);
    }
}
