//! Tells whether this node's radio is behind with what it was given.

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{FlowId, RadioState},
};

use super::{links::Links, meter::RadioLoad};
use crate::platform::{Platform, Station};

/// A radio that is idle less than this is behind, not just unlucky.
const SATURATED: f64 = 0.97;
/// A standing wait under this is left alone: aggregation needs some.
const TOLERATED_WAIT: Nanos = 10 * MILLISECOND;
/// A radio that aggregates is always busy long before it is full, but then waits less than this.
const SATURATED_WAIT: Nanos = 3 * MILLISECOND;
/// A longer wait is left over from before the present limits.
const SWAMPED_WAIT: Nanos = 200 * MILLISECOND;
/// A mean wait of this many times the tolerated one is a backlog, however idle the radio seems.
const OVERTAKEN: u64 = 4;
/// The deepest cut while the queue drains.
const MIN_THROTTLE: f64 = 0.1;
/// With no transmit status for this long, the driver is taken to give none.
const STATUS_TIMEOUT: Nanos = SECOND;

#[derive(Default)]
pub(crate) struct RadioQueue {
    state: RadioState,
    looked_at: Nanos,
    timed_at: Nanos,
    /// What all flows had sent at the last look that asked.
    sent_bytes: u64,
    frames_and_failures: Option<(u64, u64)>,
    load: RadioLoad,
}

impl RadioQueue {
    /// Measures the time since the last look.
    pub fn look(
        &mut self,
        now: Nanos,
        platform: &mut dyn Platform,
        flows: impl Iterator<Item = FlowId>,
    ) {
        let state = platform.radio_state();
        let timed = RadioLoad::between(&self.state, &state);
        let span = now - self.looked_at;
        (self.state, self.looked_at) = (state, now);
        match timed {
            Some(load) => (self.load, self.timed_at) = (load, now),
            // A radio that was behind and finished nothing is still behind.
            None if self.has_status()
                && self.excess() > 0
                && now < self.timed_at + SWAMPED_WAIT => {}
            None if self.has_status() => self.load = RadioLoad::default(),
            None => self.load = self.load_from_backlog(platform, flows, span),
        }
    }

    pub fn has_status(&self) -> bool {
        self.looked_at < self.timed_at + STATUS_TIMEOUT
    }

    /// Frames that overtake others seem to have found the radio idle. So where it keeps
    /// one station waiting and serves another at once, only the length of the wait tells.
    fn is_behind(&self) -> bool {
        self.load.busy >= SATURATED
            || self.load.wait >= OVERTAKEN * TOLERATED_WAIT.max(self.load.service)
    }

    /// The standing wait beyond what is tolerated, or 0.
    pub fn excess(&self) -> Nanos {
        let tolerated = TOLERATED_WAIT.max(self.load.service);
        if self.is_behind() {
            self.load.wait.saturating_sub(tolerated)
        } else {
            0
        }
    }

    /// Whether it always had frames waiting. A local TCP sender keeps too few there for an excess.
    pub fn is_saturated(&self) -> bool {
        self.is_behind() && self.load.wait >= SATURATED_WAIT.max(self.load.service / 2)
    }

    /// The share of frames that were given up on since the last call.
    pub fn failures(&mut self, links: &Links) -> f64 {
        let total = |field: fn(&Station) -> u32| {
            links
                .by_peer
                .values()
                .map(|link| u64::from(field(&link.station)))
                .sum::<u64>()
        };
        let counts = (
            total(|station| station.tx_packets),
            total(|station| station.tx_failed),
        );
        // A peer that has left takes its counts with it.
        match self.frames_and_failures.replace(counts) {
            Some((frames, failed)) if counts.0 > frames => {
                (counts.1.saturating_sub(failed) as f64 / (counts.0 - frames) as f64).min(1.0)
            }
            _ => 0.0,
        }
    }

    pub fn is_swamped(&self) -> bool {
        self.excess() > SWAMPED_WAIT
    }

    /// The part of its limits that a sender keeps, for the queue to drain in `span`.
    pub fn throttle(&self, span: Nanos) -> f64 {
        (1.0 - self.excess() as f64 / span.max(1) as f64).max(MIN_THROTTLE)
    }

    /// For drivers that show monitors no transmit status: mac80211's backlog over the sending rate.
    fn load_from_backlog(
        &mut self,
        platform: &mut dyn Platform,
        flows: impl Iterator<Item = FlowId>,
        span: Nanos,
    ) -> RadioLoad {
        let total: u64 = flows.map(|flow| platform.flow_state(flow).sent_bytes).sum();
        let sent = total.saturating_sub(std::mem::replace(&mut self.sent_bytes, total));
        if sent == 0 {
            return RadioLoad::default();
        }
        let backlog: u64 = platform
            .stations()
            .iter()
            .map(|station| u64::from(station.backlog_bytes))
            .sum();
        let time_for = |bytes: u64| (bytes as f64 * span as f64 / sent as f64) as Nanos;
        RadioLoad {
            busy: if backlog > 0 { 1.0 } else { 0.0 },
            wait: time_for(backlog),
            service: time_for(1500),
        }
    }
}
