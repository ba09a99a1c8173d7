//! The bulk flows that share the air, and the model that says how they should share it.

use std::collections::BTreeMap;

use meshpace_common::Nanos;

use super::tuning::*;
use crate::units::{FlowName, Rate, Utility};

/// Total throughput has no single best sharing, so it is approached with this α.
const LEAST_ALPHA: f64 = 0.1;

/// A rate in bit/s for each flow.
pub(crate) type Shares = BTreeMap<FlowName, f64>;
pub(crate) type Demands = BTreeMap<FlowName, Demand>;

/// One bulk flow. Rates are in bit/s.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Demand {
    pub weight: f64,
    /// The operator's bounds.
    pub floor: f64,
    pub ceiling: f64,
    /// What its path would carry with the air to itself.
    pub alone: f64,
    /// What reached its far end lately.
    pub delivered: f64,
    /// The moment from which that was measured.
    pub measured_from: Nanos,
    /// It keeps sending what the air cannot carry.
    pub floods: bool,
    /// A radio on its path gives up frames, or has never been heard from.
    pub is_jammed: bool,
    /// One of its TCP connections has timed out.
    pub stalls: bool,
}

impl Demand {
    /// Whether `rate` leaves it far under what it needs.
    pub fn is_starved_at(&self, rate: f64) -> bool {
        let needed = STARVED.min(self.alone * SMALL_SHARE * SMALL_SHARE);
        self.struggles() && rate < needed
    }

    /// Whether it wants more than gets past the frames that its path loses.
    pub fn struggles(&self) -> bool {
        self.is_jammed && (self.stalls || self.floods)
    }
}

/// The share of the air that the flows take at these rates. Where radios are far enough apart to
/// send at once, it passes 1.
pub(crate) fn airtime(demands: &Demands, rates: &Shares) -> f64 {
    let each = rates
        .iter()
        .filter_map(|(name, rate)| Some(rate / demands.get(name)?.alone));
    each.sum()
}

/// The rates with the highest utility that take `budget` of the air, if all radios hear each other.
pub(crate) fn fair_shares(demands: &Demands, utility: Utility, budget: f64) -> Shares {
    let alpha = utility.alpha.max(LEAST_ALPHA);
    let fastest = demands
        .values()
        .map(|demand| demand.alone)
        .fold(1.0, f64::max);
    let claim = |demand: &Demand| (demand.weight * demand.alone / fastest).powf(1.0 / alpha);
    let claims: Vec<_> = demands.values().map(|each| (each, claim(each))).collect();
    let rates = |level: f64| {
        let rate = move |&(demand, claim): &(&Demand, f64)| {
            (level * claim).min(demand.ceiling).max(demand.floor)
        };
        claims.iter().map(rate)
    };
    // The level's logarithm is found by halving, as floors and ceilings bend the sum.
    let (mut low, mut high) = (-100.0, 100.0_f64);
    for _ in 0..20 {
        let middle = (low + high) / 2.0;
        let each = rates(middle.exp()).zip(&claims);
        let airtime: f64 = each.map(|(rate, (demand, _))| rate / demand.alone).sum();
        if airtime > budget {
            high = middle;
        } else {
            low = middle;
        }
    }
    demands.keys().copied().zip(rates(low.exp())).collect()
}

/// How many times better `new` is than `old`, over the flows that both have.
pub(crate) fn gain(demands: &Demands, utility: Utility, old: &Shares, new: &Shares) -> f64 {
    let rates = |(name, demand)| Some((demand, [*old.get(name)?, *new.get(name)?]));
    let both: Vec<(&Demand, _)> = demands.iter().filter_map(rates).collect();
    let worth = |which: usize| {
        let rates = (both.iter()).map(|(demand, rates)| (demand, rates[which].max(NOTHING)));
        let unmet: f64 = rates
            .clone()
            .map(|(demand, rate)| (rate.max(Rate::MIN.0) / demand.floor).min(1.0))
            .product();
        // A minimum rate comes before fairness.
        unmet.powi(4) * utility.equivalent_rate(rates.map(|(demand, rate)| (demand.weight, rate)))
    };
    Some(worth(1) / worth(0))
        .filter(|gain| gain.is_finite())
        .unwrap_or(1.0)
}

/// Whether the operator has said how the air is to be shared.
pub(crate) fn has_rules(demands: &Demands, utility: Utility) -> bool {
    let ruled = |demand: &Demand| demand.weight != 1.0 || demand.floor > Rate::MIN.0;
    utility != Utility::PROPORTIONAL || demands.values().any(ruled)
}
