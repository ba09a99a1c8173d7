//! When meshpace is on and when it is off.

use meshpace_common::{MILLISECOND, Nanos, SECOND};

pub(super) const MAX_MINUTES: u32 = 240;
/// TCP and the policies need seconds to settle, and traffic changes within minutes.
pub(super) const BLOCK: std::ops::RangeInclusive<Nanos> = 6 * SECOND..=30 * SECOND;
const USUAL_PAIRS: u64 = 10;

/// Pairs of blocks, one on and one off in random order, so that slow changes cancel out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Schedule {
    /// Names the trial, and seeds its order.
    pub id: u64,
    /// By this node's clock. It is negative on a node that has started since.
    pub start: i64,
    pub block: Nanos,
    pub pairs: u16,
}

impl Schedule {
    pub fn new(id: u64, minutes: u32, now: Nanos) -> Result<Self, String> {
        if !(1..=MAX_MINUTES).contains(&minutes) {
            return Err(format!("a trial takes 1 to {MAX_MINUTES} minutes"));
        }
        let length = Nanos::from(minutes) * 60 * SECOND;
        let block = (length / (2 * USUAL_PAIRS)).clamp(*BLOCK.start(), *BLOCK.end());
        Ok(Self {
            id,
            start: now as i64,
            block: block / MILLISECOND * MILLISECOND,
            pairs: (length / (2 * block)) as u16,
        })
    }

    pub fn length(&self) -> Nanos {
        2 * Nanos::from(self.pairs) * self.block
    }

    pub fn elapsed(&self, now: Nanos) -> Nanos {
        (now as i64 - self.start).max(0) as Nanos
    }

    pub fn block_at(&self, now: Nanos) -> usize {
        (self.elapsed(now) / self.block) as usize
    }

    /// The block that is being measured. The first third of each still shows the one before.
    pub fn measured_at(&self, now: Nanos) -> Option<usize> {
        let elapsed = self.elapsed(now);
        (elapsed < self.length() && elapsed % self.block >= self.block / 3)
            .then(|| self.block_at(now))
    }

    /// When a block or its measuring next begins.
    pub fn next_edge(&self, now: Nanos) -> Nanos {
        let into = self.elapsed(now) % self.block;
        let edge = if into < self.block / 3 {
            self.block / 3
        } else {
            self.block
        };
        now + edge - into
    }

    /// The block of a pair that is off. The mixing is SplitMix64's, and part of the protocol.
    pub fn off_block(&self, pair: usize) -> usize {
        let mut bits = self
            .id
            .wrapping_add((pair as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        2 * pair + (bits >> 63) as usize
    }

    pub fn is_off(&self, now: Nanos) -> bool {
        let block = self.block_at(now);
        self.elapsed(now) < self.length() && self.off_block(block / 2) == block
    }
}
