//! A small rate chooser after Linux's minstrel: measure each rate, use the best, and keep trying faster ones.

use crate::{MILLISECOND, Nanos, Phy, Rate};

const UPDATE_INTERVAL: Nanos = 50 * MILLISECOND;
const SAMPLE_INTERVAL: Nanos = 20 * MILLISECOND;
const LEAST_ATTEMPTS_BETWEEN_SAMPLES: u32 = 4;
const WEIGHT_OF_NEW_MEASUREMENT: f64 = 0.25;
/// A rate that succeeds less often is taken to carry nothing.
const LEAST_USEFUL_SUCCESS: f64 = 0.1;
/// Collisions hide differences above this, so a perfect record earns no more.
const MOST_CREDITED_SUCCESS: f64 = 0.9;
const RELIABLE_SUCCESS: f64 = 0.75;
const TYPICAL_FRAME_BYTES: u32 = 1200;
const TYPICAL_AGGREGATE: u32 = 16;

struct Candidate {
    rate: Rate,
    /// Frames a nanosecond if none were lost.
    ideal: f64,
    success: Option<f64>,
    attempts: u32,
    successes: u32,
}

impl Candidate {
    fn throughput(&self) -> f64 {
        let success = self
            .success
            .filter(|&success| success >= LEAST_USEFUL_SUCCESS);
        self.ideal * success.unwrap_or(0.0).min(MOST_CREDITED_SUCCESS)
    }
}

pub(crate) struct Minstrel {
    /// Slowest first.
    candidates: Vec<Candidate>,
    best: usize,
    second: usize,
    reliable: usize,
    last_sampled: usize,
    next_update: Nanos,
    next_sample: Nanos,
    attempts_since_sample: u32,
    /// Attempts in a row that drew no response: the step of the retry chain.
    unanswered: u32,
}

/// The rate of one attempt.
pub(crate) struct Choice {
    pub rate: Rate,
    /// An experiment, which should risk only one frame.
    pub is_sample: bool,
}

impl Minstrel {
    pub fn new(phy: Phy, start: Rate) -> Self {
        let mut rates = phy.rates();
        rates.retain(|&rate| rate != start && same_channel_use(rate, start));
        rates.push(start);
        let frames = if phy == Phy::N { TYPICAL_AGGREGATE } else { 1 };
        let access = phy.dcf().aifs + phy.slot() * u64::from(phy.cw_min()) / 2 + phy.sifs();
        let mut candidates: Vec<Candidate> = rates
            .into_iter()
            .map(|rate| {
                let response = phy.airtime(rate.response_rate(), crate::phy::ACK_BYTES);
                let exchange = access + phy.airtime(rate, frames * TYPICAL_FRAME_BYTES) + response;
                Candidate {
                    rate,
                    ideal: f64::from(frames) / exchange as f64,
                    success: None,
                    attempts: 0,
                    successes: 0,
                }
            })
            .collect();
        candidates.sort_by(|a, b| a.ideal.total_cmp(&b.ideal));
        let best = candidates
            .iter()
            .position(|candidate| candidate.rate == start)
            .unwrap_or(0);
        Self {
            candidates,
            best,
            second: best / 2,
            reliable: 0,
            last_sampled: best,
            next_update: 0,
            next_sample: 0,
            attempts_since_sample: 0,
            unanswered: 0,
        }
    }

    pub fn best_rate(&self) -> Rate {
        self.candidates[self.best].rate
    }

    pub fn choose(&mut self, now: Nanos) -> Choice {
        if now >= self.next_update {
            self.next_update = now + UPDATE_INTERVAL;
            self.update();
        }
        self.attempts_since_sample += 1;
        let sample = self.sample(now);
        let index = sample.unwrap_or(match self.unanswered {
            0 | 1 => self.best,
            2 | 3 => self.second,
            4 | 5 => self.reliable,
            _ => 0,
        });
        Choice {
            rate: self.candidates[index].rate,
            is_sample: sample.is_some(),
        }
    }

    /// Records that `acked` of `sent` frames got through at `rate`.
    pub fn record(&mut self, rate: Rate, sent: u32, acked: u32) {
        self.unanswered = if acked > 0 {
            0
        } else {
            self.unanswered.saturating_add(1)
        };
        if let Some(candidate) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.rate == rate)
        {
            candidate.attempts += sent;
            candidate.successes += acked;
        }
    }

    /// The next rate, in turn, that could beat the best one.
    fn sample(&mut self, now: Nanos) -> Option<usize> {
        if self.unanswered > 0
            || now < self.next_sample
            || self.attempts_since_sample <= LEAST_ATTEMPTS_BETWEEN_SAMPLES
        {
            return None;
        }
        self.next_sample = now + SAMPLE_INTERVAL;
        self.attempts_since_sample = 0;
        let to_beat = self.candidates[self.best].throughput();
        let count = self.candidates.len();
        self.last_sampled = (1..=count)
            .map(|step| (self.last_sampled + step) % count)
            .find(|&index| {
                index != self.best && self.candidates[index].ideal * MOST_CREDITED_SUCCESS > to_beat
            })?;
        Some(self.last_sampled)
    }

    fn update(&mut self) {
        for candidate in self
            .candidates
            .iter_mut()
            .filter(|candidate| candidate.attempts > 0)
        {
            let measured = f64::from(candidate.successes) / f64::from(candidate.attempts);
            let old = candidate.success.unwrap_or(measured);
            candidate.success = Some(old + WEIGHT_OF_NEW_MEASUREMENT * (measured - old));
            (candidate.attempts, candidate.successes) = (0, 0);
        }
        if self
            .candidates
            .iter()
            .any(|candidate| candidate.success.is_some())
        {
            self.best = self.fastest(|_, _| true);
            self.second = self.fastest(|index, _| index != self.best);
            self.reliable =
                self.fastest(|_, candidate| candidate.success >= Some(RELIABLE_SUCCESS));
        }
    }

    /// The allowed rate with the highest measured throughput, or else the slowest rate.
    fn fastest(&self, allowed: impl Fn(usize, &Candidate) -> bool) -> usize {
        let useful = self
            .candidates
            .iter()
            .enumerate()
            .filter(|&(index, c)| allowed(index, c) && c.throughput() > 0.0);
        useful
            .max_by(|a, b| a.1.throughput().total_cmp(&b.1.throughput()))
            .map_or(0, |(index, _)| index)
    }
}

fn same_channel_use(a: Rate, b: Rate) -> bool {
    match (a, b) {
        (
            Rate::Ht { wide, short_gi, .. },
            Rate::Ht {
                wide: other_wide,
                short_gi: other_gi,
                ..
            },
        ) => (wide, short_gi) == (other_wide, other_gi),
        _ => true,
    }
}
