//! Weighted max-min fairness under linear constraints, by progressive filling.

use crate::units::Rate;

/// What a flow asks for, in bit/s.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub weight: f64,
    pub least: f64,
    pub most: f64,
}

/// Flows that share one radio's neighbourhood.
#[derive(Clone, Debug)]
pub(super) struct Constraint {
    /// Each flow's index, and the share of airtime that 1 bit/s of it takes there.
    pub costs: Vec<(usize, f64)>,
    /// The share of airtime that they may take together.
    pub budget: f64,
}

impl Claim {
    fn at(&self, level: f64) -> f64 {
        (self.weight * level).max(self.least).min(self.most)
    }
}

impl Constraint {
    fn used(&self, rate: impl Fn(usize) -> f64) -> f64 {
        self.costs
            .iter()
            .map(|&(flow, cost)| cost * rate(flow))
            .sum()
    }
}

/// Each flow's limit. One that wants less than its share may still rise to it.
pub(super) fn limits(claims: &[Claim], constraints: &[Constraint]) -> Vec<f64> {
    let rates = fill(claims, constraints);
    let mut limits = vec![Rate::MAX.0; claims.len()];
    for constraint in constraints {
        let slack = (constraint.budget - constraint.used(|flow| rates[flow])).max(0.0);
        let levels = constraint
            .costs
            .iter()
            .map(|&(flow, _)| rates[flow] / claims[flow].weight);
        let top = levels.fold(0.0, f64::max);
        for &(flow, cost) in &constraint.costs {
            let share = (top * claims[flow].weight).max(rates[flow] + slack / cost);
            limits[flow] = limits[flow].min(share);
        }
    }
    let limit = |flow: usize| {
        if rates[flow] < claims[flow].most {
            rates[flow]
        } else {
            limits[flow]
        }
    };
    (0..claims.len()).map(limit).collect()
}

/// Raises all flows together, and stops those of each constraint as it fills.
fn fill(claims: &[Claim], constraints: &[Constraint]) -> Vec<f64> {
    let mut stopped: Vec<Option<f64>> = vec![None; claims.len()];
    loop {
        let fits = |constraint: &Constraint, level: f64| {
            let rate = |flow: usize| stopped[flow].unwrap_or_else(|| claims[flow].at(level));
            constraint.used(rate) <= constraint.budget
        };
        let (mut level, mut tightest) = (Rate::MAX.0, None);
        for constraint in constraints {
            let open = constraint
                .costs
                .iter()
                .any(|&(flow, _)| stopped[flow].is_none());
            if open && !fits(constraint, level) {
                let mut low = 1f64;
                for _ in 0..24 {
                    let middle = (low * level).sqrt();
                    *(if fits(constraint, middle) {
                        &mut low
                    } else {
                        &mut level
                    }) = middle;
                }
                (level, tightest) = (low, Some(constraint));
            }
        }
        let Some(constraint) = tightest else {
            let rates = stopped.iter().zip(claims);
            return rates
                .map(|(rate, claim)| rate.unwrap_or(claim.at(level)))
                .collect();
        };
        for &(flow, _) in &constraint.costs {
            stopped[flow].get_or_insert(claims[flow].at(level));
        }
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    fn claim(weight: f64, least: f64, most: f64) -> Claim {
        Claim {
            weight,
            least,
            most,
        }
    }

    #[test]
    fn weights_minimums_and_light_flows_share_one_cell() {
        let claims = [
            claim(4.0, 0.0, f64::INFINITY),
            claim(1.0, 0.0, f64::INFINITY),
            claim(1.0, 3e6, f64::INFINITY),
            claim(1.0, 0.0, 0.5e6),
        ];
        let cell = Constraint {
            costs: (0..4).map(|flow| (flow, 1.0 / 8.5e6)).collect(),
            budget: 1.0,
        };
        let mbps = limits(&claims, &[cell])
            .into_iter()
            .map(|bps| (bps / 1e4).round() / 100.0);
        assert_eq!(mbps.collect::<Vec<_>>(), [4.0, 1.0, 3.0, 3.0]);
    }

    #[test]
    fn every_flow_has_a_full_constraint_in_which_no_other_gets_more() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let flows = rng.usize(1..12);
            let claims = (0..flows).map(|_| claim(0.5 + 4.0 * rng.f64(), 0.0, f64::INFINITY));
            let claims: Vec<_> = claims.collect();
            let mut constraint = |own| Constraint {
                costs: (0..flows)
                    .map(|flow| (flow == own || rng.bool(), (flow, 1e-8 + 1e-6 * rng.f64())))
                    .filter_map(|(near, cost)| near.then_some(cost))
                    .collect(),
                budget: 0.1 + rng.f64(),
            };
            let constraints: Vec<_> = (0..flows).map(&mut constraint).collect();
            let rates = fill(&claims, &constraints);
            let load = |c: &Constraint| c.used(|flow| rates[flow]) / c.budget;
            let level = |flow: usize| rates[flow] / claims[flow].weight;
            assert!(constraints.iter().all(|c| load(c) <= 1.0001));
            for flow in 0..flows {
                assert!(constraints.iter().any(|c| {
                    let mut members = c.costs.iter().map(|&(other, _)| other);
                    load(c) > 0.999
                        && members.clone().any(|other| other == flow)
                        && members.all(|other| level(other) <= 1.001 * level(flow))
                }));
            }
        }
    }
}
