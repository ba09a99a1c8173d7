//! One contention window, with the two counters of the paper's algorithm 1.

use crate::settings::Preset;

/// 2⁴ slots, which holds nothing back.
pub(super) const SMALLEST: f64 = 16.0;
/// The range of log₂ of the window.
const LEVELS: (f64, f64) = (4.0, 15.0);
/// By default one reading counts as this many of the paper's.
const HASTE: f64 = 8.0;
/// In levels: a narrowing starts this small, grows by this factor each time, and stops here.
const NARROW: (f64, f64, f64) = (0.008, 1.1, 0.15);
/// The least widening when a backlog begins to build.
const WIDEN: f64 = 0.1;
/// How much of the way to a better guess the level goes in one move.
const APPROACH: f64 = 0.15;
/// In levels, about 10%: safely wider.
const MARGIN: f64 = 0.15;

pub(super) struct Window {
    /// log₂ of the window.
    level: f64,
    count_up: f64,
    count_down: f64,
    /// Times that it has narrowed since it last widened.
    narrowings: i32,
    /// The level at which a backlog last began to build.
    peak: f64,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            level: LEVELS.0,
            count_up: 0.0,
            count_down: 0.0,
            narrowings: 0,
            peak: LEVELS.1,
        }
    }
}

impl Window {
    pub fn slots(&self) -> f64 {
        self.level.exp2()
    }

    /// `surplus` is the release rate over the rate at which the successor forwards.
    pub fn adapt(&mut self, backlog: f64, [least, most]: [f64; 2], surplus: f64, preset: Preset) {
        let paper = preset == Preset::Paper;
        let count = if paper { 1.0 } else { HASTE };
        self.count_up = if backlog > most {
            self.count_up + count
        } else {
            0.0
        };
        self.count_down = if backlog < least {
            self.count_down + count
        } else {
            0.0
        };
        // A wide window is slow to widen and quick to narrow, which evens flows out.
        let change = if self.count_up >= self.level {
            if paper { 1.0 } else { self.widening(surplus) }
        } else if backlog < least && self.count_down >= LEVELS.1 - self.level {
            if paper { -1.0 } else { -self.narrowing() }
        } else {
            return;
        };
        self.level = (self.level + change).clamp(LEVELS.0, LEVELS.1);
        (self.count_up, self.count_down) = (0.0, 0.0);
    }

    fn step(&self) -> f64 {
        (NARROW.0 * NARROW.1.powi(self.narrowings)).min(NARROW.2)
    }

    /// Doubles while the rate is far too high. A release rate need not be a power of
    /// two, and one that is can miss the best by half, so near it the steps are finer.
    fn widening(&mut self, surplus: f64) -> f64 {
        let excess = surplus.log2() + MARGIN;
        let change = if excess > 1.0 {
            1.0
        } else if self.narrowings > 0 {
            self.peak = self.level;
            WIDEN.max(2.0 * self.step())
        } else {
            APPROACH * excess.max(0.0)
        };
        self.narrowings = 0;
        change
    }

    fn narrowing(&mut self) -> f64 {
        let change = self.step() + APPROACH * (self.level - self.peak - MARGIN).max(0.0);
        self.narrowings = self.narrowings.saturating_add(1);
        change
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    /// The readings of `backlog` until the window moves, and where to.
    fn until_it_moves(window: &mut Window, backlog: f64) -> Option<(u32, f64)> {
        let before = window.slots();
        (1..100).find_map(|readings| {
            window.adapt(backlog, [0.05, 20.0], 1.0, Preset::Paper);
            (window.slots() != before).then(|| (readings, window.slots()))
        })
    }

    #[test]
    fn the_paper_preset_follows_algorithm_1() {
        let window = &mut Window::default();
        assert_eq!(until_it_moves(window, 0.0), None);
        for level in 4..15 {
            let doubled = f64::from(2 << level);
            assert_eq!(until_it_moves(window, 21.0), Some((level, doubled)));
        }
        assert_eq!(until_it_moves(window, 21.0), None);
        assert_eq!(until_it_moves(window, 10.0), None);
        for level in (5..=15).rev() {
            let halved = f64::from(1 << (level - 1));
            let readings = (15 - level).max(1);
            assert_eq!(until_it_moves(window, 0.0), Some((readings, halved)));
        }
    }

    #[test]
    fn a_reading_between_the_thresholds_clears_the_counters() {
        let window = &mut Window::default();
        for backlog in [21.0, 21.0, 21.0, 10.0] {
            window.adapt(backlog, [0.05, 20.0], 1.0, Preset::Paper);
        }
        assert_eq!(until_it_moves(window, 21.0), Some((4, 32.0)));
    }

    #[test]
    fn by_default_it_never_widens_far_past_what_the_successor_forwards() {
        let mut rng = fastrand::Rng::with_seed(4);
        for _ in 0..200 {
            let (window, best) = (&mut Window::default(), 32.0 * 500f64.powf(rng.f64()));
            for _ in 0..200 {
                window.adapt(50.0, [0.1, 0.2], best / window.slots(), Preset::Default);
            }
            let ratio = window.slots() / best;
            assert!((1.0..1.15).contains(&ratio), "{ratio}");
        }
    }
}
