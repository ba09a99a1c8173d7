//! Reads from the surveys what the flows around a radio lose because it does not cope.

use std::collections::{BTreeMap, VecDeque};

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use super::{
    mesh::{Hop, entry_line},
    messages::{Radio, Survey},
};
use crate::units::seconds;

/// A radio that gives up on this share of its frames stalls TCP.
const STALLING_FAILURES: f64 = 0.1;
/// A stalled connection waits seconds between tries, and must not seem to have left.
const STALL_MEMORY: Nanos = 8 * SECOND;
/// Hidden nodes do not go away, although a cut silences their losses for a while.
const LOSS_MEMORY: Nanos = 30 * SECOND;
/// Losses in this few rounds are a mishap, such as the end of an outage. But they can stall TCP.
const PASSING_LOSS: usize = 6;
/// A backlog longer than this is old, and says little about the present rates.
pub(super) const OLD_BACKLOG: Nanos = 200 * MILLISECOND;
/// Surveys still show the drain of an old backlog this long after it was last seen.
const AFTERMATH: Nanos = 1500 * MILLISECOND;
/// A backlog that outlasts this is being fed.
const LONGEST_DRAIN: Nanos = 10 * SECOND;

// How much each sign of strain counts as loss.
/// Lost frames grow more slowly with the load than a queue does, so more of them are worth bearing.
const FRAME_HARM: f64 = 0.6;
/// A flood loses just that frame, not a window.
const FLOOD_HARM: f64 = 0.5;
/// What a radio could not send took no air from others.
const DEFICIT_HARM: f64 = 0.5;
/// For each second of backlog, and at most. A relay's CoDel hides overload behind a short
/// queue, so even a short one must count for more than the loss that budgets aim at.
const BACKLOG_HARM: f64 = 2.0;
const MAX_BACKLOG_HARM: f64 = 0.12;
/// A stalled connection loses most of its rate.
const STALL_HARM: f64 = 0.7;

/// How a radio fared in a round.
#[derive(Clone, Copy, Default)]
pub(super) struct Strain {
    /// Its standing queue.
    pub backlog: Nanos,
    /// The mean share that the flows around it lost to its queue.
    pub overload: f64,
    /// And to frames that it gave up on.
    pub collisions: f64,
    /// One of those flows has stalled.
    pub stalled: bool,
    /// No radio keeps losing frames, so too high a bound would only make a queue.
    pub clear: bool,
    /// Somewhere an old backlog is draining, and takes air that was granted to nobody.
    pub draining: bool,
}

#[derive(Default)]
pub(super) struct Strains {
    /// The surveys of the radios that do not cope.
    pub surveys: BTreeMap<Radio, Survey>,
    stalling_until: BTreeMap<Radio, Nanos>,
    /// The recent rounds in which a radio lost frames.
    lossy_rounds: VecDeque<Nanos>,
    /// When the present drain began, and when its backlog was last seen.
    drain: Option<(Nanos, Nanos)>,
}

impl Strains {
    /// Begins a round.
    pub fn take(&mut self, now: Nanos, surveys: &BTreeMap<Radio, &Survey>) {
        self.surveys = surveys
            .iter()
            .filter(|(_, survey)| survey.is_strained() && survey.rounds > 0)
            .map(|(radio, survey)| (*radio, Survey::clone(survey)))
            .collect();
        self.stalling_until.retain(|_, until| now < *until);
        self.drain.take_if(|(_, seen)| now > *seen + AFTERMATH);
        self.lossy_rounds.retain(|at| now < at + LOSS_MEMORY);
        let loses = |survey: &Survey| survey.failures > 0.0 && !survey.presumed;
        self.lossy_rounds
            .extend(self.surveys.values().any(loses).then_some(now));
        for (radio, survey) in &self.surveys {
            if survey.failures >= STALLING_FAILURES {
                self.stalling_until.insert(*radio, now + STALL_MEMORY);
            }
            if survey.excess > OLD_BACKLOG {
                self.drain.get_or_insert((now, now)).1 = now;
            }
        }
    }

    /// Forgets that a radio lost frames, as it has given up the link.
    pub fn forgive(&mut self, radio: Radio) {
        self.stalling_until.remove(&radio);
    }

    /// Whether the hop loses so many frames, or acknowledgements on their way back, that TCP stalls.
    pub fn stalls(&self, hop: &Hop<'_>) -> bool {
        [hop.sender, hop.receiver]
            .iter()
            .any(|radio| self.stalling_until.contains_key(radio))
    }

    /// `paths` are those of the flows that take air around the radio.
    pub fn around(&self, radio: Radio, paths: &[&[Hop<'_>]]) -> Strain {
        let calm = Survey::default();
        let survey = self.surveys.get(&radio).unwrap_or(&calm);
        let has_stalled = |hops: &[Hop<'_>]| {
            entry_line(hops).is_some_and(|line| line.slack && !line.floods)
                && hops.iter().any(|hop| self.stalls(hop))
        };
        let (mut overload, mut collisions) = (0.0, 0.0);
        for hops in paths {
            let is_cause = self.stalling_until.contains_key(&radio) && has_stalled(hops);
            if !hops.iter().any(|hop| hop.sender == radio) {
                // The end of a path sends only acknowledgements, which matter once they are missed.
                if hops.iter().any(|hop| hop.receiver == radio)
                    && entry_line(hops).is_some_and(|line| !line.floods)
                {
                    collisions += if is_cause {
                        STALL_HARM
                    } else {
                        FRAME_HARM * survey.failures
                    };
                }
                continue;
            }
            overload += DEFICIT_HARM * survey.deficit
                + (BACKLOG_HARM * seconds(survey.excess)).min(MAX_BACKLOG_HARM);
            let floods = entry_line(hops).is_some_and(|line| line.floods);
            // The utility is the logarithm of what is left.
            let lost = -(1.0 - survey.failures.min(0.95)).ln()
                * if floods { FLOOD_HARM } else { FRAME_HARM };
            collisions += if is_cause { lost.max(STALL_HARM) } else { lost };
        }
        let only_floods = paths
            .iter()
            .all(|hops| entry_line(hops).is_some_and(|line| line.floods));
        let sharing = paths.len().max(1) as f64;
        Strain {
            backlog: survey.excess,
            overload: overload / sharing,
            collisions: collisions / sharing,
            stalled: paths.iter().any(|hops| has_stalled(hops)),
            clear: self.lossy_rounds.len() <= if only_floods { PASSING_LOSS } else { 0 },
            draining: self
                .drain
                .is_some_and(|(began, seen)| seen < began + LONGEST_DRAIN),
        }
    }
}
