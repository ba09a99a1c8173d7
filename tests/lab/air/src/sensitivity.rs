//! How much noise and interference each rate can bear.

use std::f64::consts::LN_10;

use crate::Rate;

/// How fast errors from noise grow, as a natural logarithm for each dB.
const NOISE_SLOPE: f64 = 2.0;
/// The same for interference, as in ns-3's tables for white noise.
const INTERFERENCE_SLOPE: f64 = 3.0;
/// The errors in 1,000 bytes that lose 10% of such frames.
const ERRORS_AT_THRESHOLD: f64 = 0.10536;

/// The ratio of powers that `db` stands for.
pub(crate) fn ratio(db: f64) -> f64 {
    (db * LN_10 / 10.0).exp()
}

impl Rate {
    /// The chance that noise ruins a frame of `bytes` at this rate.
    ///
    /// It is 10% for 1,000 bytes at the rate's threshold. Errors grow exponentially below that, so a
    /// short frame gains only a dB or so.
    pub fn frame_loss(self, snr_db: f64, bytes: u32) -> f64 {
        let errors = (NOISE_SLOPE * (self.threshold_db() - snr_db)).exp() * ERRORS_AT_THRESHOLD;
        // Longer frames fail more often, but no frame is safer than its preamble allows.
        let exposure = f64::from(bytes.max(100)) / 1000.0;
        1.0 - (-errors * exposure).exp()
    }

    /// The errors that interference adds in each nanosecond. Both powers are multiples of the noise.
    pub(crate) fn interference_errors(self, signal: f64, interference: f64) -> f64 {
        // Each is 1 where it alone would bring the rate to its threshold.
        let noise = ratio(self.threshold_db()) / signal;
        let others = (ratio(self.capture_db()) * interference / signal)
            .powf(INTERFERENCE_SLOPE / NOISE_SLOPE);
        let errors = |load: f64| load.powf(NOISE_SLOPE * 10.0 / LN_10) * ERRORS_AT_THRESHOLD;
        let kilobytes_a_nanosecond = self.mbps() / 8e6;
        (errors(noise + others) - errors(noise)) * kilobytes_a_nanosecond
    }

    /// IEEE 802.11's minimum receiver sensitivity for the rate, above a noise floor of -86 dBm in 20 MHz.
    /// The standard gives no figure for 1 and 5.5 Mbit/s, so the DSSS steps are typical ones.
    fn threshold_db(self) -> f64 {
        match self {
            Self::Dsss { kbps } => match kbps {
                ..=1000 => 0.0,
                1001..=2000 => 3.0,
                2001..=5500 => 5.0,
                _ => 8.0,
            },
            Self::Ofdm { mbps } => [4.0, 5.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0][ofdm_step(mbps)],
            Self::Ht { mcs, wide, .. } => {
                // Doubling the width doubles the noise.
                [4.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0, 22.0][usize::from(mcs % 8)]
                    + streams_db(mcs)
                    + if wide { DOUBLE_DB } else { 0.0 }
            }
        }
    }

    /// The signal over interference at which 10% of 1,000-byte frames are lost.
    ///
    /// For OFDM it is what the code needs in ns-3's tables, without the margin that a sensitivity
    /// leaves for the receiver's own noise. Despreading does not suppress a DSSS signal with the
    /// same code, so DSSS takes the customary 10 dB.
    fn capture_db(self) -> f64 {
        match self {
            Self::Dsss { .. } => 10.0,
            Self::Ofdm { mbps } => [0.8, 3.3, 3.8, 6.3, 9.5, 12.6, 16.9, 18.2][ofdm_step(mbps)],
            Self::Ht { mcs, .. } => {
                [0.8, 3.8, 6.3, 9.5, 12.6, 16.9, 18.2, 19.4][usize::from(mcs % 8)] + streams_db(mcs)
            }
        }
    }
}

const DOUBLE_DB: f64 = 3.0103;

/// Streams share the transmit power.
fn streams_db(mcs: u8) -> f64 {
    [0.0, DOUBLE_DB, 4.7712, 2.0 * DOUBLE_DB][usize::from(mcs / 8).min(3)]
}

fn ofdm_step(mbps: u8) -> usize {
    [6, 9, 12, 18, 24, 36, 48].partition_point(|&step| step < mbps)
}
