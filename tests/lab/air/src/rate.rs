//! Bit rates, and how long a frame takes at each.

use crate::{MICROSECOND, Nanos};

/// Data bits in one symbol of one spatial stream, for HT MCS 0 to 7.
const HT20_BITS: [u64; 8] = [26, 52, 78, 104, 156, 208, 234, 260];
const HT40_BITS: [u64; 8] = [54, 108, 162, 216, 324, 432, 486, 540];
/// The 16 service bits and 6 tail bits around an OFDM payload.
const SERVICE_AND_TAIL_BITS: u64 = 22;

/// A modulation and coding scheme. [`Phy::rate`](crate::Phy::rate) finds one by its speed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Rate {
    /// 802.11b with the long preamble.
    Dsss {
        /// 1,000, 2,000, 5,500 or 11,000.
        kbps: u16,
    },
    /// 802.11a and g.
    Ofdm {
        /// 6 to 54.
        mbps: u8,
    },
    /// 802.11n, mixed format.
    Ht {
        /// 0 to 31; every 8 add a spatial stream.
        mcs: u8,
        /// A 40 MHz channel.
        wide: bool,
        /// The 400 ns guard interval.
        short_gi: bool,
    },
}

impl Rate {
    /// The nominal speed in Mbit/s.
    pub fn mbps(self) -> f64 {
        match self {
            Self::Dsss { kbps } => f64::from(kbps) / 1000.0,
            Self::Ofdm { mbps } => f64::from(mbps),
            Self::Ht {
                mcs,
                wide,
                short_gi,
            } => ht_symbol_bits(mcs, wide) as f64 / if short_gi { 3.6 } else { 4.0 },
        }
    }

    /// The preamble and PHY header.
    pub(crate) fn preamble(self) -> Nanos {
        MICROSECOND
            * match self {
                Self::Dsss { .. } => 192,
                Self::Ofdm { .. } => 20,
                // One training field a stream, except that three streams take four.
                Self::Ht { mcs, .. } => 32 + 4 * u64::from(mcs / 8 + 1).next_power_of_two(),
            }
    }

    /// Time on the air for `bytes` handed to the PHY, preamble included.
    pub(crate) fn duration(self, bytes: u32) -> Nanos {
        let bits = 8 * u64::from(bytes);
        let symbols =
            |symbol_bits: u64| (bits + SERVICE_AND_TAIL_BITS).div_ceil(symbol_bits.max(1));
        let payload_us = match self {
            Self::Dsss { kbps } => (bits * 1000).div_ceil(u64::from(kbps).max(1)),
            Self::Ofdm { mbps } => 4 * symbols(4 * u64::from(mbps)),
            Self::Ht {
                mcs,
                wide,
                short_gi,
            } => {
                let symbols = symbols(ht_symbol_bits(mcs, wide));
                4 * if short_gi {
                    (9 * symbols).div_ceil(10)
                } else {
                    symbols
                }
            }
        };
        self.preamble() + payload_us * MICROSECOND
    }

    /// The rate of the acknowledgement: the highest mandatory one with no denser modulation.
    pub(crate) fn response_rate(self) -> Self {
        let mbps = match self {
            Self::Dsss { .. } => return self,
            Self::Ofdm { mbps: 24.. } => 24,
            Self::Ofdm { mbps: 12.. } => 12,
            Self::Ofdm { .. } => 6,
            Self::Ht { mcs, .. } => [6, 12, 12, 24][usize::from(mcs % 8).min(3)],
        };
        Self::Ofdm { mbps }
    }

    /// The chance that noise ruins a frame of `bytes` at this rate.
    ///
    /// A logistic waterfall about 3 dB wide, which loses 10% of 1,000-byte frames at the rate's threshold.
    pub fn frame_loss(self, snr_db: f64, bytes: u32) -> f64 {
        const SLOPE_PER_DB: f64 = 2.0;
        let odds_of_loss = (SLOPE_PER_DB * (self.threshold_db() - snr_db)).exp() / 9.0;
        // Longer frames fail more often, but no frame is safer than its preamble allows.
        let exposure = f64::from(bytes.max(100)) / 1000.0;
        1.0 - (1.0 + odds_of_loss).powf(-exposure)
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
            Self::Ofdm { mbps } => match mbps {
                ..=6 => 4.0,
                7..=9 => 5.0,
                10..=12 => 7.0,
                13..=18 => 9.0,
                19..=24 => 12.0,
                25..=36 => 16.0,
                37..=48 => 20.0,
                _ => 21.0,
            },
            Self::Ht { mcs, wide, .. } => {
                // Doubling the width doubles the noise, and streams share the transmit power.
                let spread = f64::from(mcs / 8 + 1) * if wide { 2.0 } else { 1.0 };
                [4.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0, 22.0][usize::from(mcs % 8)]
                    + 10.0 * spread.log10()
            }
        }
    }
}

fn ht_symbol_bits(mcs: u8, wide: bool) -> u64 {
    let table = if wide { HT40_BITS } else { HT20_BITS };
    table[usize::from(mcs % 8)] * u64::from(mcs / 8 + 1)
}
