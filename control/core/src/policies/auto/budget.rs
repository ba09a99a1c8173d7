//! Learns how much airtime the air around one radio can bear.
//!
//! The sum that [`super::mesh`] makes is only a model. Spatial reuse lets it pass 1;
//! acknowledgements, collisions and other networks keep it lower. So the bound is
//! steered to where the flows around the radio just begin to lose.

use meshpace_common::{Nanos, SECOND};

use super::strain::{OLD_BACKLOG, Strain};
use crate::units::{Rate, seconds};

/// A first guess for one shared channel.
const FIRST_BOUND: f64 = 0.9;
/// However far behind a radio stays, its neighbourhood keeps this much.
const MIN_BOUND: f64 = 0.15;
/// Frames that are lost even at this load are not lost to it.
const HOPELESS_BOUND: f64 = 0.2;
/// The drain of an old backlog lowers no bound below this.
const DRAINING_BOUND: f64 = 0.75;
/// No neighbourhood carries more at once, whatever a blind radio says.
const MAX_BOUND: f64 = 3.0;
/// The loss that is aimed at. With none, the air would be partly idle.
const TARGET_LOSS: f64 = 0.03;
/// One round's loss counts for no more than this.
const MAX_LOSS: f64 = 0.2;
/// The part of the bound that is held back for each second of backlog, and the least that is left.
const RELIEF: (f64, f64) = (0.3, 0.6);
/// After this many rounds with next to no loss, each step up is longer than the last.
const CALM_ROUNDS: f64 = 4.0;
const MAX_HASTE: f64 = 8.0;
/// Two dozen packets a round. A slower flow takes longer to show that it is losing some.
const TELLING_RATE: Rate = Rate(600_000.0);
/// A stalled connection tries again only after seconds. Until then a bound rises no higher than this.
const STALL_HOLD: Nanos = 12 * SECOND;
const UNHELD_BOUND: f64 = 0.6;
/// The gain once settled, the extra gain at first, and the rounds over which that halves.
const GAIN: (f64, f64, f64) = (0.22, 0.5, 6.0);
/// A mean error this large unsettles it.
const FAR_OFF: f64 = 0.08;
/// A load this near to the bound tests it.
const BINDING: f64 = 0.9;

pub(super) struct Budget {
    bound: f64,
    calm_rounds: f64,
    settled_rounds: f64,
    mean_error: f64,
    held_until: Nanos,
    /// A passing cut that lets a backlog drain.
    relief: f64,
    /// The price of airtime here, kept to start the next solution from.
    pub price: f64,
    /// When the bound last mattered.
    pub tested_at: Nanos,
}

impl Budget {
    /// `load` is the airtime granted around the radio so far, if any is.
    pub fn new(now: Nanos, load: Option<f64>) -> Self {
        let bound = load.unwrap_or(0.0).clamp(FIRST_BOUND, MAX_BOUND);
        Self {
            bound,
            calm_rounds: 0.0,
            settled_rounds: 0.0,
            mean_error: 0.0,
            held_until: 0,
            relief: 1.0,
            price: 0.0,
            tested_at: now,
        }
    }

    /// Forgets the cuts that a link caused which is no longer used.
    pub fn forgive(&mut self) {
        (self.bound, self.held_until) = (self.bound.max(FIRST_BOUND), 0);
    }

    pub fn available(&self) -> f64 {
        self.bound * self.relief
    }

    /// Ends a round in which `load` was granted, and no flow around was limited to under `slowest`.
    pub fn update(&mut self, now: Nanos, load: f64, slowest: Rate, strain: Strain) {
        let was_relieved = self.relief < 0.95;
        self.relief = (1.0 - RELIEF.0 * seconds(strain.backlog)).max(RELIEF.1);
        let old = strain.backlog > OLD_BACKLOG;
        // Collisions that begin at a low load grow slowly with it, so a cut buys little.
        let weight =
            ((self.bound - HOPELESS_BOUND) / (FIRST_BOUND - HOPELESS_BOUND)).clamp(0.0, 2.0);
        let loss = (strain.overload + weight * strain.collisions).min(if old {
            MAX_LOSS / 2.0
        } else {
            MAX_LOSS
        });
        if loss > TARGET_LOSS / 3.0 {
            self.calm_rounds = 0.0;
        } else if strain.clear && self.bound < FIRST_BOUND {
            // Whatever took the air has gone.
            self.calm_rounds += CALM_ROUNDS;
        } else if !strain.stalled {
            self.calm_rounds += (slowest.0 / TELLING_RATE.0).clamp(0.25, 1.0);
        }
        let haste = 1.4_f64
            .powf((self.calm_rounds - CALM_ROUNDS).max(0.0))
            .min(MAX_HASTE);
        let least = if strain.draining {
            self.bound.min(DRAINING_BOUND)
        } else {
            MIN_BOUND
        };
        let error = (TARGET_LOSS - loss) * haste;
        if strain.stalled {
            self.held_until = now + STALL_HOLD;
        }
        if error >= 0.0 && now < self.held_until && self.bound > UNHELD_BOUND {
            (self.tested_at, self.calm_rounds) = (now, 0.0);
            return;
        }
        if error >= 0.0 && load < BINDING * self.bound {
            return;
        }
        if old && self.bound > FIRST_BOUND / BINDING {
            // Reuse that swamps a radio was never there.
            self.bound *= BINDING;
        } else if error < 0.0 && !was_relieved && !old {
            // It was the load that hurt, however far above it the bound lies.
            self.bound = self.bound.min(load.max(BINDING * self.bound));
        }
        self.tested_at = now;
        self.mean_error += 0.25 * (error - self.mean_error);
        self.settled_rounds = (self.settled_rounds + 1.0)
            * if self.mean_error.abs() > FAR_OFF {
                0.5
            } else {
                1.0
            };
        let gain = GAIN.0 + GAIN.1 / (1.0 + self.settled_rounds / GAIN.2);
        let before = self.bound;
        self.bound = (before * (gain * error).exp()).clamp(least, MAX_BOUND);
        if strain.clear && before < FIRST_BOUND && self.bound >= FIRST_BOUND {
            (self.bound, self.calm_rounds) = (FIRST_BOUND, 0.0);
        }
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    /// The mean load of the last ten of `rounds`, on air that loses whatever exceeds `capacity`.
    fn steer(budget: &mut Budget, capacity: f64, rounds: usize, rng: &mut fastrand::Rng) -> f64 {
        let loads: Vec<f64> = (0..rounds)
            .map(|_| {
                let load = budget.available();
                let loss = (1.0 - capacity * (0.98 + 0.04 * rng.f64()) / load).max(0.0);
                let strain = Strain {
                    overload: loss,
                    ..Strain::default()
                };
                budget.update(0, load, TELLING_RATE, strain);
                load
            })
            .collect();
        loads[rounds - 10..].iter().sum::<f64>() / 10.0
    }

    #[test]
    fn it_finds_any_capacity_and_follows_a_change() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut budget = Budget::new(0, None);
            for _ in 0..2 {
                let capacity = 0.3 + 1.7 * rng.f64();
                let load = steer(&mut budget, capacity, 60, &mut rng);
                assert!(
                    (0.98..1.08).contains(&(load / capacity)),
                    "{load} for {capacity}"
                );
            }
        }
    }

    #[test]
    fn a_bound_that_grew_while_the_radio_was_blind_falls_back_in_five_seconds() {
        let mut budget = Budget::new(0, None);
        steer(
            &mut budget,
            f64::INFINITY,
            100,
            &mut fastrand::Rng::with_seed(1),
        );
        assert_eq!(budget.available(), MAX_BOUND);
        for _ in 0..10 {
            let strain = Strain {
                backlog: 3 * OLD_BACKLOG / 2,
                overload: 0.5,
                draining: true,
                ..Strain::default()
            };
            budget.update(0, budget.available(), TELLING_RATE, strain);
        }
        assert!(budget.available() < 1.0, "{}", budget.available());
    }

    fn bound_after(rounds: usize, slowest: Rate, strain: Strain) -> f64 {
        let mut budget = Budget::new(0, None);
        (0..rounds).for_each(|_| budget.update(0, budget.bound, slowest, strain));
        budget.bound
    }

    #[test]
    fn what_no_cut_can_cure_has_a_floor() {
        let strain = Strain {
            overload: 0.5,
            draining: true,
            ..Strain::default()
        };
        assert_eq!(bound_after(20, TELLING_RATE, strain), DRAINING_BOUND);
        // 10% count as the 3% that are aimed at once their weight is down to 0.3.
        let strain = Strain {
            collisions: 0.1,
            ..Strain::default()
        };
        assert!((bound_after(400, TELLING_RATE, strain) - 0.41).abs() < 0.01);
    }

    #[test]
    fn a_cut_is_forgotten_with_the_link_that_caused_it() {
        let mut budget = Budget::new(0, None);
        let strain = Strain {
            collisions: 1.0,
            stalled: true,
            ..Strain::default()
        };
        (0..12).for_each(|_| budget.update(0, budget.bound, TELLING_RATE, strain));
        assert!(budget.bound < 0.5);
        budget.forgive();
        budget.update(0, budget.bound, TELLING_RATE, Strain::default());
        assert!((0.91..0.93).contains(&budget.bound), "{}", budget.bound);
    }

    #[test]
    fn on_clear_air_a_cut_is_undone_in_five_seconds_without_overshooting() {
        let mut budget = Budget::new(0, None);
        budget.bound = 0.5;
        let strain = Strain {
            clear: true,
            ..Strain::default()
        };
        (0..10).for_each(|_| budget.update(0, budget.bound, Rate(100_000.0), strain));
        assert!(
            (FIRST_BOUND..1.0).contains(&budget.bound),
            "{}",
            budget.bound
        );
    }

    #[test]
    fn the_silence_of_a_slow_or_stalled_flow_is_no_reason_to_hurry() {
        let calm = Strain::default();
        let stalled = Strain {
            stalled: true,
            ..calm
        };
        assert!(bound_after(12, TELLING_RATE, calm) > 1.4);
        assert!(bound_after(12, Rate(100_000.0), calm) < 1.15);
        assert_eq!(bound_after(12, TELLING_RATE, stalled), FIRST_BOUND);
    }
}
