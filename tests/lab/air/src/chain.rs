//! The rates of a frame's attempts.

use crate::Rate;

const STEPS: usize = 4;

/// Up to four rates, each with a number of attempts, as a rate controller hands them to a radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RetryChain {
    steps: [(Rate, u8); STEPS],
    /// The first step that starts with an RTS, whatever the radio's threshold.
    rts_from: u8,
}

impl RetryChain {
    /// Takes the first four steps that have any attempts. `None` if there is no such step.
    pub fn new(steps: &[(Rate, u8)]) -> Option<Self> {
        let mut usable = steps
            .iter()
            .filter(|(_, attempts)| *attempts > 0)
            .peekable();
        let mut chain = [(usable.peek()?.0, 0); STEPS];
        chain
            .iter_mut()
            .zip(usable)
            .for_each(|(slot, step)| *slot = *step);
        Some(Self::of(chain))
    }

    pub(crate) fn of(steps: [(Rate, u8); STEPS]) -> Self {
        Self {
            steps,
            rts_from: u8::MAX,
        }
    }

    /// Protects the attempts of this step, counted from 0, and of all later ones with an RTS.
    pub fn with_rts_from(self, step: u8) -> Self {
        Self {
            rts_from: step,
            ..self
        }
    }

    /// Each rate with its number of attempts.
    pub fn steps(&self) -> impl Iterator<Item = (Rate, u8)> {
        self.steps.into_iter().filter(|&(_, attempts)| attempts > 0)
    }

    /// The rate of an attempt, counted from 0. `None` once the chain is used up.
    pub fn rate_of_attempt(&self, attempt: u32) -> Option<Rate> {
        self.attempt(attempt).map(|(rate, _)| rate)
    }

    /// The same, with whether the chain asks for an RTS.
    pub(crate) fn attempt(&self, attempt: u32) -> Option<(Rate, bool)> {
        let mut allowed = 0;
        self.steps
            .iter()
            .zip(0..)
            .find_map(|(&(rate, attempts), step)| {
                allowed += u32::from(attempts);
                (attempt < allowed).then_some((rate, step >= self.rts_from))
            })
    }

    /// Appends an attempt to a record of those made. A fifth rate pushes out the first.
    pub(crate) fn record(&mut self, rate: Rate) {
        let used = self.steps().count();
        match self.steps[..used].last_mut() {
            Some((last, attempts)) if *last == rate => *attempts = attempts.saturating_add(1),
            _ if used < STEPS => self.steps[used] = (rate, 1),
            _ => {
                self.steps[1].1 = self.steps[1].1.saturating_add(self.steps[0].1);
                self.steps.rotate_left(1);
                self.steps[used - 1] = (rate, 1);
            }
        }
    }
}
