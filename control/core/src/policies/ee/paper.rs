//! Algorithms 1 and 2 as published, with the constants of the paper's §5.1.
//! Rates here are in packets a second.

use fastrand::Rng;
use meshpace_common::{Nanos, SECOND};

use super::search::{Competitor, Search, gaussian, set_limits};
use crate::units::Utility;

const PACKET_BITS: f64 = 12_000.0;
/// α, the length of a gradient step.
const STEP: f64 = 5.0;
/// T, the draws from one level set.
const DRAWS: u32 = 2;
/// δ, the margin of the feasibility test.
const MARGIN: f64 = 8.0;
/// Failed explore phases after which the stable allocation is tested again.
const FAILURES_BEFORE_RETEST: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Enhance,
    Explore(u32),
    Retest,
}

/// The search of `preset = "paper"`.
pub struct PaperSearch {
    utility: Utility,
    /// r, the last allocation found feasible.
    stable: Vec<f64>,
    /// g, the last gradient step, which fixes the level set.
    ascent: Vec<f64>,
    phase: Phase,
    failures: u32,
}

impl PaperSearch {
    pub(super) const SLOT: Nanos = 5 * SECOND;

    /// A search that maximises `utility`.
    pub fn new(utility: Utility) -> Self {
        Self {
            utility,
            stable: Vec::new(),
            ascent: Vec::new(),
            phase: Phase::Enhance,
            failures: 0,
        }
    }

    /// Line 12.
    fn enhance_from(&mut self, flows: &mut [Competitor], rate: fn(&Competitor) -> f64) {
        self.stable = flows.iter().map(|flow| rate(flow) / PACKET_BITS).collect();
        let gradient = || {
            flows
                .iter()
                .zip(&self.stable)
                .map(|(flow, r)| flow.weight * self.utility.slope(r + 1.0))
        };
        let norm = gradient().map(|slope| slope * slope).sum::<f64>().sqrt();
        self.ascent = self
            .stable
            .iter()
            .zip(gradient())
            .map(|(r, slope)| r + STEP * slope / norm)
            .collect();
        (self.phase, self.failures) = (Phase::Enhance, 0);
        allocate(flows, &self.ascent);
    }

    /// Equation 1's ln(x + 1), and its like for other α: zero at rate zero.
    fn worth(&self, flow: &Competitor, rate: f64) -> f64 {
        flow.weight * (self.utility.value(rate + 1.0) - self.utility.value(1.0))
    }

    fn rate_worth(&self, flow: &Competitor, worth: f64) -> f64 {
        (self
            .utility
            .inverse(worth / flow.weight + self.utility.value(1.0))
            - 1.0)
            .max(0.0)
    }

    /// Algorithm 2: all flows but one are drawn around g, and that one restores the level.
    fn sample_level_set(&self, flows: &[Competitor], rng: &mut Rng) -> Vec<f64> {
        let dependent = rng.usize(..flows.len());
        let mut left: f64 = flows
            .iter()
            .zip(&self.ascent)
            .map(|(flow, g)| self.worth(flow, *g))
            .sum();
        let mut point = self.ascent.clone();
        for (index, flow) in flows
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != dependent)
        {
            point[index] = truncated_gaussian(rng, self.rate_worth(flow, left), self.ascent[index]);
            left -= self.worth(flow, point[index]);
        }
        point[dependent] = self.rate_worth(&flows[dependent], left);
        // With α above 1 utility is bounded, and one flow may be unable to make up the rest.
        if point[dependent].is_finite() {
            point
        } else {
            self.ascent.clone()
        }
    }
}

/// A draw from [0, `upper`] around `mean`, with σ a third of the mean.
fn truncated_gaussian(rng: &mut Rng, upper: f64, mean: f64) -> f64 {
    let mut draws = (0..32).map(|_| mean + mean / 3.0 * gaussian(rng));
    draws
        .find(|draw| (0.0..=upper).contains(draw))
        .unwrap_or(mean.min(upper))
}

fn allocate(flows: &mut [Competitor], packet_rates: &[f64]) {
    set_limits(
        flows,
        &packet_rates
            .iter()
            .map(|rate| rate * PACKET_BITS)
            .collect::<Vec<_>>(),
    );
}

impl Search for PaperSearch {
    fn restart(&mut self, flows: &mut [Competitor], _feasible: bool) {
        self.enhance_from(flows, |flow| flow.delivered);
    }

    /// Uses the paper's own test of feasibility, on delivered rates alone.
    fn step(&mut self, flows: &mut [Competitor], _feasible: bool, rng: &mut Rng) {
        if flows
            .iter()
            .all(|flow| (flow.limit - flow.delivered).abs() < MARGIN * PACKET_BITS)
        {
            return self.enhance_from(flows, |flow| flow.limit);
        }
        let draws = match self.phase {
            Phase::Retest => return self.enhance_from(flows, |flow| flow.delivered),
            Phase::Enhance => 0,
            Phase::Explore(draws) => {
                self.failures += 1;
                draws
            }
        };
        if self.failures >= FAILURES_BEFORE_RETEST {
            self.phase = Phase::Retest;
            allocate(flows, &self.stable);
        } else if draws < DRAWS {
            self.phase = Phase::Explore(draws + 1);
            allocate(flows, &self.sample_level_set(flows, rng));
        } else {
            // Line 14.
            self.ascent
                .iter_mut()
                .zip(&self.stable)
                .for_each(|(g, r)| *g = f64::midpoint(*g, *r));
            self.phase = Phase::Enhance;
            allocate(flows, &self.ascent);
        }
    }

    fn activity(&self) -> &'static str {
        match self.phase {
            Phase::Enhance => "enhancing",
            Phase::Explore(_) => "exploring",
            Phase::Retest => "re-testing the stable allocation",
        }
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn samples_lie_on_the_level_set_and_spread_over_it() {
        let mut rng = Rng::with_seed(1);
        for alpha in [0.0, 0.5, 1.0] {
            let search = PaperSearch {
                ascent: vec![40.0, 200.0, 90.0],
                ..PaperSearch::new(Utility { alpha })
            };
            let flows = [1.0, 2.0, 1.0].map(|weight| Competitor {
                weight,
                ..Competitor::default()
            });
            let level = |point: &[f64]| {
                flows
                    .iter()
                    .zip(point)
                    .map(|(f, x)| search.worth(f, *x))
                    .sum::<f64>()
            };
            let points: Vec<_> = (0..500)
                .map(|_| search.sample_level_set(&flows, &mut rng))
                .collect();
            assert!(
                points
                    .iter()
                    .all(|point| (level(point) / level(&search.ascent) - 1.0).abs() < 1e-9)
            );
            assert!(
                points.iter().any(|point| point[0] < 25.0)
                    && points.iter().any(|point| point[0] > 55.0)
            );
        }
    }
}
