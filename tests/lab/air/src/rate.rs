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

    /// The rate of the PHY header, and of the RTS and CTS that protect a frame at this rate.
    pub(crate) fn header_rate(self) -> Self {
        match self {
            Self::Dsss { .. } => Self::Dsss { kbps: 1000 },
            _ => Self::Ofdm { mbps: 6 },
        }
    }
}

fn ht_symbol_bits(mcs: u8, wide: bool) -> u64 {
    let table = if wide { HT40_BITS } else { HT20_BITS };
    table[usize::from(mcs % 8)] * u64::from(mcs / 8 + 1)
}
