//! One timer for each radio and interferer.

use crate::Nanos;

pub(crate) const NEVER: Nanos = Nanos::MAX;

/// Every frame moves the timers of all its listeners, so setting one has to be cheaper than a heap makes it.
/// Finding the earliest is a scan, done once for each event.
pub(crate) struct Timers {
    due: Vec<Nanos>,
    earliest: (Nanos, usize),
    stale: bool,
}

impl Timers {
    pub fn new(count: usize) -> Self {
        Self {
            due: vec![NEVER; count],
            earliest: (NEVER, 0),
            stale: false,
        }
    }

    pub fn add(&mut self) {
        self.due.push(NEVER);
    }

    pub fn get(&self, owner: usize) -> Nanos {
        self.due[owner]
    }

    pub fn set(&mut self, owner: usize, at: Nanos) {
        self.due[owner] = at;
        if owner == self.earliest.1 {
            self.stale = true;
        } else if (at, owner) < self.earliest {
            self.earliest = (at, owner);
        }
    }

    /// Brings [`Timers::earliest`] up to date.
    pub fn refresh(&mut self) {
        if std::mem::take(&mut self.stale) {
            let at = self.due.iter().copied().min().unwrap_or(NEVER);
            self.earliest = (at, self.due.iter().position(|&due| due == at).unwrap_or(0));
        }
    }

    /// The next time and its owner, as of the last refresh.
    pub fn earliest(&self) -> Option<(Nanos, usize)> {
        (self.earliest.0 != NEVER).then_some(self.earliest)
    }
}
