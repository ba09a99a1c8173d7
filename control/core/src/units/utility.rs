//! Weighted α-fair utilities.

/// The sum over flows of w·x^(1−α)/(1−α), or of w·ln x where α is 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Utility {
    /// 0 favours the total rate; the larger, the nearer to equal rates.
    pub alpha: f64,
}

impl Utility {
    /// Proportional fairness.
    pub const PROPORTIONAL: Self = Self { alpha: 1.0 };
    /// Total throughput.
    pub const THROUGHPUT: Self = Self { alpha: 0.0 };

    fn is_logarithmic(self) -> bool {
        (self.alpha - 1.0).abs() < 1e-6
    }

    /// One flow's utility at weight 1.
    pub(crate) fn value(self, rate: f64) -> f64 {
        let power = 1.0 - self.alpha;
        if self.is_logarithmic() {
            rate.ln()
        } else {
            rate.powf(power) / power
        }
    }

    /// The rate that has this utility.
    pub(crate) fn inverse(self, value: f64) -> f64 {
        let power = 1.0 - self.alpha;
        if self.is_logarithmic() {
            value.exp()
        } else {
            (value * power).max(0.0).powf(1.0 / power)
        }
    }

    /// The derivative of [`Self::value`].
    pub(crate) fn slope(self, rate: f64) -> f64 {
        rate.powf(-self.alpha)
    }

    /// The rate that, given to every flow, is worth as much as these pairs of
    /// weight and rate. It ranks as the utility does, and scales with the rates.
    pub fn equivalent_rate(self, flows: impl Iterator<Item = (f64, f64)>) -> f64 {
        let (weight, value) = flows.fold((0.0, 0.0), |(weights, values), (weight, rate)| {
            (weights + weight, values + weight * self.value(rate))
        });
        self.inverse(value / weight)
    }
}
