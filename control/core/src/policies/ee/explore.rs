//! Algorithm 1 as the search of the gateway's experiment.
//!
//! It works on the logarithms of the rates, where the gradient of proportional fairness raises all
//! alike and a level set is a plane. TCP never delivers exactly its limit, so an allocation counts
//! as carried if it delivers a higher utility than the stable one.

use fastrand::Rng;

use super::search::gaussian;
use crate::{
    coordination::sharing::{
        Plan, Refinement,
        demand::{self, Demands, Shares},
        tuning::{FILLS, LEAST_STRIDE, SMALL_SHARE, STRIDE},
    },
    units::Utility,
};

/// Under five packets a second TCP times out, and its flow seems to have gone.
const LEAST_RATE: f64 = 60e3;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Enhance,
    Explore,
    /// The stable allocation is measured again.
    Retest,
}

struct Explore {
    /// r, the best allocation so far, and what it delivers.
    stable: Plan,
    delivered: Shares,
    /// ρ, the allocation in force.
    candidate: Plan,
    phase: Phase,
    /// α, as the logarithm of a factor.
    step: f64,
}

pub(super) fn start(plan: Plan) -> Box<dyn Refinement> {
    Box::new(Explore {
        stable: plan.clone(),
        delivered: Shares::new(),
        candidate: plan,
        phase: Phase::Retest,
        step: STRIDE,
    })
}

impl Refinement for Explore {
    fn limits(&self, demands: &Demands, utility: Utility) -> Shares {
        let mut limits = self.candidate.limits(demands, utility);
        for (name, limit) in &mut limits {
            *limit = limit.max(LEAST_RATE.min(demands[name].alone / 16.0));
        }
        limits
    }

    fn wants_rts(&self) -> bool {
        self.candidate.rts
    }

    fn delivered(&self) -> &Shares {
        &self.delivered
    }

    fn step(&mut self, delivered: Shares, demands: &Demands, utility: Utility, rng: &mut Rng) {
        let is_comparable = delivered.keys().eq(self.delivered.keys());
        self.phase = match self.phase {
            _ if !is_comparable => {
                self.step = STRIDE;
                self.keep(delivered, demands, utility, Phase::Enhance)
            }
            Phase::Retest => {
                // It may have won by luck, which measuring it again takes back.
                let mean = |(name, new): (_, f64)| (name, new.midpoint(self.delivered[&name]));
                self.keep(
                    delivered.into_iter().map(mean).collect(),
                    demands,
                    utility,
                    Phase::Enhance,
                )
            }
            phase if self.is_carried(&delivered, demands, utility) => {
                self.step = (1.5 * self.step).min(STRIDE);
                self.keep(delivered, demands, utility, phase)
            }
            Phase::Enhance => Phase::Explore,
            Phase::Explore => {
                self.step = (self.step / 2.0).max(LEAST_STRIDE);
                Phase::Retest
            }
        };
        self.candidate = match self.phase {
            Phase::Enhance => self.stable.clone().scaled(self.step.exp()),
            Phase::Explore => self.draw(demands, utility, rng),
            Phase::Retest => self.stable.clone(),
        };
    }
}

impl Explore {
    fn is_carried(&self, delivered: &Shares, demands: &Demands, utility: Utility) -> bool {
        let gain = demand::gain(demands, utility, &self.delivered, delivered);
        gain > (self.step / 4.0).exp()
    }

    /// Makes the candidate the stable allocation, and goes on with `next`.
    fn keep(
        &mut self,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
        next: Phase,
    ) -> Phase {
        (self.stable, self.delivered) = (self.candidate.clone(), delivered);
        // A limit that holds nothing back could drift upwards unnoticed, and take long to return.
        for (name, limit) in self.stable.limits(demands, utility) {
            let usable = demands[&name].alone.max(self.delivered[&name]) / FILLS;
            *self.stable.factors.entry(name).or_insert(1.0) *= (usable / limit).min(1.0);
        }
        self.stable.simplify(demands);
        // More for all cannot help a flow that the others drown.
        if self.has_starved(demands, utility) {
            Phase::Explore
        } else {
            next
        }
    }

    fn has_starved(&self, demands: &Demands, utility: Utility) -> bool {
        let limits = self.stable.limits(demands, utility);
        demands.iter().any(|(name, demand)| {
            let rate = self.delivered[name];
            demand.is_starved_at(rate) || (demand.is_jammed && rate < SMALL_SHARE * limits[name])
        })
    }

    /// Algorithm 2: a random allocation whose utility is one step above the delivered one.
    fn draw(&self, demands: &Demands, utility: Utility, rng: &mut Rng) -> Plan {
        let mut plan = self.stable.clone();
        // The operator's rules fix the shares, and leave only their size to be found.
        for name in demands
            .keys()
            .filter(|_| !demand::has_rules(demands, utility))
        {
            *plan.factors.entry(*name).or_insert(1.0) *= (self.step * gaussian(rng)).exp();
        }
        let limits = plan.limits(demands, utility);
        let level = demand::gain(demands, utility, &limits, &self.delivered) * self.step.exp();
        // A flow that merely has little to send must not pull the others down with it.
        let deepest = if self.has_starved(demands, utility) {
            0.5
        } else {
            (-self.step).exp()
        };
        plan.scaled(level.max(deepest))
    }
}
