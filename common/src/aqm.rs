//! Keeps a paced queue short, and fair among its connections.
//!
//! A packet's wait is known when it arrives, so both rules act at once: CoDel's
//! schedule (RFC 8289) for senders that listen, and a share of the queue for
//! those that do not.

use crate::{
    Nanos,
    maps::{Connection, Limit},
};

/// What the queue does with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Judgement {
    /// Let it wait its turn.
    Admit,
    /// Tell its sender to slow down: mark it, or else drop it.
    Signal,
    /// There is no room for it.
    Overflow,
}

/// CoDel's interval as a multiple of the target.
const INTERVAL_IN_TARGETS: Nanos = 8;

impl Connection {
    /// Judges a packet that would wait `wait`.
    #[inline(always)]
    pub fn judge(&mut self, limit: &Limit, now: Nanos, wait: Nanos) -> Judgement {
        let backlog = self.backlog_at(now);
        // A connection may hold as much as is still free, so a flood leaves
        // half of the queue to newcomers.
        if backlog + wait > limit.ceiling() {
            return Judgement::Overflow;
        }
        let target = Nanos::from(limit.target);
        if wait <= target || backlog == 0 {
            if self.next_signal != 0 {
                self.next_signal = 0;
                self.signals /= 2;
            }
            return Judgement::Admit;
        }
        let interval = INTERVAL_IN_TARGETS * target;
        if self.next_signal == 0 {
            self.next_signal = now + interval;
        }
        if now < self.next_signal {
            return Judgement::Admit;
        }
        self.signals = self.signals.saturating_add(1);
        // In microseconds, as 32-bit routers have no 64-bit division in eBPF.
        let gap = ((interval >> 10) as u32 * 16).checked_div(sixteen_roots(self.signals));
        self.next_signal = now + (Nanos::from(gap.unwrap_or(0)) << 10);
        Judgement::Signal
    }

    /// Records a packet that leaves at `departure` and holds the queue for `cost`.
    #[inline(always)]
    pub fn admit(&mut self, now: Nanos, departure: Nanos, cost: Nanos) {
        self.backlog = (self.backlog_at(now) + cost).min(i32::MAX as Nanos) as u32;
        self.last_admitted = now;
        self.last_departure = departure;
    }

    /// The queue time that its packets still hold, taking them to be evenly spread.
    #[inline(always)]
    fn backlog_at(&self, now: Nanos) -> Nanos {
        let left = self.last_departure.saturating_sub(now);
        let span_us = (self.last_departure.saturating_sub(self.last_admitted) >> 10) as u32;
        let share = (self.backlog / (span_us | 1)).clamp(1, 1 << 10);
        (left * Nanos::from(share)) >> 10
    }
}

/// 16·√n, rounded down.
#[inline(always)]
fn sixteen_roots(n: u16) -> u32 {
    let square = u32::from(n) << 8;
    let mut root = 0;
    for bit in (0..12).rev() {
        let trial: u32 = root | 1 << bit;
        // Without a branch, which would double the verifier's work in each round.
        // LLVM makes one again if it can see that this is a comparison.
        let too_big = core::hint::black_box(square.wrapping_sub(trial * trial) >> 31);
        root = trial ^ too_big << bit;
    }
    root
}

#[cfg(test)]
mod tests {
    #[test]
    fn roots_are_exact() {
        for n in 0..=u16::MAX {
            assert_eq!(super::sixteen_roots(n), (u32::from(n) << 8).isqrt());
        }
    }
}
