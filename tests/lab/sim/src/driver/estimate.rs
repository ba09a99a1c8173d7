//! The sums with which two drivers stand in for counters that their hardware lacks.

use meshpace_air::{MICROSECOND, Nanos, Rate, TxStatus};

const MAX_BATCH: u32 = 32;
/// The weight of the newest frame in the mean length.
const LENGTH_WEIGHT: f64 = 1.0 / 8.0;

/// `ath10k_mac_update_airtime` while it knows no bitrate: one attempt at 6 Mbit/s.
pub fn at_six_mbps(bytes: u64) -> Nanos {
    const ASSUMED_HEADER_BYTES: u64 = 38;
    const ACCESS_US: u64 = 100;
    ((bytes + ASSUMED_HEADER_BYTES) * 8 / 6 + ACCESS_US) * MICROSECOND
}

/// `mt76x02_send_tx_status`: frames that end together, at one rate and after the same number of
/// attempts, reach mac80211 as one report.
#[derive(Default)]
pub struct Batches {
    pub retries: u64,
    pub failed: u64,
    pub duration: Nanos,
    mean_bytes: Option<f64>,
    /// What the frames of the latest batch share, and their number.
    latest: Option<((Nanos, Rate, u32), u32)>,
}

impl Batches {
    pub fn add<P>(&mut self, status: &TxStatus<P>, bytes: u64) {
        let mean = self.mean_bytes.get_or_insert(bytes as f64);
        *mean += (bytes as f64 - *mean) * LENGTH_WEIGHT;
        let mut attempt_us = *mean * 8.0 / status.rate.mbps();
        let shared = (status.at, status.rate, status.attempts);
        match &mut self.latest {
            Some((latest, frames)) if *latest == shared && *frames < MAX_BATCH => *frames += 1,
            _ => {
                self.latest = Some((shared, 1));
                self.retries += u64::from(status.attempts - 1);
                self.failed += u64::from(!status.acked);
                attempt_us += overhead_us(status.rate);
            }
        }
        self.duration += (attempt_us * f64::from(status.attempts) * MICROSECOND as f64) as Nanos;
    }
}

/// What `ieee80211_calc_tx_airtime` adds to the bits of each attempt. It leaves out the response.
fn overhead_us(rate: Rate) -> f64 {
    match rate {
        Rate::Dsss { .. } => 202.0,
        Rate::Ofdm { .. } => 36.0,
        Rate::Ht { mcs, .. } => 36.0 + 4.0 * f64::from(mcs / 8 + 1),
    }
}
