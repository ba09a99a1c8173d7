//! Holds a scenario's runs against its targets.

use crate::figures::{View, ratio};
use crate::optimum::Searches;
use anyhow::Result;
use meshpace_formats::{Engine, Figure, Policy, RunResult, Scenario, Target, Window};
use serde::Serialize;

/// How far the two engines' fair rates may differ.
const ENGINE_TOLERANCE: f64 = 0.1;

/// The runs of one scenario in one engine, among others.
#[derive(Clone, Copy)]
pub struct Runs<'a> {
    pub scenario: &'a Scenario,
    pub results: &'a [RunResult],
    pub engine: Engine,
    pub seeds: &'a [u64],
}

#[derive(Serialize)]
pub struct Check {
    pub scenario: String,
    pub policy: Policy,
    /// The figure, in words.
    pub figure: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// One for each seed; null where there was nothing to measure.
    pub values: Vec<Option<f64>>,
    pub median: Option<f64>,
    pub met: bool,
}

impl<'a> Runs<'a> {
    pub fn get(&self, policy: Policy, seed: u64) -> Option<&'a RunResult> {
        let wanted = (&self.scenario.name, self.engine, policy, seed);
        self.results
            .iter()
            .find(|run| (&run.scenario, run.engine, run.policy, run.seed) == wanted)
    }

    /// The median over the seeds of something in the results.
    pub fn median(
        &self,
        policy: Policy,
        figure: impl Fn(&RunResult) -> Option<f64>,
    ) -> Option<f64> {
        median(&self.values(policy, figure), f64::NEG_INFINITY)
    }

    /// The same for a figure of which less is better.
    pub fn median_cost(
        &self,
        policy: Policy,
        figure: impl Fn(&RunResult) -> Option<f64>,
    ) -> Option<f64> {
        median(&self.values(policy, figure), f64::INFINITY)
    }

    fn values(
        &self,
        policy: Policy,
        figure: impl Fn(&RunResult) -> Option<f64>,
    ) -> Vec<Option<f64>> {
        let value = |&seed: &u64| figure(self.get(policy, seed)?);
        self.seeds.iter().map(value).collect()
    }

    pub fn check(&self, target: &Target, searches: &Searches) -> Result<Check> {
        let values = self
            .seeds
            .iter()
            .map(|&seed| self.worst_stretch(target, seed, searches));
        Ok(self.judge(
            target.policy,
            describe(target, self.scenario),
            target.min,
            target.max,
            values.collect::<Result<_>>()?,
        ))
    }

    pub fn check_against_sim(&self, policy: Policy) -> Check {
        let fair_rate = |engine| Self { engine, ..*self }.median(policy, |run| run.fair_rate_mbps);
        let values = vec![ratio(fair_rate(Engine::Sim), fair_rate(Engine::Vm))];
        let (min, max) = (Some(1.0 - ENGINE_TOLERANCE), Some(1.0 + ENGINE_TOLERANCE));
        self.judge(
            policy,
            "fair_rate_mbps, sim over vm".into(),
            min,
            max,
            values,
        )
    }

    fn judge(
        &self,
        policy: Policy,
        figure: String,
        min: Option<f64>,
        max: Option<f64>,
        values: Vec<Option<f64>>,
    ) -> Check {
        let median = median(
            &values,
            if min.is_some() {
                f64::NEG_INFINITY
            } else {
                f64::INFINITY
            },
        );
        let met = margin(median, min, max) >= 0.0;
        Check {
            scenario: self.scenario.name.clone(),
            policy,
            figure,
            min,
            max,
            values,
            median,
            met,
        }
    }

    /// The value that comes closest to missing the target, over every stretch of `every_s`.
    fn worst_stretch(
        &self,
        target: &Target,
        seed: u64,
        searches: &Searches,
    ) -> Result<Option<f64>> {
        let Window { from_s, to_s } = target.window;
        let length = target.every_s.unwrap_or(to_s - from_s);
        let stretches = (from_s..=to_s - length).map(|from_s| Window {
            from_s,
            to_s: from_s + length,
        });
        let values = stretches
            .map(|window| self.value(target, seed, window, searches))
            .collect::<Result<Vec<_>>>()?;
        let margin = |value: &Option<f64>| margin(*value, target.min, target.max);
        Ok(values
            .into_iter()
            .min_by(|a, b| margin(a).total_cmp(&margin(b)))
            .flatten())
    }

    fn value(
        &self,
        target: &Target,
        seed: u64,
        window: Window,
        searches: &Searches,
    ) -> Result<Option<f64>> {
        let measure = |policy, flow| match self.get(policy, seed) {
            Some(result) => View {
                scenario: self.scenario,
                result,
                window,
            }
            .figure(target.figure, flow, target.node, searches),
            None => Ok(None),
        };
        let value = measure(target.policy, target.flow)?;
        if target.against.is_none() && target.against_flow.is_none() {
            return Ok(value);
        }
        let other = measure(
            target.against.unwrap_or(target.policy),
            target.against_flow.or(target.flow),
        )?;
        // Anything is far more than nothing.
        Ok(ratio(
            value,
            other.map(|other| if other == 0.0 { 1e-9 } else { other }),
        ))
    }
}

/// How far inside its bounds a value is. Negative is a miss.
fn margin(value: Option<f64>, min: Option<f64>, max: Option<f64>) -> f64 {
    let (min, max) = (
        min.unwrap_or(f64::NEG_INFINITY),
        max.unwrap_or(f64::INFINITY),
    );
    value.map_or(f64::NEG_INFINITY, |value| (value - min).min(max - value))
}

/// A missing value counts as `worst`.
pub fn median(values: &[Option<f64>], worst: f64) -> Option<f64> {
    let mut values: Vec<_> = values.iter().map(|value| value.unwrap_or(worst)).collect();
    values.sort_by(f64::total_cmp);
    let middle = (values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0;
    middle.is_finite().then_some(middle)
}

fn describe(target: &Target, scenario: &Scenario) -> String {
    let key = |figure: Figure| {
        serde_json::json!(figure)
            .as_str()
            .unwrap_or_default()
            .to_owned()
    };
    let flow = |index: usize| &scenario.flows[index].name;
    let Window { from_s, to_s } = target.window;
    let parts = [
        Some(key(target.figure)),
        target.flow.map(|index| format!(" of {}", flow(index))),
        target
            .node
            .map(|node| format!(" at {}", scenario.nodes[node].name)),
        target
            .against_flow
            .map(|index| format!(" over {}", flow(index))),
        target.against.map(|policy| format!(" over {policy}")),
        (target.window != scenario.summary_window()).then(|| format!(", {from_s}-{to_s} s")),
        target
            .every_s
            .map(|seconds| format!(", in any {seconds} s")),
    ];
    parts.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_with_nothing_to_measure_counts_against_the_target() {
        assert_eq!(
            median(&[Some(3.0), None, Some(1.0)], f64::INFINITY),
            Some(3.0)
        );
        assert_eq!(
            median(&[Some(3.0), None, Some(1.0)], f64::NEG_INFINITY),
            Some(1.0)
        );
        assert_eq!(median(&[Some(3.0), None, None], f64::INFINITY), None);
        assert!(margin(None, Some(0.0), None) < 0.0);
    }

    #[test]
    fn the_nearer_bound_gives_the_margin() {
        assert_eq!(margin(Some(1.5), Some(1.0), Some(4.0)), 0.5);
        assert_eq!(margin(Some(5.0), Some(1.0), Some(4.0)), -1.0);
        assert_eq!(margin(Some(5.0), None, Some(7.0)), 2.0);
    }
}
