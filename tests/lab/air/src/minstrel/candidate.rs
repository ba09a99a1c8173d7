//! What minstrel knows about one rate.

use crate::{Nanos, Phy, Rate};

const TYPICAL_FRAME_BYTES: u32 = 1200;
/// A rate that succeeds less often is taken to carry nothing.
const LEAST_USEFUL_SUCCESS: f64 = 0.1;
/// Collisions hide differences above this, so a perfect record earns no more.
const MOST_CREDITED_SUCCESS: f64 = 0.9;
/// The weights of a new measurement and of the last two averages: a low-pass filter of period 16.
const FILTER: [f64; 3] = [0.2864, 1.2874, -0.5738];

pub(super) struct Candidate {
    pub rate: Rate,
    /// Rates with the same modulation family and number of streams. Fewer streams come first.
    pub group: u8,
    /// The air that a typical frame takes, without what an aggregate shares.
    pub duration: Nanos,
    pub success: f64,
    /// The average before `success`, or `None` if the rate has never been measured.
    earlier: Option<f64>,
    pub attempts: u32,
    pub successes: u32,
}

impl Candidate {
    pub fn new(phy: Phy, rate: Rate) -> Self {
        let whole = phy.sifs() + phy.airtime(rate, TYPICAL_FRAME_BYTES);
        let (group, duration) = match rate {
            Rate::Ht { mcs, .. } => {
                let bits = f64::from(8 * TYPICAL_FRAME_BYTES);
                (mcs / 8, (bits * 1e3 / rate.mbps()) as Nanos)
            }
            Rate::Dsss { .. } => (0, whole),
            Rate::Ofdm { .. } => (1, whole),
        };
        Self {
            rate,
            group,
            duration,
            success: 0.0,
            earlier: None,
            attempts: 0,
            successes: 0,
        }
    }

    pub fn is_measured(&self) -> bool {
        self.earlier.is_some()
    }

    /// Frames a nanosecond, if each bears `overhead`.
    pub fn throughput(&self, overhead: Nanos) -> f64 {
        if self.success < LEAST_USEFUL_SUCCESS {
            return 0.0;
        }
        self.success.min(MOST_CREDITED_SUCCESS) / (self.duration + overhead) as f64
    }

    /// Takes the attempts since the last call into the average.
    pub fn close_interval(&mut self) {
        if self.attempts == 0 {
            return;
        }
        let measured = f64::from(self.successes) / f64::from(self.attempts);
        let (last, earlier) = match self.earlier {
            Some(earlier) => (self.success, earlier),
            None => (measured, measured),
        };
        self.earlier = Some(last);
        self.success =
            (FILTER[0] * measured + FILTER[1] * last + FILTER[2] * earlier).clamp(0.0, 1.0);
        (self.attempts, self.successes) = (0, 0);
    }
}
