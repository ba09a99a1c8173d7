//! CoDel (Nichols and Jacobson, "Controlling Queue Delay"), one packet at a time.

use crate::{MILLISECOND, Nanos};

/// CoDel's settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CodelParams {
    /// The standing delay that is tolerated.
    pub target: Nanos,
    /// How long the delay must stay above `target` before the first signal.
    pub interval: Nanos,
}

impl CodelParams {
    /// What mac80211 uses.
    pub const MAC80211: Self = Self {
        target: 20 * MILLISECOND,
        interval: 100 * MILLISECOND,
    };
}

/// What to do with the packet at the head of a queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Send it.
    Pass,
    /// Mark and send it if it is ECN-capable. Otherwise drop it and judge the next one.
    Signal,
}

/// The state of one queue.
#[derive(Debug, Clone, Copy, Default)]
pub struct Codel {
    /// When the delay will have been above target for a whole interval.
    overdue_at: Option<Nanos>,
    signalling: bool,
    next_signal: Nanos,
    count: u32,
    count_at_entry: u32,
}

impl Codel {
    /// Judges a packet that leaves at `now` after waiting `sojourn`.
    /// `backlogged` says that more than one full-size packet still waits behind it.
    pub fn judge(
        &mut self,
        params: CodelParams,
        now: Nanos,
        sojourn: Nanos,
        backlogged: bool,
    ) -> Verdict {
        if sojourn < params.target || !backlogged {
            self.on_empty();
            return Verdict::Pass;
        }
        if now < *self.overdue_at.get_or_insert(now + params.interval) {
            return Verdict::Pass;
        }
        if !self.signalling {
            // Soon after the last episode, resume at the frequency that ended it.
            let recent = now < self.next_signal + 16 * params.interval;
            self.count = if recent {
                (self.count - self.count_at_entry).max(1)
            } else {
                1
            };
            self.count_at_entry = self.count;
            self.signalling = true;
            self.next_signal = now;
        } else if now >= self.next_signal {
            self.count = self.count.saturating_add(1);
        } else {
            return Verdict::Pass;
        }
        self.next_signal += (params.interval as f64 / f64::from(self.count).sqrt()) as Nanos;
        Verdict::Signal
    }

    /// Tells CoDel that the queue ran dry.
    pub fn on_empty(&mut self) {
        self.overdue_at = None;
        self.signalling = false;
    }
}
