//! Averages samples into the readings on which both controllers decide.

use super::{estimate::Estimate, sample::Sample};
use crate::settings::Preset;

/// The matches in a reading, unless the preset or the config says otherwise.
pub(crate) const SAMPLES: u32 = 4;
/// A slow flow's reading does not wait longer than this for them.
const LONGEST_READING_S: f64 = 0.5;
/// The default thresholds count aggregates, or this much time where that is more.
const UNIT_S: f64 = 0.01;
/// A relay that paces breaks its source's rhythm, so the source gets to act first.
const RELAY_TOLERANCE: f64 = 4.0;
/// A sender that slows down by itself comes in bursts that need no answer.
const BURST_TOLERANCE: f64 = 16.0;
/// TCP is held back only for a queue that stands longer than the next hop's own AQM would allow.
const TCP_TOLERANCE: f64 = 64.0;
/// A backlog is drained over this many packets, or this long where that is more.
const DRAIN_HORIZON: (f64, f64) = (10.0, 0.5);
/// The most that a source and a relay give up to drain one. Relays' cuts multiply.
const DEEPEST_DRAIN: (f64, f64) = (0.5, 0.25);

/// The backlog at the next hop, over a few packets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MeanBacklog {
    /// In packets.
    pub backlog: f64,
    /// What the default thresholds are multiples of, in packets.
    pub unit: f64,
    /// Packets a second through the next hop.
    pub pace: f64,
    pub relayed: bool,
}

impl MeanBacklog {
    /// Gives a source a relay's tolerance.
    pub fn treat_as_relayed(&mut self) {
        if !std::mem::replace(&mut self.relayed, true) {
            self.unit *= RELAY_TOLERANCE;
        }
    }

    /// The part of its rate that a sender gives up for now, to drain what is above `level`.
    pub fn drain(&self, level: f64) -> f64 {
        let horizon = DRAIN_HORIZON.0.max(self.pace * DRAIN_HORIZON.1);
        let (source, relay) = DEEPEST_DRAIN;
        ((self.backlog - level) / horizon).clamp(0.0, if self.relayed { relay } else { source })
    }
}

#[derive(Default)]
pub(crate) struct Average {
    pending: Sample,
}

impl Average {
    /// Takes a tick of flows that share a successor, and gives a reading of their
    /// joint backlog once there are `samples` matches.
    pub fn read(
        &mut self,
        estimates: &[&Estimate],
        samples: u32,
        preset: Preset,
    ) -> Option<MeanBacklog> {
        let mut tick = Sample::default();
        estimates
            .iter()
            .for_each(|estimate| tick += estimate.latest);
        tick.seconds /= estimates.len() as f64;
        tick.backlog_sum = tick.matches * estimates.iter().map(|each| each.backlog).sum::<f64>();
        self.pending += tick;

        let (sample, paper) = (self.pending, preset == Preset::Paper);
        let overdue = !paper && sample.matches > 0.0 && sample.seconds >= LONGEST_READING_S;
        if sample.matches < f64::from(samples) && !overdue {
            return None;
        }
        self.pending = Sample::default();
        let pace: f64 = estimates
            .iter()
            .map(|estimate| estimate.recent.pace())
            .sum();
        let relayed = estimates.iter().any(|estimate| estimate.is_relayed());
        let is_tcp = !estimates.iter().any(|estimate| estimate.is_datagrams);
        let tolerance = if is_tcp {
            TCP_TOLERANCE
        } else if relayed {
            RELAY_TOLERANCE
        } else if estimates.iter().any(|estimate| estimate.floods()) {
            1.0
        } else {
            BURST_TOLERANCE
        };
        // On a chain, too high a rate shows first as retries in the sender's own radio.
        // But TCP always keeps a queue at its slowest hop, which may be this one.
        let in_own_radio = if paper || is_tcp {
            0.0
        } else {
            sample.radio_wait() * pace
        };
        // A relay that aggregates forwards in batches, so one must be allowed to gather.
        let batch = estimates[0].aggregate;
        Some(MeanBacklog {
            backlog: sample.backlog() + in_own_radio,
            unit: (pace * UNIT_S).max(batch) * tolerance,
            pace,
            relayed,
        })
    }
}
