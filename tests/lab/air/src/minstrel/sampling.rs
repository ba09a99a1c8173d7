//! Which rate minstrel tries out, and when. Any frame may be the one, in any access category.

use fastrand::Rng;

use super::candidate::Candidate;
use crate::{MILLISECOND, Nanos, Rate};

const INTERVAL: Nanos = 20 * MILLISECOND;
/// Linux picks a sample as the driver takes the frame (`ieee80211_tx_dequeue`), and AQL lets a
/// driver take three aggregates at once. So a sender that waits long for the air still sends those.
const EXCHANGES_TAKEN_ALONG: u32 = 3;
/// A slower rate that works this well needs no sample.
const SETTLED_SUCCESS: f64 = 0.95;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The next faster rate of a group.
    Step,
    /// Any rate that is faster than those in use.
    Jump,
    /// Any rate between those in use.
    Slow,
}

const SEQUENCE: [Kind; 6] = [
    Kind::Step,
    Kind::Jump,
    Kind::Step,
    Kind::Jump,
    Kind::Step,
    Kind::Slow,
];

#[derive(Default)]
pub(super) struct Sampler {
    due: Nanos,
    turn: usize,
    sampled_at: Nanos,
    /// Exchanges that may still be of frames which waited beside the last sample.
    followers: u32,
    /// Between two updates, each kind tries a rate once at most.
    taken: Vec<(Kind, Rate)>,
}

impl Sampler {
    /// Each update of the statistics makes a sample due.
    pub fn restart(&mut self, now: Nanos) {
        self.due = now;
        self.taken.clear();
    }

    /// The rate to try out, if any, with a frame that has waited since `queued_at`.
    pub fn next(
        &mut self,
        now: Nanos,
        queued_at: Nanos,
        candidates: &[Candidate],
        ranking: [usize; 4],
        rng: &mut Rng,
    ) -> Option<Rate> {
        let was_taken_along = self.followers > 0 && queued_at <= self.sampled_at;
        self.followers = self.followers.saturating_sub(1);
        if now < self.due || was_taken_along {
            return None;
        }
        self.due = now + INTERVAL;
        let kind = SEQUENCE[self.turn];
        self.turn = (self.turn + 1) % SEQUENCE.len();
        let [best, second, _, dependable] = ranking.map(|index| candidates[index].duration);
        let (fastest, slowest) = (
            best.min(second).min(dependable),
            best.max(second).max(dependable),
        );
        let all = candidates.iter();
        let mut eligible: Vec<_> = match kind {
            Kind::Step => candidates
                .chunk_by(|a, b| a.group == b.group)
                .filter_map(|group| group.iter().find(|other| other.duration < best))
                .collect(),
            Kind::Jump => all.filter(|other| other.duration < fastest).collect(),
            Kind::Slow => all
                .filter(|other| other.duration > fastest && other.duration < slowest)
                .filter(|other| other.success <= SETTLED_SUCCESS)
                .collect(),
        };
        eligible.retain(|other| !self.taken.contains(&(kind, other.rate)));
        let rate = rng.choice(eligible)?.rate;
        self.taken.push((kind, rate));
        // Linux lists DSSS rates with either preamble, and a jump to the one not in use lapses.
        let lapses = kind == Kind::Jump && matches!(rate, Rate::Dsss { .. }) && rng.bool();
        if lapses {
            return None;
        }
        (self.sampled_at, self.followers) = (now, EXCHANGES_TAKEN_ALONG);
        Some(rate)
    }
}
