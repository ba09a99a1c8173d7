//! nl80211 gives the rate of a station's latest frame, which may be one of minstrel's probes.

use std::collections::VecDeque;

use crate::{platform::Station, units::Rate};

/// Enough to outvote two probes, and few enough to follow a change at its second reading.
const READINGS: usize = 4;

#[derive(Default)]
pub(super) struct UsualRate {
    readings: VecDeque<Rate>,
    frames: u32,
}

impl UsualRate {
    /// Takes a reading. Returns the commonest of the last few, and of equally common ones the latest.
    pub fn follow(&mut self, station: &Station) -> Option<Rate> {
        let rate = station.bitrate?;
        // An idle link shows the same frame again and again.
        if self.frames != station.tx_packets || self.readings.back() != Some(&rate) {
            if self.readings.len() == READINGS {
                self.readings.pop_front();
            }
            self.readings.push_back(rate);
            self.frames = station.tx_packets;
        }
        let votes = |rate: &&Rate| self.readings.iter().filter(|other| other == rate).count();
        self.readings.iter().max_by_key(votes).copied()
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    fn follow(readings: &[(u32, f64)]) -> Vec<f64> {
        let mut usual = UsualRate::default();
        let read = |&(tx_packets, rate): &(u32, f64)| {
            let station = Station {
                bitrate: Some(Rate(rate)),
                tx_packets,
                ..Station::default()
            };
            usual.follow(&station).unwrap().0
        };
        readings.iter().map(read).collect()
    }

    #[test]
    fn probes_are_outvoted_even_if_the_link_then_idles() {
        let readings = [(1, 6.0), (2, 6.0), (3, 24.0), (4, 9.0), (4, 9.0), (5, 6.0)];
        assert_eq!(follow(&readings), [6.0; 6]);
    }

    #[test]
    fn a_change_is_followed_at_its_second_reading() {
        let readings = [(1, 54.0), (2, 54.0), (3, 54.0), (4, 6.0), (5, 6.0)];
        assert_eq!(follow(&readings), [54.0, 54.0, 54.0, 54.0, 6.0]);
    }
}
