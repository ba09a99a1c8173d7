//! Runs of one scenario, and how to name them and their figures.

use meshpace_formats::{RunResult, Scenario};

pub(crate) struct Runs<'a> {
    pub scenario: &'a Scenario,
    pub results: &'a [RunResult],
}

impl<'a> Runs<'a> {
    pub fn new(scenario: &'a Scenario, results: &'a [RunResult]) -> Self {
        Self { scenario, results }
    }

    /// The policy, and whatever else tells this run from the others.
    pub fn label(&self, run: &RunResult) -> String {
        let mut label = run.policy.to_string();
        if self.results.iter().any(|other| other.engine != run.engine) {
            label += &format!(", {}", run.engine);
        }
        if self.results.iter().any(|other| other.seed != run.seed) {
            label += &format!(", seed {}", run.seed);
        }
        label
    }
}

/// Three significant digits, or a dash for no value.
pub(crate) fn number(value: impl Into<Option<f64>>) -> String {
    match value.into().filter(|value| value.is_finite()) {
        None => "–".into(),
        Some(0.0) => "0".into(),
        Some(value) if !(1e-3..1e6).contains(&value.abs()) => format!("{value:.1e}"),
        Some(value) => {
            let decimals = [99.95, 9.995, 0.9995]
                .iter()
                .take_while(|&&bound| value.abs() < bound)
                .count();
            format!("{value:.decimals$}")
        }
    }
}

pub(crate) fn percent(share: impl Into<Option<f64>>) -> String {
    share
        .into()
        .filter(|share| share.is_finite())
        .map_or("–".into(), |share| format!("{:.1}%", 100.0 * share))
}

/// A name cut to fit a drawing. XML allows no control characters.
pub(crate) fn short_name(name: &str) -> String {
    const LONGEST: usize = 20;
    let kept = name
        .chars()
        .take(LONGEST)
        .map(|c| if c.is_control() { '\u{fffd}' } else { c });
    kept.chain(name.chars().nth(LONGEST).map(|_| '…')).collect()
}
