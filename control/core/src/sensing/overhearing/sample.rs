//! The estimator's counters over a span of time.

use std::ops::AddAssign;

use meshpace_common::{Nanos, overhear::Track};

const FULL_PACKET_BITS: f64 = 12_000.0;

/// What one flow did at one successor for a while. Samples add up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    pub seconds: f64,
    pub sent: f64,
    pub sent_bits: f64,
    /// Packets that egress dropped.
    pub dropped: f64,
    pub matches: f64,
    /// Packets that are through the successor, heard or not.
    pub passed: f64,
    /// Sums over the matches: packets at the successor, seconds spent there, and
    /// seconds spent behind other frames in this node's radio.
    pub backlog_sum: f64,
    pub sojourn_sum: f64,
    pub radio_wait_sum: f64,
}

impl AddAssign for Sample {
    fn add_assign(&mut self, other: Self) {
        *self = self.blend(1.0, &other);
    }
}

impl Sample {
    pub fn between(earlier: &Track, later: &Track, span: Nanos, radio_wait: Nanos) -> Self {
        let gained =
            |field: fn(&Track) -> u32| f64::from(field(later).wrapping_sub(field(earlier)));
        Self {
            seconds: span as f64 / 1e9,
            sent: gained(|t| t.sent),
            sent_bits: 8.0 * gained(|t| t.sent_bytes),
            dropped: 0.0,
            matches: gained(|t| t.matches),
            passed: gained(|t| t.passed),
            backlog_sum: gained(|t| t.backlog_sum),
            sojourn_sum: gained(|t| t.sojourn_sum) * 1024e-9,
            radio_wait_sum: gained(|t| t.matches) * radio_wait as f64 / 1e9,
        }
    }

    /// Without transmit status a packet's time in this node's own radio counts as time at the successor.
    pub fn less_own_queue(self) -> Self {
        let own = (self.radio_wait_sum / self.sojourn_sum.max(f64::MIN_POSITIVE)).min(1.0);
        Self {
            backlog_sum: self.backlog_sum * (1.0 - own),
            sojourn_sum: self.sojourn_sum * (1.0 - own),
            ..self
        }
    }

    /// As if each packet sent had been heard to leave `backlog` behind it.
    pub fn told(self, backlog: f64, pace: f64, radio_wait: Nanos) -> Self {
        Self {
            matches: self.sent,
            passed: self.sent,
            backlog_sum: self.sent * backlog,
            sojourn_sum: self.sent * backlog / pace.max(1.0),
            radio_wait_sum: self.sent * radio_wait as f64 / 1e9,
            ..self
        }
    }

    /// `kept` of this sample, and all of the other.
    pub fn blend(&self, kept: f64, other: &Self) -> Self {
        let sum = |field: fn(&Self) -> f64| kept * field(self) + field(other);
        Self {
            seconds: sum(|s| s.seconds),
            sent: sum(|s| s.sent),
            sent_bits: sum(|s| s.sent_bits),
            dropped: sum(|s| s.dropped),
            matches: sum(|s| s.matches),
            passed: sum(|s| s.passed),
            backlog_sum: sum(|s| s.backlog_sum),
            sojourn_sum: sum(|s| s.sojourn_sum),
            radio_wait_sum: sum(|s| s.radio_wait_sum),
        }
    }

    pub fn backlog(&self) -> f64 {
        self.backlog_sum / self.matches.max(f64::MIN_POSITIVE)
    }

    pub fn sojourn(&self) -> f64 {
        self.sojourn_sum / self.matches.max(f64::MIN_POSITIVE)
    }

    pub fn radio_wait(&self) -> f64 {
        self.radio_wait_sum / self.matches.max(f64::MIN_POSITIVE)
    }

    /// Packets a second through the successor.
    pub fn pace(&self) -> f64 {
        self.passed / self.seconds.max(f64::MIN_POSITIVE)
    }

    pub fn packet_bits(&self) -> f64 {
        if self.sent > 0.0 {
            self.sent_bits / self.sent
        } else {
            FULL_PACKET_BITS
        }
    }
}
