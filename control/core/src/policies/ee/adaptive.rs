//! The scale-free search of the rounds.
//!
//! It keeps the paper's shape: enhance from the last stable allocation, explore the
//! level set when that fails, then halve the step. But steps are relative and grow
//! on success, and a failed step is not wasted: what the air did deliver is a point
//! on the region's edge, which may be kept and which shows the edge's slope.

use fastrand::Rng;

use super::{
    boundary::{Boundary, dot},
    search::{Competitor, Search, gaussian, set_limits},
};
use crate::units::Utility;

const FIRST_STEP: f64 = 0.16;
const MIN_STEP: f64 = 0.02;
const MAX_STEP: f64 = 1.0;
/// Draws from a level set before the step is halved.
const DRAWS: u32 = 1;
/// Failed steps after which the stable allocation is tested again.
const FAILURES_BEFORE_RETEST: u32 = 4;
/// The usual spread of a draw, in natural logarithms of a rate.
const NEAR_SPREAD: f64 = 0.15;
/// The spread of the rare draw that can leave a local optimum.
const FAR_SPREAD: f64 = 0.7;
const FAR_DRAW_CHANCE: f64 = 0.08;
/// The most that one flow's spread is widened.
const MAX_REACH: f64 = 3.0;
/// A point on the edge is kept at this part of itself, to be inside.
const BACK_OFF: f64 = 0.97;
/// One failed re-test leaves at least this much of the stable allocation.
const MAX_SHRINK: f64 = 0.6;
/// A slot that delivers under this part of the stable allocation puts it in doubt.
const DOUBT: f64 = 0.85;
/// The least gain for which the fitted slope is followed.
const WORTHWHILE: f64 = 1.01;
const MIN_TRUST: f64 = 0.125;
/// The most that following the slope changes one rate in one slot.
const MAX_SLIDE: f64 = 8.0;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Along the fitted edge, towards its best point.
    Slide,
    /// Every rate up by the step.
    Enhance,
    Explore(u32),
    Retest,
}

/// The search of the rounds, unless the preset is the paper's.
pub struct AdaptiveSearch {
    utility: Utility,
    boundary: Boundary,
    /// The best allocation known to be carried.
    stable: Vec<f64>,
    step: f64,
    /// How much of the way to the fitted optimum a slide goes.
    trust: f64,
    phase: Phase,
    failures: u32,
}

impl AdaptiveSearch {
    /// A search that maximises `utility`.
    pub fn new(utility: Utility) -> Self {
        Self {
            utility,
            boundary: Boundary::default(),
            stable: Vec::new(),
            step: FIRST_STEP,
            trust: 1.0,
            phase: Phase::Enhance,
            failures: 0,
        }
    }

    fn worth(&self, flows: &[Competitor], rates: &[f64]) -> f64 {
        self.utility.equivalent_rate(
            flows
                .iter()
                .zip(rates)
                .map(|(flow, rate)| (flow.weight, rate.max(flow.floor))),
        )
    }

    /// The best point of the fitted plane through the stable allocation, or part of the way there.
    fn slide(&self, flows: &[Competitor]) -> Option<Vec<f64>> {
        let costs = &self.boundary.costs;
        // The optimum gives each flow (w/c)^(1/α). Total throughput is the limit of small α.
        let logs = || {
            flows
                .iter()
                .zip(costs)
                .map(|(flow, cost)| (flow.weight / cost).ln() / self.utility.alpha.max(0.05))
        };
        let highest = logs().fold(f64::MIN, f64::max);
        // Room that the plane shows beyond the stable allocation is taken too.
        let room = self
            .boundary
            .load(&self.stable)
            .map_or(1.0, |load| (BACK_OFF / load).max(1.0));
        let load = dot(costs, &self.stable) * room.powf(self.trust);
        let onto_plane = |point: Vec<f64>| scaled(&point, load / dot(costs, &point));
        let best = onto_plane(logs().map(|log| (log - highest).exp()).collect());
        let towards = |(from, to): (&f64, &f64)| {
            from * (to / from)
                .clamp(1.0 / MAX_SLIDE, MAX_SLIDE)
                .powf(self.trust)
        };
        let point = onto_plane(self.stable.iter().zip(&best).map(towards).collect());
        let point: Vec<f64> = point
            .iter()
            .zip(flows)
            .map(|(rate, flow)| rate.max(flow.floor))
            .collect();
        let point = onto_plane(point);
        (self.worth(flows, &point) > WORTHWHILE * self.worth(flows, &self.stable)).then_some(point)
    }

    /// A random point that is worth as much as the last enhance step.
    fn sample_level_set(&self, flows: &[Competitor], rng: &mut Rng) -> Vec<f64> {
        let spread = if rng.f64() < FAR_DRAW_CHANCE {
            FAR_SPREAD
        } else {
            NEAR_SPREAD
        };
        // A flow that adds little to the utility is moved further, or its cost is never learned.
        let stake =
            |(flow, rate): (&Competitor, &f64)| flow.weight * rate.powf(1.0 - self.utility.alpha);
        let stakes: Vec<f64> = flows.iter().zip(&self.stable).map(stake).collect();
        let mean_stake = stakes.iter().sum::<f64>() / stakes.len() as f64;
        let draw = |(rate, stake): (&f64, f64)| {
            let reach = (mean_stake / stake).sqrt().clamp(1.0, MAX_REACH);
            rate * (reach * spread * gaussian(rng)).exp()
        };
        let point: Vec<f64> = self.stable.iter().zip(stakes).map(draw).collect();
        scaled(
            &point,
            (1.0 + self.step) * self.worth(flows, &self.stable) / self.worth(flows, &point),
        )
    }

    fn enhance(&mut self, flows: &mut [Competitor], may_slide: bool) {
        let slide = may_slide.then(|| self.slide(flows)).flatten();
        self.phase = if slide.is_some() {
            Phase::Slide
        } else {
            Phase::Enhance
        };
        set_limits(
            flows,
            &slide.unwrap_or_else(|| scaled(&self.stable, 1.0 + self.step)),
        );
    }

    fn retest(&mut self, flows: &mut [Competitor]) {
        (self.phase, self.failures) = (Phase::Retest, 0);
        set_limits(flows, &self.stable);
    }

    fn after_success(&mut self, flows: &mut [Competitor]) {
        // A flow that left part of its limit unused has proved no more than it sent or had.
        let proved = |(flow, stable): (&Competitor, &f64)| {
            if flow.held_back {
                flow.limit
            } else {
                flow.delivered.max(*stable).min(flow.limit)
            }
        };
        let proved: Vec<f64> = flows.iter().zip(&self.stable).map(proved).collect();
        let complete = flows.iter().all(|flow| flow.held_back);
        if self.worth(flows, &proved) > self.worth(flows, &self.stable) {
            self.boundary.include(&proved);
            self.stable = proved;
            self.failures = 0;
        }
        match self.phase {
            Phase::Slide if complete => self.trust = (2.0 * self.trust).min(1.0),
            Phase::Enhance | Phase::Explore(_) if complete => {
                self.step = (2.0 * self.step).min(MAX_STEP)
            }
            _ => {}
        }
        self.enhance(flows, complete || self.phase != Phase::Slide);
    }

    fn after_failure(&mut self, flows: &mut [Competitor], rng: &mut Rng) {
        let edge: Vec<f64> = flows
            .iter()
            .map(|flow| flow.delivered.max(flow.floor))
            .collect();
        let inside: Vec<f64> = flows
            .iter()
            .zip(&edge)
            .map(|(flow, x)| (x.min(flow.limit) * BACK_OFF).max(flow.floor))
            .collect();
        let gain = self.worth(flows, &inside) / self.worth(flows, &self.stable);
        if self.phase == Phase::Retest && gain < DOUBT {
            // The region itself has shrunk.
            self.boundary.forget_points();
            self.trust = 1.0;
        }
        self.boundary.add(edge);
        self.failures += 1;
        match self.phase {
            Phase::Retest => {
                // One slot's shares are noisy, so the shape stays and only the size follows.
                self.stable = scaled(&self.stable, gain.clamp(MAX_SHRINK, BACK_OFF));
                self.step = MIN_STEP;
                return if self.slide(flows).is_some() {
                    self.enhance(flows, true)
                } else {
                    self.retest(flows)
                };
            }
            _ if gain > WORTHWHILE => {
                self.stable = inside;
                self.step = (self.step / 4.0).max(MIN_STEP);
                return self.retest(flows);
            }
            Phase::Slide => self.trust = (self.trust / 2.0).max(MIN_TRUST),
            _ if gain < DOUBT => self.step = (self.step / 4.0).max(MIN_STEP),
            Phase::Explore(DRAWS..) => self.step = (self.step / 2.0).max(MIN_STEP),
            Phase::Enhance | Phase::Explore(_) => {}
        }
        let draws = match self.phase {
            _ if gain < DOUBT || self.failures >= FAILURES_BEFORE_RETEST => {
                return self.retest(flows);
            }
            Phase::Enhance => 0,
            Phase::Explore(draws @ ..DRAWS) => draws,
            phase => return self.enhance(flows, phase != Phase::Slide),
        };
        self.phase = Phase::Explore(draws + 1);
        set_limits(flows, &self.sample_level_set(flows, rng));
    }
}

fn scaled(rates: &[f64], factor: f64) -> Vec<f64> {
    rates.iter().map(|rate| rate * factor).collect()
}

impl Search for AdaptiveSearch {
    fn restart(&mut self, flows: &mut [Competitor], feasible: bool) {
        let margin = if feasible { 1.0 } else { BACK_OFF };
        *self = Self {
            boundary: Boundary::new(flows),
            stable: flows
                .iter()
                .map(|flow| (flow.delivered * margin).max(flow.floor))
                .collect(),
            ..Self::new(self.utility)
        };
        if feasible || self.slide(flows).is_some() {
            self.enhance(flows, true)
        } else {
            self.retest(flows)
        }
    }

    fn step(&mut self, flows: &mut [Competitor], feasible: bool, rng: &mut Rng) {
        if self.boundary.follow_links(flows) {
            self.trust = 1.0;
        }
        if feasible {
            self.after_success(flows)
        } else {
            self.after_failure(flows, rng)
        }
    }

    fn activity(&self) -> &'static str {
        match self.phase {
            Phase::Slide | Phase::Enhance => "enhancing",
            Phase::Explore(_) => "exploring",
            Phase::Retest => "re-testing the stable allocation",
        }
    }
}
