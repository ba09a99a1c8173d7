//! The rate set and the timing of each PHY.

use crate::{AccessCategory, Error, MICROSECOND, Nanos, Rate};

const DSSS_KBPS: [u16; 4] = [1000, 2000, 5500, 11000];
const OFDM_MBPS: [u8; 8] = [6, 9, 12, 18, 24, 36, 48, 54];
pub(crate) const ACK_BYTES: u32 = 14;
pub(crate) const CTS_BYTES: u32 = 14;
pub(crate) const RTS_BYTES: u32 = 20;
pub(crate) const BLOCK_ACK_REQUEST_BYTES: u32 = 24;
pub(crate) const BLOCK_ACK_BYTES: u32 = 32;
pub(crate) const CW_MAX: u32 = 1023;

/// The physical layer, which every node shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Phy {
    /// 802.11a.
    A,
    /// 802.11b with the long preamble.
    B,
    /// 802.11g with the short slot and no protection frames.
    G,
    /// 802.11n at 5 GHz, with A-MPDU and block acknowledgement.
    N,
}

/// How one access category contends.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Contention {
    pub aifs: Nanos,
    pub cw_min: u32,
    pub cw_max: u32,
    /// How long a winner may keep the air. Zero allows one exchange.
    pub txop: Nanos,
}

impl Phy {
    /// Every data rate. For `N`: MCS 0 to 15 at 20 MHz, then with the short guard interval, then both at 40 MHz.
    pub fn rates(self) -> Vec<Rate> {
        let dsss = DSSS_KBPS.map(|kbps| Rate::Dsss { kbps });
        let ofdm = OFDM_MBPS.map(|mbps| Rate::Ofdm { mbps });
        match self {
            Self::A => ofdm.to_vec(),
            Self::B => dsss.to_vec(),
            Self::G => [&dsss[..], &ofdm[..]].concat(),
            Self::N => (0..64)
                .map(|index| Rate::Ht {
                    mcs: index % 16,
                    short_gi: index & 16 != 0,
                    wide: index & 32 != 0,
                })
                .collect(),
        }
    }

    /// The first of [`Phy::rates`] that runs at `mbps`, to one decimal.
    pub fn rate(self, mbps: f64) -> Result<Rate, Error> {
        let rates = self.rates();
        let found = rates.iter().find(|rate| (rate.mbps() - mbps).abs() < 0.051);
        found.copied().ok_or_else(|| {
            let mut tenths: Vec<u32> = rates
                .iter()
                .map(|rate| (rate.mbps() * 10.0).round() as u32)
                .collect();
            tenths.sort_unstable();
            tenths.dedup();
            let known: Vec<String> = tenths
                .iter()
                .map(|&t| (f64::from(t) / 10.0).to_string())
                .collect();
            let name = format!("{self:?}").to_lowercase();
            Error::new(format!(
                "802.11{name} has no rate of {mbps} Mbit/s; use one of {}",
                known.join(", ")
            ))
        })
    }

    /// The rate of broadcasts and management frames.
    pub fn base_rate(self) -> Rate {
        match self {
            Self::B | Self::G => Rate::Dsss { kbps: 1000 },
            Self::A | Self::N => Rate::Ofdm { mbps: 6 },
        }
    }

    /// One backoff slot.
    pub fn slot(self) -> Nanos {
        MICROSECOND * if self == Self::B { 20 } else { 9 }
    }

    /// The gap before a response.
    pub fn sifs(self) -> Nanos {
        MICROSECOND
            * if matches!(self, Self::B | Self::G) {
                10
            } else {
                16
            }
    }

    /// The smallest contention window of plain DCF, in slots.
    pub fn cw_min(self) -> u32 {
        if self == Self::B { 31 } else { 15 }
    }

    /// How long a frame of `bytes` (MAC header to FCS) holds the air, preamble included.
    pub fn airtime(self, rate: Rate, bytes: u32) -> Nanos {
        // At 2.4 GHz an OFDM frame ends with a signal extension, which makes up for the shorter SIFS.
        let extended = self == Self::G && !matches!(rate, Rate::Dsss { .. });
        rate.duration(bytes) + if extended { 6 * MICROSECOND } else { 0 }
    }

    pub(crate) fn dcf(self) -> Contention {
        Contention {
            aifs: self.sifs() + 2 * self.slot(),
            cw_min: self.cw_min(),
            cw_max: CW_MAX,
            txop: 0,
        }
    }

    /// The standard's default EDCA parameters, which mac80211 gives a mesh interface.
    pub(crate) fn edca(self, category: AccessCategory) -> Contention {
        let cw = self.cw_min();
        let (video_us, voice_us) = if self == Self::B {
            (6016, 3264)
        } else {
            (3008, 1504)
        };
        let (aifsn, cw_min, cw_max, txop_us) = match category {
            AccessCategory::Background => (7, cw, CW_MAX, 0),
            AccessCategory::BestEffort => (3, cw, CW_MAX, 0),
            AccessCategory::Video => (2, cw / 2, cw, video_us),
            AccessCategory::Voice => (2, cw / 4, cw / 2, voice_us),
        };
        Contention {
            aifs: self.sifs() + aifsn * self.slot(),
            cw_min,
            cw_max,
            txop: txop_us * MICROSECOND,
        }
    }
}
