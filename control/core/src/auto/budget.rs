//! Learns how much airtime the air around one radio can bear.
//!
//! The sum that [`super::mesh`] makes is only a model. Spatial reuse lets it pass 1;
//! acknowledgements, collisions and other networks keep it lower. So the bound is
//! searched for: it rises while the radio keeps up and falls when it does not, in
//! steps that grow while the answer stays the same.

use meshpace_common::{Nanos, SECOND};

use super::messages::Survey;
use crate::radio_watch::t;

/// A first guess for one shared channel.
const FIRST_BOUND: f64 = 0.9;
/// However far behind a radio stays, its neighbourhood keeps this much.
const MIN_BOUND: f64 = 0.15;

pub(super) struct Budget {
    bound: f64,
    /// Rounds since the radio was last behind.
    calm: u32,
    /// Rounds since the bound last moved far. The steps shrink as they pass.
    settled: f64,
    /// The recent mean of the errors, which shows a bound that is far off.
    drift: f64,
    /// A passing cut that lets a backlog drain.
    relief: f64,
    /// The price of airtime here, kept to start the next solution from.
    pub price: f64,
    pub bound_at: Nanos,
}

impl Budget {
    /// For a radio that has just fallen behind. `load` is the airtime granted around it, if any is.
    pub fn new(now: Nanos, load: Option<f64>) -> Self {
        let bound = load.unwrap_or(t("FB", FIRST_BOUND));
        Self {
            bound,
            calm: 0,
            settled: 0.0,
            drift: 0.0,
            relief: 1.0,
            price: 0.0,
            bound_at: now,
        }
    }

    pub fn available(&self) -> f64 {
        self.bound * self.relief
    }

    /// Ends a round in which `load` was granted. `stake` is the part of the flows here that the radio itself sends.
    pub fn update(&mut self, now: Nanos, load: f64, stake: f64, strain: Option<&Survey>) {
        let backlog = strain.map_or(0, |survey| survey.excess) as f64 / SECOND as f64;
        let drained = self.relief;
        self.relief = (1.0 - t("REL", 0.5) * backlog).max(t("RELMIN", 0.6));
        let deep = backlog > t("DEEP", 0.2);
        let loss = strain.map_or(0.0, |survey| {
            if deep {
                t("DCUT", 0.1)
            } else {
                t("GAIN", 1.0) * backlog
                    + t("DG", 1.0) * survey.deficit
                    + t("FG", 1.0) * survey.failures
            }
        });
        let loss = (loss * stake.powf(t("STK", 1.0))).min(t("LMAX", 0.2));
        self.calm = if loss > t("CALML", 0.01) {
            0
        } else {
            self.calm + 1
        };
        let mut error = t("TGT", 0.03) - loss;
        if self.calm > t("CALM", 4.0) as u32 {
            error *= t("GROW", 1.4)
                .powi((self.calm - t("CALM", 4.0) as u32).min(20) as i32)
                .min(t("GMAX", 8.0));
        }
        let binds = load >= t("NEAR", 0.9) * self.bound;
        if error < 0.0 && drained > 0.95 && !deep {
            self.bound = self.bound.min(load.max(t("SNAP", 0.9) * self.bound));
        }
        if error < 0.0 || binds {
            self.bound_at = now;
            self.settled += 1.0;
            self.drift += 0.25 * (error - self.drift);
            if self.drift.abs() > t("DRIFT", 0.08) {
                self.settled *= 0.5;
            }
            let gain = t("G", 0.3) + t("G0", 0.5) / (1.0 + self.settled / t("GT", 6.0));
            self.bound = (self.bound * (gain * error).exp()).max(t("MINB", MIN_BOUND));
        }
    }
}
