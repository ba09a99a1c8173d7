//! What the gateway asks of a search.

use std::f64::consts::TAU;

use fastrand::Rng;

use crate::units::Rate;

/// A busy flow as a search sees it. Rates are in bit/s.
#[derive(Clone, Debug)]
pub struct Competitor {
    /// Its weight in the utility.
    pub weight: f64,
    /// Its limit never goes below this.
    pub floor: f64,
    /// What its first link would carry alone, going by the PHY rate. Only a hint.
    pub link: Option<f64>,
    /// What arrived in the last slot.
    pub delivered: f64,
    /// Whether its limit held it back in that slot.
    pub held_back: bool,
    /// Its limit in that slot. The search replaces it with the next.
    pub limit: f64,
}

impl Default for Competitor {
    fn default() -> Self {
        Self {
            weight: 1.0,
            floor: Rate::MIN.0,
            link: None,
            delivered: 0.0,
            held_back: false,
            limit: f64::INFINITY,
        }
    }
}

/// A search for the best allocation in an unknown rate region. `feasible` says
/// whether the air carried all that the senders let through in the last slot.
pub trait Search {
    /// Starts again from what was delivered, as the flows are not those of the last slot.
    fn restart(&mut self, flows: &mut [Competitor], feasible: bool);
    /// Sets the next limits of the same flows, in the same order.
    fn step(&mut self, flows: &mut [Competitor], feasible: bool, rng: &mut Rng);
    /// What the present slot is for, in words.
    fn activity(&self) -> &'static str;
}

pub(super) fn set_limits(flows: &mut [Competitor], rates: &[f64]) {
    for (flow, rate) in flows.iter_mut().zip(rates) {
        flow.limit = rate.min(Rate::MAX.0).max(flow.floor);
    }
}

/// A draw from the standard normal distribution, by the Box–Muller transform.
pub(super) fn gaussian(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}
