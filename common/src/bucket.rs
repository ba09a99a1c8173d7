//! The token bucket, kept as the time until which its past packets are paid for.

use crate::{MILLISECOND, Nanos, SECOND, maps::Limit};

/// The lowest limit that can be set, in bit/s: one full packet a second.
pub const MIN_RATE: u64 = 12_000;
/// The highest limit that can be set, in bit/s.
pub const MAX_RATE: u64 = 100_000_000_000;

const FRACTION_BITS: u32 = 10;
pub(crate) const FULL_PACKET: u32 = 1500;

impl Limit {
    /// A limit of `bits_per_second`. Its AQM aims at `target`, or at the time of
    /// one full packet where that is longer.
    pub fn new(bits_per_second: u64, target: Nanos, expires: Nanos) -> Self {
        let rate = bits_per_second.clamp(MIN_RATE, MAX_RATE);
        let byte_time = ((8 * SECOND) << FRACTION_BITS).div_ceil(rate) as u32;
        let limit = Self {
            expires,
            byte_time,
            target: 0,
        };
        Self {
            target: target.max(limit.cost(FULL_PACKET)).min(SECOND) as u32,
            ..limit
        }
    }

    /// Lets `packets` full packets wait, for up to 4 s, before the AQM signals.
    pub fn with_room(self, packets: u32) -> Self {
        let room = (self.cost(FULL_PACKET) * Nanos::from(packets)).min(4 * SECOND);
        Self {
            target: self.target.max(room as u32),
            ..self
        }
    }

    /// The time that `bytes` take at this rate.
    #[inline(always)]
    pub fn cost(&self, bytes: u32) -> Nanos {
        (u64::from(bytes) * u64::from(self.byte_time)) >> FRACTION_BITS
    }

    /// The longest wait that a packet is given.
    #[inline(always)]
    pub fn ceiling(&self) -> Nanos {
        let target = Nanos::from(self.target);
        (12 * target).min((1500 * MILLISECOND).max(target + target / 2))
    }
}

/// Adds `cost` to a bucket. Up to `credit` of unused time is not forgotten.
#[inline(always)]
pub fn charge(paid_until: &mut Nanos, now: Nanos, credit: Nanos, cost: Nanos) {
    *paid_until = (*paid_until).max(now.saturating_sub(credit)) + cost;
}
