//! Maximises the utility under linear airtime bounds, by adjusting their prices.

use crate::units::{Rate, Utility};

const ITERATIONS: usize = 60;
/// Total throughput has no unique optimum, so it is approached with this α.
const MIN_ALPHA: f64 = 0.1;
/// The price of a slack bound stays within this factor of the highest, so it can recover.
const PRICE_RANGE: f64 = 1e-4;

/// A flow's claim on the air. Rates are in bit/s.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub weight: f64,
    pub floor: f64,
    /// The most it would send.
    pub demand: f64,
}

/// Σ costs·rates ≤ available.
#[derive(Clone, Debug)]
pub(super) struct Bound {
    pub costs: Vec<f64>,
    pub available: f64,
    /// Where the search starts, or 0; afterwards, where it ended.
    pub price: f64,
}

impl Bound {
    pub fn load(&self, claims: &[Claim], shares: &[f64]) -> f64 {
        self.costs
            .iter()
            .zip(claims)
            .zip(shares)
            .filter(|((cost, _), _)| **cost > 0.0)
            .map(|((cost, claim), share)| cost * share.min(claim.demand))
            .sum()
    }
}

/// Each flow's share: what it gets if it wants that much. One that no bound touches gets infinity.
pub(super) fn solve(utility: Utility, claims: &[Claim], bounds: &mut [Bound]) -> Vec<f64> {
    let alpha = utility.alpha.max(MIN_ALPHA);
    let mut shares = vec![f64::INFINITY; claims.len()];
    for bound in bounds.iter_mut().filter(|bound| !bound.price.is_normal()) {
        // The price at which the cheapest flow alone would fill it.
        let cheapest = bound
            .costs
            .iter()
            .copied()
            .filter(|cost| *cost > 0.0)
            .fold(1.0, f64::min);
        bound.price = (cheapest / bound.available).powf(alpha) / cheapest;
    }
    for _ in 0..ITERATIONS {
        share_out(alpha, claims, bounds, &mut shares);
        for bound in bounds.iter_mut() {
            let use_ratio = (bound.load(claims, &shares) / bound.available).clamp(0.5, 2.0);
            // With room for every demand the price would sink for ever.
            if use_ratio > 1.0
                || bound
                    .costs
                    .iter()
                    .zip(&shares)
                    .any(|(cost, share)| *cost > 0.0 && cost * share < 4.0 * bound.available)
            {
                bound.price *= use_ratio.powf(alpha);
            }
        }
        let highest = bounds.iter().map(|bound| bound.price).fold(0.0, f64::max);
        bounds.iter_mut().for_each(|bound| {
            bound.price = bound
                .price
                .max(PRICE_RANGE.powf(alpha.max(1.0)) * highest)
                .min(1e100)
        });
    }
    share_out(alpha, claims, bounds, &mut shares);
    trim(claims, bounds, &mut shares);
    shares
}

/// Prices of bounds that nearly coincide settle slowly. Until they have, no bound may be broken.
fn trim(claims: &[Claim], bounds: &[Bound], shares: &mut [f64]) {
    for bound in bounds {
        let excess = (bound.load(claims, shares) / bound.available).max(1.0);
        for ((share, claim), cost) in shares.iter_mut().zip(claims).zip(&bound.costs) {
            if *cost > 0.0 {
                *share = (*share / excess).max(claim.floor);
            }
        }
    }
}

/// Each flow takes the rate at which its marginal utility meets its price.
fn share_out(alpha: f64, claims: &[Claim], bounds: &[Bound], shares: &mut [f64]) {
    for (index, (claim, share)) in claims.iter().zip(shares).enumerate() {
        let price: f64 = bounds
            .iter()
            .map(|bound| bound.price * bound.costs[index])
            .sum();
        *share = if price > 0.0 {
            (claim.weight / price)
                .powf(1.0 / alpha)
                .min(Rate::MAX.0)
                .max(claim.floor)
        } else {
            f64::INFINITY
        };
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    fn hungry(weight: f64) -> Claim {
        Claim {
            weight,
            floor: 0.0,
            demand: f64::INFINITY,
        }
    }

    fn assert_solves(alpha: f64, claims: &[Claim], links: &[&[f64]], expected: &[f64]) {
        let bound = |links: &&[f64]| Bound {
            costs: links.iter().map(|mbit| 1e-6 / mbit).collect(),
            available: 1.0,
            price: 0.0,
        };
        let shares = solve(
            Utility { alpha },
            claims,
            &mut links.iter().map(bound).collect::<Vec<_>>(),
        );
        for (share, expected) in shares.iter().zip(expected) {
            assert!((share / 1e6 / expected - 1.0).abs() < 0.01, "{shares:?}");
        }
    }

    #[test]
    fn known_optima() {
        const FAR: f64 = f64::INFINITY;
        assert_solves(
            1.0,
            &[hungry(1.0), hungry(3.0)],
            &[&[1.0, 8.0]],
            &[0.25, 6.0],
        );
        assert_solves(
            2.0,
            &[hungry(1.0), hungry(1.0)],
            &[&[1.0, 9.0]],
            &[0.75, 2.25],
        );
        assert_solves(
            1.0,
            &[hungry(1.0), hungry(1.0), hungry(1.0)],
            &[&[30.0, 30.0, FAR], &[FAR, 30.0, 30.0]],
            &[20.0, 10.0, 20.0],
        );
        // A light flow's share is what the hungry one's is worth on its link.
        assert_solves(
            1.0,
            &[
                Claim {
                    demand: 1e5,
                    ..hungry(1.0)
                },
                hungry(1.0),
            ],
            &[&[1.0, 10.0]],
            &[0.9, 9.0],
        );
        assert_solves(
            1.0,
            &[
                Claim {
                    floor: 8e5,
                    ..hungry(1.0)
                },
                hungry(1.0),
            ],
            &[&[1.0, 10.0]],
            &[0.8, 2.0],
        );
    }

    #[test]
    fn random_problems_fill_a_bound_and_break_none() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let claims: Vec<_> = (0..rng.usize(1..12))
                .map(|_| hungry(0.5 + 4.0 * rng.f64()))
                .collect();
            let scale = 10f64.powf(-6.0 - 3.0 * rng.f64());
            let mut bounds: Vec<_> = (0..rng.usize(1..8))
                .map(|_| Bound {
                    costs: claims.iter().map(|_| scale * (0.05 + rng.f64())).collect(),
                    available: 0.3 + rng.f64(),
                    price: 0.0,
                })
                .collect();
            let utility = Utility {
                alpha: [0.0, 1.0, 2.0][rng.usize(..3)],
            };
            // The second call starts from the first one's prices, as every round does.
            solve(utility, &claims, &mut bounds);
            let shares = solve(utility, &claims, &mut bounds);
            let fullest = bounds
                .iter()
                .map(|bound| bound.load(&claims, &shares) / bound.available)
                .fold(0.0, f64::max);
            assert!(
                (0.99..1.02).contains(&fullest),
                "{fullest} with {utility:?}"
            );
        }
    }
}
