//! Shares a limit among a node's clients, and a client's part among its connections.
//!
//! A departure time cannot be taken back, so there is no queue to reorder. Instead each client and
//! each connection has a clock, which says when its next packet is due if it gets a fair share. A
//! packet leaves at that time or at the end of its parent's queue, whichever is sooner. The parent
//! is charged either way, so the limit holds and none of it is left unused.
//!
//! A fair share is one part in the size of the [`Crowd`]. Each member counts by the part of the time
//! for which its clock runs, so one that uses a tenth of a share counts a tenth. That is max-min fair.

use crate::{
    Nanos, SECOND,
    bucket::FULL_PACKET,
    maps::{Client, Clock, Crowd, Limit},
};

/// A crowd's size counts 2⁻²⁰.
const SIZE_BITS: u32 = 20;
const LARGEST_CROWD: u64 = 1024 << SIZE_BITS;
/// A crowd's size is a mean over this many queue targets, and two rounds of all its members.
const MEMORY_IN_TARGETS: u32 = 6;
/// Keeps products within 64 bits.
const LONGEST_STRIDE: Nanos = 16 * SECOND;

impl Client {
    /// When it last had a packet admitted.
    #[inline(always)]
    pub(crate) fn seen_at(&self) -> Nanos {
        self.connections.updated_at
    }

    /// Gives the slot to another client.
    #[inline(always)]
    pub(crate) fn reset(&mut self, tag: u64, now: Nanos) {
        (self.tag, self.clock) = (tag, Clock::new(now));
        (self.connections.updated_at, self.connections.size) = (now, 0);
    }
}

/// A packet's place by one clock.
#[derive(Clone, Copy)]
pub(crate) struct Turn {
    /// What the clock reads.
    reading: Nanos,
    /// When the packet may leave.
    pub at: Nanos,
}

impl Clock {
    #[inline(always)]
    pub(crate) fn new(now: Nanos) -> Self {
        Self {
            due: now,
            counted_until: now,
        }
    }

    /// It may lag `credit` behind, so that a burst within the share need not wait. It counts only
    /// while the parent's queue ends within `patience`, which bounds the parent's debt.
    #[inline(always)]
    pub(crate) fn turn(&self, parent: Nanos, now: Nanos, credit: Nanos, patience: Nanos) -> Turn {
        let reading = self.due.max(now.saturating_sub(credit));
        let at = if parent <= now + patience {
            parent.min(reading.max(now))
        } else {
            parent
        };
        Turn { reading, at }
    }

    /// Takes a turn that lasts `stride`, and returns how long it has run since the one before.
    #[inline(always)]
    pub(crate) fn advance(&mut self, turn: Turn, stride: Nanos, now: Nanos) -> Nanos {
        let ran = self.due.min(now).saturating_sub(self.counted_until);
        self.counted_until = turn.reading.min(now);
        // What it got beyond its share was going spare, and is not held against it.
        self.due = turn.reading.min(turn.at) + stride;
        ran
    }
}

impl Crowd {
    /// The time that one member's fair share takes for what the whole does in `cost`.
    #[inline(always)]
    pub(crate) fn stretch(&self, cost: Nanos) -> Nanos {
        let size = self.size.max(1 << SIZE_BITS) >> (SIZE_BITS - 8);
        ((cost * size) >> 8).min(LONGEST_STRIDE)
    }

    /// Records that a member's clock `ran`.
    #[inline(always)]
    pub(crate) fn count(&mut self, ran: Nanos, limit: &Limit, now: Nanos) {
        // In microseconds, as 32-bit routers have no 64-bit division in eBPF.
        let round_us = (self.stretch(limit.cost(FULL_PACKET)) >> 10) as u32;
        let memory_us = ((limit.target >> 10) * MEMORY_IN_TARGETS + 2 * round_us) | 1;
        let reciprocal = u64::from((1 << 30) / memory_us);
        let in_memories = |time: Nanos| time.wrapping_mul(reciprocal) >> (40 - SIZE_BITS);
        let age = now.saturating_sub(self.updated_at);
        let age = in_memories(age.min(Nanos::from(memory_us) << 10));
        let faded = self.size - ((self.size * age) >> SIZE_BITS);
        // The shares add up to a little less than the whole, which pays off any debt.
        self.size = (faded + in_memories(ran + ran / 32)).min(LARGEST_CROWD);
        self.updated_at = now;
    }
}
