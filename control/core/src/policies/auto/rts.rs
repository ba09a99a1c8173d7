//! Tries RTS where frames seem to collide, and keeps it only while more is delivered with it.
//!
//! RTS asks the receiver to silence the radios that the sender cannot hear. It costs some percent
//! where nobody is hidden. No counter tells collisions from noise on every driver, so the counters
//! only prompt a trial. That switches RTS on and off for a second at a time, in random order, so
//! that neither a trend nor a neighbour's own trial passes for its effect.

use meshpace_common::Nanos;

use super::tuning::*;
use crate::{
    controller::{Context, Controller},
    description::Description,
    sensing::links::Link,
    units::seconds,
};

/// Only aggregates and full packets are worth protecting.
const THRESHOLD_BYTES: u32 = 1000;

#[derive(Default)]
struct Trial {
    /// The logarithm of what each pair of blocks delivered with RTS over what it did without.
    gains: Vec<f64>,
    /// What the first block of the present pair delivered.
    first: Option<f64>,
}

impl Trial {
    /// Whether RTS helps, once that is clear.
    fn verdict(&self) -> Option<bool> {
        let count = self.gains.len() as f64;
        let mean = self.gains.iter().sum::<f64>() / count;
        let variance = self
            .gains
            .iter()
            .map(|gain| (gain - mean).powi(2))
            .sum::<f64>()
            / (count - 1.0);
        let error = (variance / count).sqrt();
        match self.gains.len() {
            0 | 1 => None,
            3.. if mean - 2.0 * error > MARGIN.ln() => Some(true),
            _ if mean + error < MARGIN.ln() => Some(false),
            pairs if pairs >= RTS_PAIRS => Some(mean - error > MARGIN.ln()),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Rts {
    next_block: Nanos,
    block_began_at: Nanos,
    /// The bytes that all links had delivered by then.
    delivered: f64,
    is_on: bool,
    trial: Option<Trial>,
    /// The last trial's verdict, when it is next doubted, and how often in a row it has been reached.
    helps: bool,
    next_trial: Nanos,
    repeats: u32,
}

impl Rts {
    /// Takes what the last block delivered, in bit/s, and returns whether the next has RTS.
    fn choose(&mut self, now: Nanos, rate: f64, is_suspect: bool, rng: &mut fastrand::Rng) -> bool {
        let Some(trial) = &mut self.trial else {
            if now < self.next_trial {
                return self.helps;
            }
            // With RTS on, the losses that called for it no longer show.
            if rate >= STARVED / 2.0 && (is_suspect || self.helps) {
                self.trial = Some(Trial::default());
                return rng.bool();
            }
            self.helps = false;
            return false;
        };
        let rate = rate.max(STARVED / 2.0);
        let Some(first) = trial.first.take() else {
            trial.first = Some(rate);
            return !self.is_on;
        };
        trial.gains.push(
            if self.is_on {
                rate / first
            } else {
                first / rate
            }
            .ln(),
        );
        let Some(helps) = trial.verdict() else {
            return rng.bool();
        };
        self.repeats = if helps == self.helps {
            self.repeats + 1
        } else {
            0
        };
        (self.trial, self.helps, self.next_trial) = (None, helps, now + rest(self.repeats));
        helps
    }
}

impl Controller for Rts {
    fn next_wake(&self) -> Nanos {
        self.next_block
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        context.links.refresh(now, context.platform);
        let links = || context.links.by_peer.values();
        let delivered: f64 = links().map(|link| link.delivered_bytes).sum();
        let bytes = (delivered - std::mem::replace(&mut self.delivered, delivered)).max(0.0);
        let rate =
            8.0 * bytes / seconds(now - std::mem::replace(&mut self.block_began_at, now)).max(1e-3);
        let busiest = links().max_by(|a, b| a.recent.bytes.total_cmp(&b.recent.bytes));
        // Where the driver tells nothing, only a trial can.
        let is_suspect = busiest
            .filter(|link| link.carries_bulk())
            .is_some_and(|link| Link::waste(link).is_none_or(|waste| waste >= WASTE));
        let wanted = self.choose(now, rate, is_suspect, context.rng);
        self.next_block = now + STEP / 2;
        if wanted != self.is_on {
            self.is_on = context.platform.set_rts(wanted.then_some(THRESHOLD_BYTES)) && wanted;
            if wanted && !self.is_on {
                // The operator has RTS on already, or the driver refuses it.
                (self.trial, self.helps, self.next_trial) = (None, false, now + LONGEST_REST);
            }
        }
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        if self.trial.is_some() {
            status
                .doing
                .push("trying RTS, because frames may be colliding".into());
        } else if self.helps {
            status
                .doing
                .push("RTS is on, because more is delivered with it".into());
        }
    }
}
