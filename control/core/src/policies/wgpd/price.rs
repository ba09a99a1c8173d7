//! The urgency level at which the air of a neighbourhood is just full.
//!
//! At price p, a flow of weight 1 over one link gets 1/p of what that link carries alone.

use meshpace_common::{MILLISECOND, Nanos};

pub(super) const TICK: Nanos = 100 * MILLISECOND;

/// Low enough to bind nobody on a chain that reuses the air.
const LOWEST: f64 = 0.25;
const HIGHEST: f64 = 10_000.0;
/// Packets should wait this many frames, or this many aggregates. TCP fills those only if the
/// next ones are already waiting.
const TARGET: (f64, f64) = (1.5, 3.0);
const LEAST_TARGET_S: f64 = 0.01;
/// A real wait this far above the target doubles a hop's cost at once.
const DOUBLING_WAIT_S: f64 = 0.3;
/// A node that is offered less of what it can send is draining its queue.
const FULL_LOAD: f64 = 0.9;

/// How fast the price's logarithm moves, each second.
const PACE: f64 = 0.1;
/// Far from the right level, as after a change, it speeds up by a tenth with each tick that goes
/// the same way. A fall first waits for a few, as an empty queue may be chance.
const FALL_PATIENCE: i32 = 5;
/// The most ticks that count, falling and rising.
const LONGEST_STREAKS: (i32, i32) = (100, 35);

/// The seconds that packets should wait in a radio that takes `service` for each.
pub(super) fn target(service: f64, packets_per_turn: f64) -> f64 {
    let turns = if packets_per_turn > 1.0 {
        TARGET.1
    } else {
        TARGET.0
    };
    (turns * packets_per_turn * service).max(LEAST_TARGET_S)
}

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

    /// One tick, in which packets waited `delay` seconds and should have waited `target`. `load` is
    /// what now arrives over what the radio can send, or `None` with no traffic.
    pub fn update(&mut self, delay: f64, target: f64, around: f64, load: Option<f64>) {
        self.surcharge = 1.0 + (delay - target).max(0.0) / DOUBLING_WAIT_S;
        // A queue that is already draining calls for no higher price.
        let most = if load > Some(FULL_LOAD) { 1.0 } else { 0.0 };
        let error = (delay / target - 1.0).min(most);
        self.streak = match error {
            1.0.. => self.streak.max(0) + 1,
            ..-0.6 => self.streak.min(0) - 1,
            _ => 0,
        }
        .clamp(-LONGEST_STREAKS.0, LONGEST_STREAKS.1);
        if error > 0.0 {
            self.own = self.level(around);
        }
        let haste = 1.0 + f64::from(self.streak.max(-self.streak - FALL_PATIENCE).max(0)) / 10.0;
        let change = PACE * haste * error * TICK as f64 / 1e9;
        // An idle node rests at the price of one busy link.
        let lowest = if load.is_some() {
            LOWEST
        } else {
            self.own.min(1.0)
        };
        self.own = (self.own * change.exp()).clamp(lowest, HIGHEST);
    }
}
