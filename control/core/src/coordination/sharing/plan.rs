//! The limits that the model proposes, and how a policy improves on them.

use std::collections::BTreeMap;

use super::{
    demand::{self, Demands, Shares},
    tuning::*,
};
use crate::units::{FlowName, Utility};

/// Starts a refinement from a plan that has yet to be measured.
pub(crate) type Refine = fn(Plan) -> Box<dyn Refinement>;

/// A search for better limits than a plan's.
pub(crate) trait Refinement {
    /// The limits to enforce.
    fn limits(&self, demands: &Demands, utility: Utility) -> Shares;
    /// Whether all senders of bulk are to use RTS with them.
    fn wants_rts(&self) -> bool;
    /// Takes what those limits delivered, and chooses the next.
    fn step(
        &mut self,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
        rng: &mut fastrand::Rng,
    );
    /// What the best limits so far deliver.
    fn delivered(&self) -> &Shares;
}

/// A set of limits, in a form that outlasts changes of flows and link rates.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    /// The share of the air that the model hands out.
    pub budget: f64,
    /// All senders of bulk use RTS. A node that jams another cannot see the harm by itself.
    pub rts: bool,
    /// Factors for flows that have been found to hurt the others more or less than the model says.
    pub factors: BTreeMap<FlowName, f64>,
}

impl Plan {
    pub fn new(budget: f64, demands: &Demands) -> Self {
        Self {
            budget,
            rts: demands
                .values()
                .any(|demand| demand.stalls && demand.is_starved_at(demand.delivered)),
            factors: BTreeMap::new(),
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            budget: self.budget * factor,
            ..self
        }
    }

    /// Halves every limit but those of the flows that are starved at `delivered`.
    pub fn making_way(mut self, demands: &Demands, delivered: &Shares) -> Self {
        for (name, demand) in demands {
            if demand.is_starved_at(delivered[name]) {
                *self.factors.entry(*name).or_insert(1.0) *= 2.0;
            }
        }
        self.scaled(0.5)
    }

    pub fn limits(&self, demands: &Demands, utility: Utility) -> Shares {
        let mut shares = demand::fair_shares(demands, utility, self.budget);
        for ((name, share), demand) in shares.iter_mut().zip(demands.values()) {
            // TCP delivers a little less than its limit.
            let least = demand.floor / FILLS;
            *share = (*share * self.factors.get(name).unwrap_or(&1.0)).max(least);
        }
        shares
    }

    /// Forgets flows that have gone, and moves what all the others share into the budget.
    /// Factors only rise, so a new flow would otherwise start ever further behind.
    pub fn simplify(&mut self, demands: &Demands) {
        self.factors.retain(|name, _| demands.contains_key(name));
        if self.factors.len() == demands.len()
            && let Some(least) = self.factors.values().copied().reduce(f64::min)
        {
            self.budget *= least;
            self.factors
                .values_mut()
                .for_each(|factor| *factor /= least);
        }
    }
}
