//! Round-trip estimates (RFC 6298, with Linux's floor on the variance term).

use meshpace_air::{MILLISECOND, Nanos, SECOND};

pub const MIN_RTO: Nanos = 200 * MILLISECOND;
const MAX_RTO: Nanos = 120 * SECOND;

#[derive(Debug)]
pub struct Rtt {
    pub smoothed: Nanos,
    pub min: Nanos,
    deviation: Nanos,
}

impl Rtt {
    pub fn new(first: Nanos) -> Self {
        let first = first.max(1);
        Self {
            smoothed: first,
            min: first,
            deviation: first / 2,
        }
    }

    pub fn update(&mut self, sample: Nanos) {
        self.min = self.min.min(sample.max(1));
        self.deviation = (3 * self.deviation + self.smoothed.abs_diff(sample)) / 4;
        self.smoothed = ((7 * self.smoothed + sample) / 8).max(1);
    }

    pub fn timeout(&self, backoffs: u32) -> Nanos {
        let base = self.smoothed + (4 * self.deviation).max(MIN_RTO);
        base.saturating_mul(1 << backoffs.min(10)).min(MAX_RTO)
    }
}
