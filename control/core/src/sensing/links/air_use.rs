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

/// Tells how long the radio sent on each link.
#[derive(Default)]
pub(super) struct AirClock {
    /// The last survey, for as long as the stations' own airtime fails.
    survey: Option<Survey>,
}

impl AirClock {
    /// The seconds that each of `links` spent sending in `span` seconds, given its station before
    /// and after. `None` where the driver tells nothing that can be true.
    pub fn seconds_sending(
        &mut self,
        links: &[(&Station, &Station)],
        span: f64,
        read_survey: &mut dyn FnMut() -> Option<Survey>,
    ) -> Vec<Option<f64>> {
        let before = self.survey.take();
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
        // An idle radio claims no airtime either, and that is no failure.
        if before.is_some() || !informed || all_bytes > 0.0 {
            self.survey = read_survey();
        }
        let surveyed = before
            .zip(self.survey)
            .map(|(old, new)| new.sending.saturating_sub(old.sending) as f64 / 1e9)
            .filter(|s| *s > 0.0 && *s <= SLACK * span && all_bytes > 0.0);
        let share = |own: f64| surveyed.map(|seconds| seconds * own / all_bytes);
        bytes.map(share).collect()
    }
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

#[cfg(test)]
mod tests {
    use meshpace_common::{MILLISECOND, Nanos};

    use super::*;

    /// Four seconds in which the radio sends for 300 ms each, but for the third, and claims
    /// `claimed` for each. Returns the airtimes, and how often the survey was read.
    fn follow(claimed: Nanos) -> (Vec<Option<f64>>, u32) {
        let station = |busy_seconds: u64| Station {
            bitrate: Some(Rate(65e6)),
            tx_bytes: 2_000_000 * busy_seconds as u32,
            tx_duration: Some(claimed * busy_seconds),
            ..Station::default()
        };
        let (mut clock, mut reads) = (AirClock::default(), 0);
        let times = [(0, 1), (1, 2), (2, 2), (2, 3)].map(|(old, new)| {
            let mut survey = || {
                reads += 1;
                Some(Survey {
                    sending: 300 * MILLISECOND * new,
                    ..Survey::default()
                })
            };
            clock.seconds_sending(&[(&station(old), &station(new))], 1.0, &mut survey)[0]
        });
        (times.into(), reads)
    }

    #[test]
    fn the_survey_is_not_read_while_the_stations_airtime_fits() {
        let times = vec![Some(0.25), Some(0.25), None, Some(0.25)];
        assert_eq!(follow(250 * MILLISECOND), (times, 0));
    }

    #[test]
    fn the_survey_stands_in_for_an_airtime_that_cannot_be_true() {
        let times = vec![None, Some(0.3), None, Some(0.3)];
        assert_eq!(follow(8000 * MILLISECOND), (times, 4));
    }
}
