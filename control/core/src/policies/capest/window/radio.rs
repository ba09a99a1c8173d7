//! How much of its time a radio has left.

use crate::policies::capest::messages::Load;

/// A radio that the counters show to be busy for this much of its time has had a backlog throughout.
const BACKLOGGED: f64 = 0.97;
/// More than this is taken for a source that nothing limits yet, and says little about the air.
const DEEPEST_OVERLOAD: f64 = 1.25;
/// A queue that stands is given this share of what its radio sends, so that it drains.
const DRAINING: f64 = 0.97;

/// Sums over a radio's links, which share its queue. Times are shares of the window.
#[derive(Default)]
pub(super) struct Radio {
    pub busy: f64,
    pub air: f64,
    /// What those two would be if it sent all that it was offered.
    pub wanted_busy: f64,
    pub wanted_air: f64,
    pub bytes: f64,
    /// In byte-seconds.
    pub queued: f64,
    pub aggregates: bool,
}

impl Radio {
    /// Equation (5): the time in which it has no frame to serve, as airtime.
    pub fn by_service_time(&self, is_timed: bool, full: f64) -> Load {
        let in_air = if self.busy > 0.0 {
            (self.air / self.busy).min(1.0)
        } else {
            1.0
        };
        Load {
            spare: (full - self.wanted_busy.min(DEEPEST_OVERLOAD)) * in_air,
            sees_deferral: is_timed || self.busy >= BACKLOGGED,
            overloaded: self.wanted_busy >= DEEPEST_OVERLOAD,
            ..Load::default()
        }
    }

    /// A radio that aggregates is always busy long before it is full, as it sends whatever has
    /// gathered. Its service rate shows only once a queue stands, and is then what it sends.
    /// `wait` is 1 from where one stands.
    pub fn by_wait(&self, wait: f64) -> Load {
        let slack = 1.0 - wait;
        let overload = self.wanted_air / self.air.max(1e-9);
        let is_full = slack <= 0.0;
        Load {
            spare: if is_full {
                (DRAINING - overload.clamp(1.0, DEEPEST_OVERLOAD)) * self.air.min(1.0)
            } else {
                slack
            },
            sees_deferral: is_full,
            overloaded: is_full && overload >= DEEPEST_OVERLOAD,
            ..Load::default()
        }
    }
}
