//! The attempts that a transmit status reports.
//!
//! mac80211 counts all but one of them as the station's retries, and its minstrel learns from them.

use meshpace_air::{Phy, Rate, TxStatus};
use meshpace_formats::Driver;

use super::hwsim::Step;
use super::rates;

/// The count has five bits.
const MOST_ATTEMPTS: u32 = 31;

/// Who chose a frame's rates.
#[derive(Clone, Copy, PartialEq)]
pub enum Chooser {
    /// The link has one rate, or the frame is no unicast data.
    Nobody,
    /// The kernel's minstrel, in the frame's retry chain.
    Kernel,
    /// The air model's minstrel, which at present prefers this rate.
    Air(Rate),
}

/// What `driver` would report of a frame that came with the retry chain `asked`.
///
/// Where the kernel's minstrel would be misled, the status tells the truth whatever the driver.
pub fn steps<P>(
    phy: Phy,
    driver: Driver,
    chooser: Chooser,
    asked: [Step; 4],
    status: &TxStatus<P>,
) -> [Step; 4] {
    let listed = |attempts: &[(Rate, u32)]| listed(phy, asked, attempts.iter().copied());
    let exchanges = status.exchange_retries + 1;
    match (chooser, driver) {
        (Chooser::Kernel, _) => along_chain(asked, status.attempts),
        (Chooser::Nobody, Driver::Ath9k) => listed(&[(status.rate, exchanges)]),
        (Chooser::Nobody, Driver::Bare | Driver::Ath10k | Driver::Ath11k) => {
            listed(&[(status.rate, 1)])
        }
        (Chooser::Nobody, _) => listed(&[(status.rate, status.attempts)]),
        // Without the lost subframes the kernel would keep to any rate that once worked. So only
        // the air's choice earns successes, and a faster choice of the kernel's takes the retries.
        (Chooser::Air(preferred), Driver::Ath9k) => {
            let own = rates::from_index(phy, asked[0].index, asked[0].flags);
            match own.filter(|own| own.mbps() > preferred.mbps() && exchanges > 1) {
                Some(own) => listed(&[(own, exchanges - 1), (preferred, 1)]),
                None => listed(&[(preferred, exchanges)]),
            }
        }
        (Chooser::Air(_), _) => {
            let tried = status
                .tried
                .steps()
                .map(|(rate, attempts)| (rate, attempts.into()));
            self::listed(phy, asked, tried)
        }
    }
}

/// Attempts at each rate, as a status lists them for a frame that came with `asked`.
pub fn listed(
    phy: Phy,
    asked: [Step; 4],
    mut attempts: impl Iterator<Item = (Rate, u32)>,
) -> [Step; 4] {
    asked.map(|step| match attempts.next() {
        Some((rate, count)) => Step {
            index: rates::status_index(phy, rate, step.flags),
            attempts: count.min(MOST_ATTEMPTS) as u8,
            ..step
        },
        None => Step::UNUSED,
    })
}

/// The part of a retry chain that this many attempts used.
fn along_chain(chain: [Step; 4], mut attempts: u32) -> [Step; 4] {
    chain.map(|step| {
        let used = attempts.min(step.attempts.into());
        attempts -= used;
        match used as u8 {
            0 => Step::UNUSED,
            attempts => Step { attempts, ..step },
        }
    })
}
