//! The urgency level at which the air of a neighbourhood is just full.
//!
//! At price p, a flow of weight 1 over one link gets 1/p of what that link carries alone.

use meshpace_common::{MILLISECOND, Nanos};

pub(super) const TICK: Nanos = 100 * MILLISECOND;

/// Low enough to bind nobody on a chain that reuses the air.
const LOWEST: f64 = 0.25;
const HIGHEST: f64 = 10_000.0;
/// Packets should wait this many frames, or this many seconds where that is more.
const TARGET: (f64, f64) = (1.5, 0.01);
/// A real wait this far above the target doubles a hop's cost at once.
const DOUBLING_WAIT_S: f64 = 1.0;
/// A node that is offered less of what it can send is draining its queue.
const FULL_LOAD: f64 = 0.8;

/// How fast the price moves. Far from the right level, as after a change, it speeds up
/// once `patience` ticks have gone the same way, until `most_ticks`.
struct Pace {
    per_second: f64,
    patience: i32,
    most_ticks: i32,
}

const RISE: Pace = Pace {
    per_second: 0.1,
    patience: 10,
    most_ticks: 35,
};
const FALL: Pace = Pace {
    per_second: 0.05,
    patience: 30,
    most_ticks: 100,
};

pub(super) struct Price {
    /// What this node's own queues call for.
    pub own: f64,
    /// The factor by which packets that really wait here add to the standing backlog.
    pub surcharge: f64,
    /// Ticks in a row that were well above (positive) or well below the target.
    streak: i32,
}

impl Default for Price {
    fn default() -> Self {
        Self {
            own: 1.0,
            surcharge: 1.0,
            streak: 0,
        }
    }
}

impl Price {
    /// The price that holds here, given the highest within two hops.
    pub fn level(&self, around: f64) -> f64 {
        self.own.max(around)
    }

    /// One tick, in which packets waited `delay` and a frame took `service` seconds. `load` is
    /// what now arrives over what the radio can send, or `None` with no traffic.
    pub fn update(&mut self, delay: f64, service: f64, around: f64, load: Option<f64>) {
        let target = (TARGET.0 * service).max(TARGET.1);
        self.surcharge = 1.0 + (delay - target).max(0.0) / DOUBLING_WAIT_S;
        // A queue that is already draining calls for no higher price.
        let most = if load > Some(FULL_LOAD) { 1.0 } else { 0.0 };
        let error = (delay / target - 1.0).min(most);
        self.streak = match error {
            1.0.. => self.streak.max(0) + 1,
            ..-0.6 => self.streak.min(0) - 1,
            _ => 0,
        }
        .clamp(-FALL.most_ticks, RISE.most_ticks);
        if error > 0.0 {
            self.own = self.level(around);
        }
        let pace = if error > 0.0 { RISE } else { FALL };
        let haste = 1.0 + f64::from((self.streak.abs() - pace.patience).max(0)) / 10.0;
        let change = pace.per_second * haste * error * TICK as f64 / 1e9;
        // An idle node rests at the price of one busy link.
        let lowest = if load.is_some() {
            LOWEST
        } else {
            self.own.min(1.0)
        };
        self.own = (self.own * change.exp()).clamp(lowest, HIGHEST);
    }
}
