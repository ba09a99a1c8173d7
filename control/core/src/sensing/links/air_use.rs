//! What a link's frames really took on the air, from whichever counter can be believed.
//!
//! No counter of retries or failures means the same on two drivers, and one driver guesses its
//! airtime at 6 Mbit/s. So airtime is used, and only where it fits the clock and the bytes sent.

use crate::{
    platform::{Station, Survey},
    units::Rate,
};

/// Counts fade over about this many seconds of sending.
const MEMORY_S: f64 = 1.0;
/// Less airtime than this says nothing: a survey counts whole milliseconds.
const LEAST_S: f64 = 0.02;
/// No radio sends for longer than the time that passed, but counters are not read in one instant.
const SLACK: f64 = 1.2;

/// The seconds that each of `links` spent sending in `span` seconds, given its station before
/// and after. `None` where the driver tells nothing that can be true.
pub(super) fn seconds_sending(
    links: &[(&Station, &Station)],
    surveys: Option<(Survey, Survey)>,
    span: f64,
) -> Vec<Option<f64>> {
    let surveyed = surveys.map(|(old, new)| new.sending.saturating_sub(old.sending) as f64 / 1e9);
    let claimed = links.iter().map(|(old, new)| {
        Some(new.tx_duration?.checked_sub(old.tx_duration?)? as f64 / 1e9).filter(|s| *s > 0.0)
    });
    let total: f64 = claimed.clone().flatten().sum();
    // A driver that knows no bitrate can only have guessed.
    let informed = links.iter().all(|(_, new)| new.bitrate.is_some());
    if informed && total > 0.0 && total <= SLACK * span {
        return claimed.collect();
    }
    // The survey covers the whole radio, so its time is split by the bytes.
    let bytes = links
        .iter()
        .map(|(old, new)| f64::from(new.tx_bytes.wrapping_sub(old.tx_bytes)));
    let all_bytes: f64 = bytes.clone().sum();
    let surveyed = surveyed.filter(|s| *s > 0.0 && *s <= SLACK * span && all_bytes > 0.0);
    let share = |own: f64| surveyed.map(|seconds| seconds * own / all_bytes);
    bytes.map(share).collect()
}

/// One link's recent bytes and airtime.
#[derive(Default)]
pub(crate) struct AirUse {
    bytes: f64,
    seconds: f64,
    /// All its airtime so far.
    pub total_seconds: f64,
}

impl AirUse {
    pub(super) fn add(&mut self, bytes: f64, seconds: f64) {
        let kept = (-seconds / MEMORY_S).exp();
        self.total_seconds += seconds;
        self.bytes = bytes + kept * self.bytes;
        self.seconds = seconds + kept * self.seconds;
    }

    /// The bits that it sent in a second of airtime.
    pub fn rate(&self) -> Option<Rate> {
        (self.seconds >= LEAST_S && self.bytes > 0.0).then(|| Rate(8.0 * self.bytes / self.seconds))
    }
}
