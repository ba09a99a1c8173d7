//! Transmitters outside the mesh.

use super::Mac;
use super::overlap::Arrival;
use crate::timers::NEVER;
use crate::{Interferer, Nanos};

pub(super) struct Noise {
    source: Interferer,
    is_on: bool,
}

impl<P: Clone> Mac<P> {
    pub fn interferers(&self) -> usize {
        self.noises.len()
    }

    pub fn add_interferer(&mut self, source: Interferer) {
        self.noises.push(Noise {
            source,
            is_on: false,
        });
        self.timers.add();
        self.schedule_burst(self.noises.len() - 1);
    }

    pub fn set_interferer_duty(&mut self, index: usize, duty: f64) {
        self.noises[index].source.duty = duty;
        if !self.noises[index].is_on {
            self.schedule_burst(index);
        }
    }

    pub(super) fn toggle_noise(&mut self, index: usize) {
        let noise = &mut self.noises[index];
        noise.is_on = !noise.is_on;
        let (is_on, end) = (noise.is_on, self.now.saturating_add(noise.source.burst));
        for position in 0..noise.source.heard_by.len() {
            let node = self.noises[index].source.heard_by[position];
            if is_on {
                self.suspend_backoff(node);
                self.radios[node]
                    .carrier
                    .signal_starts(Arrival::overwhelming(self.now..end), None);
            } else {
                self.radios[node].carrier.signal_ends(self.now, None);
                self.resume_backoff(node);
            }
        }
        if is_on {
            self.timers.set(self.radios.len() + index, end);
        } else {
            self.schedule_burst(index);
        }
    }

    /// Gaps are exponential, with the mean that gives the duty.
    fn schedule_burst(&mut self, index: usize) {
        let Interferer { burst, duty, .. } = self.noises[index].source;
        let start = if duty > 0.0 {
            let gap = -(1.0 - self.rng.f64()).ln() * burst as f64 * (1.0 - duty) / duty;
            self.now.saturating_add(gap as Nanos)
        } else {
            NEVER
        };
        self.timers.set(self.radios.len() + index, start);
    }
}
