//! The air model's rates, as mac80211 numbers them.

use meshpace_air::{Link, Phy, Rate, RetryChain};

use super::hwsim::Step;

/// hwsim's table in units of 500 kbit/s. At 5 GHz it starts at the first OFDM rate.
const LEGACY: [u8; 12] = [2, 4, 11, 22, 12, 18, 24, 36, 48, 72, 96, 108];
const FIRST_OFDM: usize = 4;

/// `enum hwsim_tx_rate_flags`.
const FLAG_RTS: u16 = 1 << 0;
const FLAG_MCS: u16 = 1 << 3;
const FLAG_40_MHZ: u16 = 1 << 5;
const FLAG_SHORT_GI: u16 = 1 << 7;

/// What a station is said to support.
#[derive(Clone, Debug, PartialEq)]
pub struct StationRates {
    pub legacy: Vec<u8>,
    /// `struct ieee80211_ht_cap`.
    pub ht_capability: Option<[u8; 26]>,
}

impl StationRates {
    /// The link's one rate, or all of the PHY's where minstrel chooses.
    pub fn new(phy: Phy, link: &Link) -> Self {
        let Rate::Ht {
            mcs,
            wide,
            short_gi,
        } = link.rate
        else {
            let rates = if link.adaptive {
                phy.rates()
            } else {
                vec![link.rate]
            };
            return Self {
                legacy: rates.into_iter().map(half_megabits).collect(),
                ht_capability: None,
            };
        };
        const WIDE: u8 = 0x02;
        const ALL_CHAINS_AWAKE: u8 = 0x0c;
        const SHORT_GI: u8 = 0x60;
        let mut capability = [0; 26];
        capability[0] =
            ALL_CHAINS_AWAKE | (u8::from(wide) * WIDE) | (u8::from(short_gi) * SHORT_GI);
        let mcs_mask: u32 = if link.adaptive { 0xffff } else { 1 << mcs };
        capability[3..7].copy_from_slice(&mcs_mask.to_le_bytes());
        Self {
            legacy: vec![half_megabits(phy.base_rate())],
            ht_capability: Some(capability),
        }
    }
}

/// A rate as the Supported Rates element gives it.
fn half_megabits(rate: Rate) -> u8 {
    (rate.mbps() * 2.0) as u8
}

/// The index of the rate in hwsim's table, or of the fastest one below an HT rate.
pub fn legacy_index(phy: Phy, rate: Rate) -> u8 {
    let wanted = half_megabits(rate);
    let usable = table(phy).iter().zip(0..).filter(|&(&r, _)| r <= wanted);
    usable.max().map_or(0, |(_, index)| index)
}

/// The index for a transmit status. A status cannot change the flags that mac80211 chose, and
/// they decide whether the index is an MCS.
pub fn status_index(phy: Phy, rate: Rate, flags: u16) -> u8 {
    match rate {
        Rate::Ht { mcs, .. } if flags & FLAG_MCS != 0 => mcs,
        _ => legacy_index(phy, rate),
    }
}

/// The rate that one step of a retry chain names.
pub fn from_index(phy: Phy, index: u8, flags: u16) -> Option<Rate> {
    if flags & FLAG_MCS != 0 {
        return Some(Rate::Ht {
            mcs: index,
            wide: flags & FLAG_40_MHZ != 0,
            short_gi: flags & FLAG_SHORT_GI != 0,
        });
    }
    let rate = *table(phy).get(usize::from(index))?;
    Some(if LEGACY[..FIRST_OFDM].contains(&rate) {
        let kbps = u16::from(rate) * 500;
        Rate::Dsss { kbps }
    } else {
        Rate::Ofdm { mbps: rate / 2 }
    })
}

/// The kernel's retry chain for a frame, with the steps that it wants protected.
pub fn chain(phy: Phy, steps: [Step; 4]) -> Option<RetryChain> {
    let used = steps
        .iter()
        .take_while(|step| step.index != Step::UNUSED.index);
    let rated = |step: &Step| Some((from_index(phy, step.index, step.flags)?, step.attempts));
    let chain = RetryChain::new(&used.clone().map_while(rated).collect::<Vec<_>>())?;
    let unprotected = used.take_while(|step| step.flags & FLAG_RTS == 0).count();
    Some(chain.with_rts_from(unprotected as u8))
}

fn table(phy: Phy) -> &'static [u8] {
    match phy {
        Phy::B | Phy::G => &LEGACY,
        Phy::A | Phy::N => &LEGACY[FIRST_OFDM..],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_legacy_rate_survives_its_index() {
        for phy in [Phy::A, Phy::B, Phy::G] {
            for rate in phy.rates() {
                assert_eq!(from_index(phy, legacy_index(phy, rate), 0), Some(rate));
            }
        }
    }

    #[test]
    fn an_ht_rate_is_received_as_the_next_slower_legacy_rate() {
        let received = |mbps| {
            let index = legacy_index(Phy::N, Phy::N.rate(mbps).unwrap());
            from_index(Phy::N, index, 0).unwrap().mbps()
        };
        assert_eq!([6.5, 39.0, 300.0].map(received), [6.0, 36.0, 54.0]);
    }
}
