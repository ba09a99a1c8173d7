//! Tries RTS where frames seem to collide, and keeps it only while delivery is better with it.
//!
//! RTS asks the receiver to silence the radios that the sender cannot hear. It costs some percent
//! where nobody is hidden. No counter tells collisions from noise on every driver, so the counters
//! only prompt an experiment. That switches RTS on and off for a second at a time, in random order, so
//! that neither a trend nor a neighbour's own experiment passes for its effect.
//!
//! Of two hidden senders, the first to use RTS mostly helps the other. So an experiment is judged by what
//! is delivered for each second of airtime, and only a little by the node's own rate.

use meshpace_common::Nanos;

use super::{
    messages::{GRANT_LIFETIME, RtsWish},
    tuning::*,
};
use crate::{
    controller::{Context, Controller},
    description::Description,
    protocol::Section,
    sensing::links::Link,
    units::{Mac, seconds},
};

/// Only aggregates and full packets are worth protecting.
const THRESHOLD_BYTES: u32 = 1000;
/// Every frame with a packet in it is longer.
const JAMMED_THRESHOLD_BYTES: u32 = 64;

/// Tells when a radio gives up nearly all its frames. It then has nothing to lose by RTS for every
/// frame, which lets its surveys through, as only the short RTS has to fit between a jammer's frames.
#[derive(Default)]
struct Jam {
    /// The frames that had been sent and given up by the last verdict.
    counted: (f64, f64),
    until: Option<Nanos>,
}

impl Jam {
    /// A verdict rests on at least this many frames.
    const FRAMES: f64 = 3.0;

    /// Takes the radio's counts. Returns whether a jam has begun or ended.
    fn follow(&mut self, now: Nanos, (sent, given_up): (f64, f64)) -> bool {
        let was_on = self.until.is_some();
        let frames = sent - self.counted.0;
        // The counts fall when a peer leaves.
        if !(0.0..Self::FRAMES).contains(&frames) {
            let (_, before) = std::mem::replace(&mut self.counted, (sent, given_up));
            if given_up - before > JAMMED * frames.abs() {
                self.until = Some(now + STALL_MEMORY);
            }
        }
        self.until.take_if(|until| now >= *until);
        was_on != self.until.is_some()
    }
}

#[derive(Default)]
struct Experiment {
    /// The logarithm of each pair of blocks' score with RTS over its score without.
    gains: Vec<f64>,
    /// The score of the present pair's first block, and whether its airtime was known.
    first: Option<(f64, bool)>,
}

impl Experiment {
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
            0..3 => None,
            _ if mean - 2.0 * error > MARGIN.ln() => Some(true),
            _ if mean + error < MARGIN.ln() => Some(false),
            pairs if pairs >= RTS_PAIRS => Some(mean - error > MARGIN.ln()),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Rts {
    next_block: Nanos,
    block_began_at: Nanos,
    /// The bytes that all links had delivered by then, and the seconds that took.
    delivered: f64,
    airtime: f64,
    /// Until then the gateway wants RTS, as part of its own experiment.
    asked_until: Nanos,
    /// The radio has refused it, or has it already.
    refused_until: Nanos,
    is_on: bool,
    jam: Jam,
    experiment: Option<Experiment>,
    /// The last experiment's verdict, when it is next doubted, and how often in a row it has been reached.
    helps: bool,
    next_experiment: Nanos,
    repeats: u32,
}

impl Rts {
    /// Follows the gateway's wish.
    pub fn ask(&mut self, context: &mut Context<'_>, is_wanted: bool) {
        let was_asked = context.now < self.asked_until;
        self.asked_until = if is_wanted {
            context.now + GRANT_LIFETIME
        } else {
            0
        };
        if is_wanted != was_asked {
            self.experiment = None;
            self.switch(context, is_wanted || self.helps);
        }
    }

    fn threshold(&self) -> u32 {
        match self.jam.until {
            Some(_) => JAMMED_THRESHOLD_BYTES,
            None => THRESHOLD_BYTES,
        }
    }

    fn switch(&mut self, context: &mut Context<'_>, is_wanted: bool) {
        let is_wanted = is_wanted || self.jam.until.is_some();
        if is_wanted != self.is_on && context.now >= self.refused_until {
            self.is_on = context
                .platform
                .set_rts(is_wanted.then_some(self.threshold()))
                && is_wanted;
            if is_wanted && !self.is_on {
                self.refused_until = context.now + LONGEST_REST;
                (self.experiment, self.helps, self.next_experiment) =
                    (None, false, self.refused_until);
            }
        }
    }

    /// Takes what the last block delivered, in bit/s, and the share of the block that it was on the
    /// air, if known. Returns whether the next has RTS.
    fn choose(
        &mut self,
        now: Nanos,
        rate: f64,
        airtime: Option<f64>,
        is_suspect: bool,
        rng: &mut fastrand::Rng,
    ) -> bool {
        let Some(experiment) = &mut self.experiment else {
            if now < self.next_experiment {
                return self.helps;
            }
            // With RTS on, the losses that called for it no longer show.
            if rate >= STARVED / 2.0 && (is_suspect || self.helps) {
                self.experiment = Some(Experiment::default());
                return rng.bool();
            }
            self.helps = false;
            return false;
        };
        let least = rate.max(STARVED / 2.0);
        let score = match airtime {
            Some(share) => least / share * least.powf(OWN_PART),
            _ => least,
        };
        let Some((first, _)) = experiment
            .first
            .take()
            .filter(|(_, timed)| *timed == airtime.is_some())
        else {
            experiment.first = Some((score, airtime.is_some()));
            return !self.is_on;
        };
        experiment.gains.push(
            if self.is_on {
                score / first
            } else {
                first / score
            }
            .ln(),
        );
        let Some(helps) = experiment.verdict() else {
            return rng.bool();
        };
        self.repeats = if helps == self.helps {
            self.repeats + 1
        } else {
            0
        };
        (self.experiment, self.helps, self.next_experiment) =
            (None, helps, now + rest(self.repeats));
        helps
    }
}

impl Controller for Rts {
    fn next_wake(&self) -> Nanos {
        self.next_block
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        if self.next_block == 0 {
            // A change of role makes new controllers, and the last may have left RTS on.
            context.platform.set_rts(None);
        }
        context.links.refresh(now, context.platform);
        if self.jam.follow(now, context.links.frames()) {
            // The operator's threshold is put back first, so that it is the one on record.
            context.platform.set_rts(None);
            (self.is_on, self.experiment) = (false, None);
        }
        let links = || context.links.by_peer.values();
        let delivered: f64 = links().map(|link| link.delivered_bytes).sum();
        let bytes = (delivered - std::mem::replace(&mut self.delivered, delivered)).max(0.0);
        let span = seconds(now - std::mem::replace(&mut self.block_began_at, now)).max(1e-3);
        let rate = 8.0 * bytes / span;
        let airtime: f64 = links().map(|link| link.air.total_seconds).sum();
        let share = (airtime - std::mem::replace(&mut self.airtime, airtime)) / span;
        let busiest = links().max_by(|a, b| a.recent.bytes.total_cmp(&b.recent.bytes));
        // Where the driver tells nothing, only an experiment can. But none can while a next hop sets the pace.
        let is_suspect = busiest
            .filter(|link| link.carries_bulk() && context.limits.paced_by_next_hop.is_empty())
            .is_some_and(|link| Link::waste(link).is_none_or(|waste| waste >= WASTE));
        let is_wanted = now < self.asked_until
            || self.jam.until.is_some()
            || self.choose(
                now,
                rate,
                (share > 0.0).then_some(share),
                is_suspect,
                context.rng,
            );
        self.next_block = now + STEP / 2;
        self.switch(context, is_wanted);
    }

    fn on_section(&mut self, context: &mut Context<'_>, _from: Mac, section: &Section) {
        // RTS can cost a third, which a liar must not add to a limit.
        if let Some(RtsWish(is_wanted)) = RtsWish::decode(section) {
            self.ask(context, is_wanted && !context.settings.open);
        }
    }

    fn on_resume(&mut self, context: &mut Context<'_>) {
        self.is_on = self.is_on && context.platform.set_rts(Some(self.threshold()));
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        if self.is_on && self.jam.until.is_some() {
            status
                .doing
                .push("RTS is on for every frame, because most frames are given up".into());
        } else if self.is_on && now < self.asked_until {
            status
                .doing
                .push("RTS is on, because a flow was jammed".into());
        } else if self.experiment.is_some() {
            status
                .doing
                .push("trying RTS, because frames may be colliding".into());
        } else if self.helps {
            status
                .doing
                .push("RTS is on, because fewer frames collide with it".into());
        }
    }
}

#[cfg(test)]
mod tests {
    use meshpace_common::SECOND;

    use super::*;

    /// The share of ten minutes for which RTS is on, if it multiplies a noisy, drifting rate by `gain`.
    fn time_on(gain: f64, is_suspect: bool, seed: u64) -> f64 {
        let (mut rts, mut rng) = (Rts::default(), fastrand::Rng::with_seed(seed));
        let on = (0..600).filter(|second| {
            let drift = 1.5 + (*second as f64 / 20.0).sin();
            let rate = 5e6 * drift * (0.85 + 0.3 * rng.f64()) * if rts.is_on { gain } else { 1.0 };
            rts.is_on = rts.choose(second * SECOND, rate, Some(0.5), is_suspect, &mut rng);
            rts.is_on
        });
        on.count() as f64 / 600.0
    }

    #[test]
    fn it_stays_on_only_where_it_helps() {
        let mean = |gain| (0..40).map(|seed| time_on(gain, true, seed)).sum::<f64>() / 40.0;
        assert!(mean(1.6) > 0.9, "{}", mean(1.6));
        assert!(mean(0.96) < 0.08, "{}", mean(0.96));
    }

    #[test]
    fn a_jam_needs_several_frames_of_which_nearly_all_fail_and_ends_by_itself() {
        let mut jam = Jam::default();
        let counts = [(100.0, 70.0), (102.0, 72.0), (104.0, 74.0), (50.0, 1.0)];
        let changes = counts.map(|counts| jam.follow(SECOND, counts));
        assert_eq!(changes, [false, false, true, false]);
        assert!(!jam.follow(STALL_MEMORY, (90.0, 1.0)));
        assert!(jam.follow(STALL_MEMORY + SECOND, (90.0, 1.0)));
    }

    #[test]
    fn it_is_never_tried_on_a_clean_link() {
        assert_eq!(time_on(1.6, false, 1), 0.0);
    }
}
