//! Learns how much airtime the air around one radio can bear.
//!
//! The sum that [`super::mesh`] makes is only a model. Spatial reuse lets it pass 1;
//! acknowledgements, collisions and other networks keep it lower. So the bound is
//! searched for: it rises while the radio keeps up and falls when it does not, in
//! steps that grow while the answer stays the same.

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use crate::radio_watch::t;

/// A first guess for one shared channel.
const FIRST_BOUND: f64 = 0.9;
/// However far behind a radio stays, its neighbourhood keeps this much.
const MIN_BOUND: f64 = 0.15;

pub(super) struct Budget {
    bound: f64,
    rise: f64,
    /// Rounds since the radio was last behind.
    calm: u32,
    /// Rounds in a row that it has been behind.
    behind: u32,
    /// A passing cut that lets a backlog drain.
    relief: f64,
    /// The price of airtime here, kept to start the next solution from.
    pub price: f64,
    pub bound_at: Nanos,
}

impl Budget {
    /// For a radio that has just fallen behind. `load` is the airtime granted around it, if any is.
    pub fn new(now: Nanos, load: Option<f64>) -> Self {
        let bound = load.unwrap_or(t("FB",FIRST_BOUND));
        Self { bound, rise: if load.is_some() {t("UP",0.01)} else {t("UP0",0.08)}, calm: 0, behind: 0, relief: 1.0, price: 0.0, bound_at: now }
    }

    pub fn available(&self) -> f64 {
        self.bound * self.relief
    }

    /// Ends a round in which `load` was granted and the radio had `excess` of standing queue.
    pub fn update(&mut self, now: Nanos, load: f64, excess: Nanos) {
        let backlog = excess as f64 / SECOND as f64;
        let drained = self.relief;
        self.relief = (1.0 - t("REL",1.0) * backlog).max(t("RELMIN",0.5));
        if excess > 0 {
            (self.calm, self.behind, self.bound_at) = (0, self.behind + 1, now);
            // A deep queue is old, and says little about the present rates.
            let deep = excess > (t("DEEP",200.0) as u64) * MILLISECOND;
            let cut = if deep { t("DCUT",0.02) } else { t("DOWN",0.01) * f64::from(self.behind.min(t("BMAX",4.0) as u32)) + t("GAIN",0.5) * backlog };
            let base = if deep || drained < 0.95 { self.bound } else { self.bound.min(load.max(t("SNAP",0.9) * self.bound)) };
            self.bound = (base * (1.0 - cut)).max(MIN_BOUND);
            if !deep { self.rise = (self.rise * t("RDEC",0.5)).max(t("UP",0.01)); }
            return;
        }
        (self.calm, self.behind) = (self.calm + 1, 0);
        if load >= t("NEAR",0.9) * self.bound && self.calm > t("WAIT",1.0) as u32 {
            self.bound_at = now;
            if self.calm > t("CALM",4.0) as u32 {
                self.rise = (self.rise * t("GROW",1.5)).min(t("UPMAX",0.15));
            }
            self.bound *= 1.0 + self.rise;
        }
    }
}
