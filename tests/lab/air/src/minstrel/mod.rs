//! A rate chooser that follows Linux's minstrel_ht: measure each rate, use the best, fall back
//! under the cover of RTS, and keep trying faster ones.

mod candidate;
mod sampling;

use fastrand::Rng;

use crate::phy::{ACK_BYTES, CW_MAX};
use crate::{MICROSECOND, MILLISECOND, Nanos, Phy, Rate, RetryChain};
use candidate::Candidate;
use sampling::Sampler;

const UPDATE_INTERVAL: Nanos = 50 * MILLISECOND;
const RELIABLE_SUCCESS: f64 = 0.75;
/// Below this a rate gets the fewest attempts.
const DOUBTFUL_SUCCESS: f64 = 0.2;
/// The attempts at one rate, with their backoff, have to fit into this time.
const STEP_TIME: Nanos = 6 * MILLISECOND;
const FEWEST_ATTEMPTS: u8 = 2;
/// As ath9k allows.
const MOST_ATTEMPTS: u8 = 10;
/// What minstrel reckons for an HT preamble with its gap.
const HT_PREAMBLE: Nanos = 48 * MICROSECOND;

pub(crate) struct Minstrel {
    /// By group, and slowest first in each.
    candidates: Vec<Candidate>,
    /// The three rates with the highest throughput, then the most dependable one.
    ranking: [usize; 4],
    /// The time of an acknowledgement at the base rate, with its gap.
    response: Nanos,
    /// What an exchange takes besides its frames.
    overhead: Nanos,
    aggregate_frames: f64,
    /// Exchanges since the last update, and the frames in them.
    counted: (u32, u32),
    next_update: Nanos,
    sampler: Sampler,
}

/// The rates of one frame or aggregate.
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    pub chain: RetryChain,
    /// An experiment, which should risk only one frame.
    pub is_sample: bool,
}

impl Minstrel {
    pub fn new(phy: Phy, start: Rate) -> Self {
        let mut rates = phy.rates();
        rates.retain(|&rate| rate != start && same_channel_use(rate, start));
        rates.push(start);
        let mut candidates: Vec<_> = rates
            .into_iter()
            .map(|rate| Candidate::new(phy, rate))
            .collect();
        candidates.sort_by_key(|candidate| (candidate.group, Nanos::MAX - candidate.duration));
        let first = candidates
            .iter()
            .position(|candidate| candidate.rate == start);
        let response = phy.sifs() + phy.airtime(phy.base_rate(), ACK_BYTES);
        Self {
            candidates,
            ranking: [first.unwrap_or(0), 0, 0, 0],
            response,
            overhead: response + if phy == Phy::N { HT_PREAMBLE } else { 0 },
            aggregate_frames: 1.0,
            counted: (0, 0),
            next_update: 0,
            sampler: Sampler::default(),
        }
    }

    pub fn best_rate(&self) -> Rate {
        self.candidates[self.ranking[0]].rate
    }

    /// Every step after the first starts with an RTS (`minstrel_ht_set_rate`).
    pub fn choose(&mut self, now: Nanos, queued_at: Nanos, rng: &mut Rng) -> Choice {
        let mut steps = std::array::from_fn(|step| {
            let candidate = &self.candidates[self.ranking[step]];
            (candidate.rate, self.attempts_at(candidate, step > 0))
        });
        let sample = self
            .sampler
            .next(now, queued_at, &self.candidates, self.ranking, rng);
        if let Some(rate) = sample {
            steps[0] = (rate, 1);
        }
        Choice {
            chain: RetryChain::of(steps).with_rts_from(1),
            is_sample: sample.is_some(),
        }
    }

    /// Records that `acked` of `sent` frames got through at `rate`.
    pub fn record(&mut self, now: Nanos, rate: Rate, sent: u32, acked: u32) {
        if let Some(candidate) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.rate == rate)
        {
            candidate.attempts += sent;
            candidate.successes += acked;
        }
        if acked > 0 {
            self.counted = (self.counted.0 + 1, self.counted.1 + sent);
        }
        self.drop_failing_streams();
        if now >= self.next_update {
            self.next_update = now + UPDATE_INTERVAL;
            self.sampler.restart(now);
            self.update();
        }
    }

    /// As many as fit into a step (`minstrel_calc_retransmit`).
    fn attempts_at(&self, candidate: &Candidate, with_rts: bool) -> u8 {
        if candidate.success < DOUBTFUL_SUCCESS {
            return FEWEST_ATTEMPTS;
        }
        let exchange = self.overhead
            + candidate.duration * self.aggregate_frames as u64
            + if with_rts { 2 * self.response } else { 0 };
        let mut elapsed = 0;
        let fitting = (0..MOST_ATTEMPTS).take_while(|attempt| {
            let window = ((16 << attempt) - 1).min(u64::from(CW_MAX));
            elapsed += exchange + window * 9 * MICROSECOND / 2;
            elapsed < STEP_TIME
        });
        (fitting.count() as u8).max(FEWEST_ATTEMPTS)
    }

    /// A leading rate that all but stops working gives way to fewer streams before the next update.
    fn drop_failing_streams(&mut self) {
        for place in 0..2 {
            let leader = &self.candidates[self.ranking[place]];
            if leader.attempts > 30 && leader.successes < leader.attempts / 4 && leader.group > 0 {
                let group = leader.group - 1;
                if let Some(&index) = self.by_throughput(|other| other.group == group).get(place) {
                    self.ranking[place] = index;
                }
            }
        }
    }

    fn update(&mut self) {
        let (exchanges, frames) = std::mem::take(&mut self.counted);
        if exchanges > 0 {
            let measured = f64::from(frames) / f64::from(exchanges);
            self.aggregate_frames += (measured - self.aggregate_frames) / 4.0;
        }
        for group in self.candidates.chunk_by_mut(|a, b| a.group == b.group) {
            // An untried rate is taken to work as well as any faster one of its group.
            let mut of_faster = 0.0_f64;
            for candidate in group.iter_mut().rev() {
                candidate.close_interval();
                if candidate.is_measured() {
                    of_faster = of_faster.max(candidate.success);
                } else {
                    candidate.success = candidate.success.max(of_faster);
                }
            }
        }
        let ranked = self.by_throughput(|_| true);
        for place in 0..3 {
            self.ranking[place] = ranked.get(place).copied().unwrap_or(0);
        }
        self.ranking[3] = self.dependable();
    }

    /// The best reliable rate, with fewer streams than the leader if one of those works.
    fn dependable(&self) -> usize {
        let leader = &self.candidates[self.ranking[0]];
        let most_dependable = |allowed: &dyn Fn(&Candidate) -> bool| {
            let useful = self.by_throughput(|other| {
                allowed(other)
                    && (other.duration >= leader.duration || other.success >= leader.success)
            });
            let success = |&index: &usize| self.candidates[index].success;
            let reliable = useful
                .iter()
                .find(|index| success(index) > RELIABLE_SUCCESS);
            reliable
                .or(useful
                    .iter()
                    .max_by(|a, b| success(a).total_cmp(&success(b))))
                .copied()
        };
        let has_streams = matches!(leader.rate, Rate::Ht { .. });
        most_dependable(&|other| has_streams && other.group < leader.group)
            .or_else(|| most_dependable(&|_| true))
            .unwrap_or(0)
    }

    /// The allowed rates that carry anything, best first.
    fn by_throughput(&self, allowed: impl Fn(&Candidate) -> bool) -> Vec<usize> {
        let overhead = self.overhead / self.aggregate_frames as u64;
        let throughput = |index: usize| self.candidates[index].throughput(overhead);
        let merit = |index: usize| (throughput(index), self.candidates[index].success);
        let mut useful: Vec<_> = (0..self.candidates.len())
            .filter(|&index| allowed(&self.candidates[index]) && throughput(index) > 0.0)
            .collect();
        useful.sort_by(|&a, &b| merit(b).partial_cmp(&merit(a)).unwrap_or(a.cmp(&b)));
        useful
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
