//! What the user may choose.

use std::fmt;
use std::str::FromStr;

use meshpace_formats::{Congestion, Flow, FlowKind, Scenario};

use crate::Error;

/// Beyond this the allocation is max-min fair to within a few percent, and prices leave the range of a float.
const LARGEST_ALPHA: f64 = 16.0;
const LONGEST_QUEUE_DELAY_MS: f64 = 60_000.0;

/// The settings of one plan.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options {
    /// By default Reno's if every planned flow is TCP Reno, and otherwise proportional fairness.
    pub utility: Option<Utility>,
    /// The moment to plan for. By default the middle of the time after the warm-up.
    pub at_s: Option<f64>,
    /// Added to every round trip, for Reno's utility.
    pub queue_delay_ms: f64,
}

impl Options {
    pub(crate) fn check(&self, scenario: &Scenario) -> Result<(), Error> {
        let duration = f64::from(scenario.duration_s);
        if let Some(at_s) = self.at_s.filter(|at_s| !(0.0..duration).contains(at_s)) {
            return Err(Error(format!(
                "{at_s} s is outside the scenario; plan for a time from 0 to under {duration} s"
            )));
        }
        if !(0.0..=LONGEST_QUEUE_DELAY_MS).contains(&self.queue_delay_ms) {
            let delay = self.queue_delay_ms;
            return Err(Error(format!(
                "the queue delay is {delay} ms; give 0 to {LONGEST_QUEUE_DELAY_MS} ms"
            )));
        }
        self.utility.map_or(Ok(()), Utility::check)
    }
}

/// What a flow's rate x is worth. Parsed from `proportional`, `throughput`, `reno` or `alpha=A`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Utility {
    /// U′(x) = weight · x^-α. 0 maximises throughput, and 1 is proportional fairness.
    AlphaFair(f64),
    /// U(x) = -weight / (τ²x) for each connection, where τ is the round trip.
    Reno,
}

impl Utility {
    pub(crate) fn default_for(flows: &[&Flow]) -> Self {
        let is_reno =
            |flow: &&Flow| flow.kind == FlowKind::Tcp && flow.congestion == Congestion::Reno;
        if flows.iter().all(is_reno) {
            Self::Reno
        } else {
            Self::AlphaFair(1.0)
        }
    }

    pub(crate) fn alpha(self) -> f64 {
        match self {
            Self::AlphaFair(alpha) => alpha,
            Self::Reno => 2.0,
        }
    }

    fn check(self) -> Result<(), Error> {
        let alpha = self.alpha();
        if !(0.0..=LARGEST_ALPHA).contains(&alpha) {
            return Err(Error(format!(
                "alpha is {alpha}; give a number from 0 to {LARGEST_ALPHA}"
            )));
        }
        Ok(())
    }
}

impl FromStr for Utility {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let utility = match text.trim().to_lowercase().as_str() {
            "proportional" => Self::AlphaFair(1.0),
            "throughput" => Self::AlphaFair(0.0),
            "reno" => Self::Reno,
            other => other.strip_prefix("alpha=").and_then(|alpha| alpha.parse().ok()).map(Self::AlphaFair).ok_or_else(|| {
                Error(format!("unknown utility {text:?}; use proportional, throughput, reno or alpha=A, such as alpha=2"))
            })?,
        };
        utility.check().map(|()| utility)
    }
}

impl fmt::Display for Utility {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Reno => formatter.write_str("reno"),
            Self::AlphaFair(0.0) => formatter.write_str("throughput"),
            Self::AlphaFair(1.0) => formatter.write_str("proportional"),
            Self::AlphaFair(alpha) => write!(formatter, "alpha={alpha}"),
        }
    }
}
