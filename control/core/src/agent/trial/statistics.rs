//! Judges paired measurements by Student's t.

use serde::{Deserialize, Serialize};

/// Fewer say nothing of the noise.
const FEWEST_PAIRS: usize = 4;
/// The two-sided 99% points of t, by the least degrees of freedom that they serve. With three
/// figures judged, chance alone so makes a claim in about one trial of thirty.
const T_99: [(usize, f64); 12] = [
    (3, 5.841),
    (4, 4.604),
    (5, 4.032),
    (6, 3.707),
    (7, 3.499),
    (8, 3.355),
    (9, 3.250),
    (11, 3.106),
    (14, 2.977),
    (19, 2.861),
    (29, 2.756),
    (60, 2.660),
];

/// What a trial says of one figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// meshpace improves it.
    Better,
    /// meshpace harms it.
    Worse,
    /// Any change is too small to matter.
    NoChange,
    /// There was too little traffic or too much noise.
    #[default]
    CannotTell,
}

/// One figure without and with meshpace.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Change {
    /// Its mean while meshpace was off.
    pub off: Option<f64>,
    /// Its mean while meshpace was on.
    pub on: Option<f64>,
    /// As a part of `off`, but for starved flows as a count.
    pub change: Option<f64>,
    /// The 99% confidence interval of `change`.
    pub interval: Option<[f64; 2]>,
    /// What follows from that.
    pub verdict: Verdict,
    /// Why it cannot tell.
    pub reason: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) enum Figure {
    /// In milliseconds. Its noise grows with its size, so its logarithms are compared.
    Delay,
    Rate,
    StarvedFlows,
}

impl Change {
    pub(super) fn cannot_tell(self, reason: &str) -> Self {
        Self {
            verdict: Verdict::CannotTell,
            reason: Some(reason.into()),
            ..self
        }
    }

    /// Each pair is off, then on.
    pub(super) fn of(figure: Figure, pairs: &[[f64; 2]]) -> Self {
        let count = pairs.len() as f64;
        let Some((_, t)) = T_99.iter().rfind(|(freedom, _)| *freedom < pairs.len()) else {
            return Self::default().cannot_tell(&format!(
                "fewer than {FEWEST_PAIRS} pairs of blocks were measured"
            ));
        };
        let is_delay = matches!(figure, Figure::Delay);
        let scaled = || {
            pairs
                .iter()
                .map(|pair| pair.map(|x| if is_delay { x.ln() } else { x }))
        };
        let [off, on] = [0, 1].map(|side| scaled().map(|pair| pair[side]).sum::<f64>() / count);
        let squares: f64 = scaled().map(|[a, b]| (b - a - (on - off)).powi(2)).sum();
        let margin = t * (squares / (count - 1.0) / count).sqrt();
        let [low, change, high] = [-margin, 0.0, margin].map(|shift| match figure {
            Figure::Delay => (on - off + shift).exp() - 1.0,
            Figure::Rate => ((on - off + shift) / off.max(1.0)).max(-1.0),
            Figure::StarvedFlows => on - off + shift,
        });
        let [off, on] = [off, on].map(|x| if is_delay { x.exp() } else { x });
        // The least change that is worth a claim. Nobody feels a millisecond.
        let (least, good) = match figure {
            Figure::Delay => ((1.0 / off).max(0.1), -1.0),
            Figure::Rate => (0.05, 1.0),
            Figure::StarvedFlows => (0.25, -1.0),
        };
        let is_clear = (low > 0.0 || high < 0.0) && change.abs() >= least;
        let judged = |verdict| Self {
            off: Some(off),
            on: Some(on),
            change: Some(change),
            interval: Some([low, high]),
            verdict,
            reason: None,
        };
        if is_clear && change * good > 0.0 {
            judged(Verdict::Better)
        } else if is_clear {
            judged(Verdict::Worse)
        } else if low.abs().max(high.abs()) <= 2.0 * least {
            judged(Verdict::NoChange)
        } else {
            judged(Verdict::CannotTell).cannot_tell("it varies too much from block to block: run a longer trial, or one under steadier traffic")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdicts of 1,000 trials, in which the load drifts and each block has its own noise.
    fn verdicts(figure: Figure, factor: f64, noise: f64) -> Vec<Verdict> {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut trial = || {
            let mut pair = || {
                let level = 50.0 + 50.0 * rng.f64();
                [level, level * factor].map(|x| x * (noise * (rng.f64() + rng.f64() - 1.0)).exp())
            };
            Change::of(figure, &[(); 10].map(|()| pair())).verdict
        };
        (0..1000).map(|_| trial()).collect()
    }

    #[test]
    fn chance_seldom_makes_a_claim_and_a_large_change_nearly_always() {
        for (figure, factor, noise, verdict, expected) in [
            (Figure::Delay, 1.0, 1.0, Verdict::Better, 0..=12),
            (Figure::Rate, 1.0, 1.0, Verdict::Worse, 0..=12),
            (Figure::Rate, 1.0, 1.0, Verdict::CannotTell, 970..=1000),
            (Figure::Rate, 1.0, 0.05, Verdict::NoChange, 990..=1000),
            (Figure::Delay, 0.3, 1.0, Verdict::Better, 970..=1000),
            (Figure::Rate, 0.6, 0.3, Verdict::Worse, 970..=1000),
        ] {
            let count = verdicts(figure, factor, noise)
                .into_iter()
                .filter(|v| *v == verdict)
                .count();
            assert!(
                expected.contains(&count),
                "{count} times {verdict:?} for {factor}"
            );
        }
    }

    #[test]
    fn the_interval_is_students() {
        let change = Change::of(
            Figure::StarvedFlows,
            &[1.0, 2.0, 3.0, 4.0, 5.0].map(|on| [0.0, on]),
        );
        let [low, high] = change.interval.unwrap();
        assert!((low + 0.2555).abs() < 1e-3 && (high - 6.2555).abs() < 1e-3);
        assert_eq!(
            Change::of(Figure::Rate, &[[1.0, 9.0]; 3]).verdict,
            Verdict::CannotTell
        );
    }
}
