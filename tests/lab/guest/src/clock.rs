//! The run's time.

use std::time::{Duration, Instant};

/// Counts nanoseconds from the start of the run. Setting the wall clock does not move it.
#[derive(Clone, Copy)]
pub struct Clock(Instant);

impl Clock {
    pub fn starting_in(delay: Duration) -> Self {
        Self(Instant::now() + delay)
    }

    /// Zero until the run starts.
    pub fn now(self) -> u64 {
        self.0.elapsed().as_nanos() as u64
    }

    pub fn until(self, time: u64) -> Duration {
        (self.0 + Duration::from_nanos(time)).saturating_duration_since(Instant::now())
    }

    pub fn sleep_until(self, time: u64) {
        std::thread::sleep(self.until(time));
    }
}
