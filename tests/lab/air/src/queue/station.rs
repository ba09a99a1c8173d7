//! One station's queue in one access category, and its account with the airtime scheduler.

use super::fq_codel::FqCodel;
use crate::{Destination, MICROSECOND, MILLISECOND, Nanos};

const AIRTIME_QUANTUM: Nanos = 256 * MICROSECOND;
/// How long after its last frame a station is still charged (`ieee80211_sta_keep_active`).
const ACTIVE_TIME: Nanos = 100 * MILLISECOND;
/// AQL lets a station have the high limit below mac80211, or the low one once the whole radio
/// has the threshold there (`ieee80211_txq_airtime_check`).
const AQL_LOW_LIMIT: Nanos = 5 * MILLISECOND;
const AQL_HIGH_LIMIT: Nanos = 12 * MILLISECOND;
const AQL_THRESHOLD: Nanos = 24 * MILLISECOND;

pub(super) struct Station<P> {
    pub id: Destination,
    pub queue: FqCodel<P>,
    deficit: i64,
    /// The expected airtime of its frames below mac80211. Always 0 without AQL.
    pub pending: Nanos,
    /// When a frame last left its queue.
    pub last_queued: Option<Nanos>,
}

impl<P> Station<P> {
    pub fn new(id: Destination) -> Self {
        Self {
            id,
            queue: FqCodel::new(),
            deficit: AIRTIME_QUANTUM as i64,
            pending: 0,
            last_queued: None,
        }
    }

    /// Whether it has a frame that AQL lets pass.
    pub fn may_send(&self, radio_pending: Nanos) -> bool {
        let limit = if radio_pending < AQL_THRESHOLD {
            AQL_HIGH_LIMIT
        } else {
            AQL_LOW_LIMIT
        };
        self.has_frames() && self.pending < limit
    }

    /// An empty station stays in the rotation for a while to pay off its debt.
    pub fn keeps_its_place(&self, now: Nanos) -> bool {
        self.has_frames() || (self.rounds_in_debt() > 0 && self.is_active(now))
    }

    pub fn rounds_in_debt(&self) -> u64 {
        let debt = (self.pending as i64 - self.deficit).max(0);
        (debt as u64).div_ceil(AIRTIME_QUANTUM)
    }

    /// Each round pays one quantum, to a station in debt only.
    pub fn credit(&mut self, rounds: u64) {
        self.deficit += (rounds.min(self.rounds_in_debt()) * AIRTIME_QUANTUM) as i64;
    }

    pub fn charge(&mut self, now: Nanos, airtime: Nanos) {
        if self.is_active(now) {
            self.deficit -= airtime as i64;
        }
    }

    fn has_frames(&self) -> bool {
        self.queue.load.frames > 0
    }

    fn is_active(&self, now: Nanos) -> bool {
        self.has_frames() || self.last_queued.is_some_and(|at| now <= at + ACTIVE_TIME)
    }
}
