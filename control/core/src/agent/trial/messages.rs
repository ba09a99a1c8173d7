//! The leader's beat, and the followers' tallies.

use std::net::IpAddr;

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use super::{
    schedule::{BLOCK, MAX_MINUTES, Schedule},
    tally::{Line, Tally},
};
use crate::protocol::{Kind, Reader, Section, Writer};

const BEAT: Kind = 96;
const TALLY: Kind = 97;

/// Says that a trial goes on, or has ended. Each node passes each beat on once.
#[derive(Debug, PartialEq)]
pub(super) struct Beat {
    pub schedule: Schedule,
    pub number: u16,
    pub is_last: bool,
    /// Where tallies go.
    pub leader: Option<IpAddr>,
}

impl Beat {
    pub fn encode(&self, now: Nanos) -> Section {
        let (mut writer, schedule) = (Writer::default(), &self.schedule);
        writer
            .u64(schedule.id)
            .u16(self.number)
            .flags(&[self.is_last]);
        writer
            .u16((schedule.block / MILLISECOND) as u16)
            .u16(schedule.pairs);
        writer.bytes(&((schedule.elapsed(now) / MILLISECOND) as u32).to_be_bytes());
        if let Some(leader) = self.leader {
            writer.address(leader);
        }
        writer.finish(BEAT)
    }

    pub fn decode(section: &Section, now: Nanos) -> Option<Self> {
        let mut reader = Reader::open(section, BEAT)?;
        let (id, number, [is_last]) = (reader.u64()?, reader.u16()?, reader.flags()?);
        let (block, pairs) = (Nanos::from(reader.u16()?) * MILLISECOND, reader.u16()?);
        let elapsed = Nanos::from(u32::from_be_bytes(reader.array()?)) * MILLISECOND;
        let schedule = Schedule {
            id,
            start: now as i64 - elapsed as i64,
            block,
            pairs,
        };
        let is_sound =
            BLOCK.contains(&block) && schedule.length() <= Nanos::from(MAX_MINUTES) * 60 * SECOND;
        is_sound.then(|| Self {
            schedule,
            number,
            is_last,
            leader: reader.address(),
        })
    }
}

impl Tally {
    pub fn encode(&self, trial: u64) -> Section {
        let mut writer = Writer::default();
        writer.u64(trial).u16(self.block as u16);
        for line in &self.lines {
            writer
                .flow(line.flow)
                .flags(&[line.ends_here, line.timed_out]);
            writer.rate(line.carried).rate(line.offered);
        }
        writer.finish(TALLY)
    }

    /// `None` for one of another trial.
    pub fn decode(section: &Section, schedule: &Schedule) -> Option<Self> {
        let mut reader = Reader::open(section, TALLY)?;
        let (trial, block) = (reader.u64()?, usize::from(reader.u16()?));
        let lines = reader.list(|reader| {
            let ((flow, _), [ends_here, timed_out]) = (reader.flow()?, reader.flags()?);
            Some(Line {
                flow,
                ends_here,
                timed_out,
                carried: reader.rate()?,
                offered: reader.rate()?,
            })
        })?;
        (trial == schedule.id && block < 2 * usize::from(schedule.pairs))
            .then_some(Self { block, lines })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_with_another_clock_switches_at_the_same_moments() {
        let schedule = Schedule::new(7, 5, 1000 * SECOND).unwrap();
        let beat = Beat {
            schedule,
            number: 3,
            is_last: false,
            leader: None,
        };
        let theirs = Beat::decode(&beat.encode(1040 * SECOND), 5 * SECOND)
            .unwrap()
            .schedule;
        let off =
            |schedule: Schedule, from| (from..from + 270).map(move |s| schedule.is_off(s * SECOND));
        assert!(off(schedule, 1040).eq(off(theirs, 5)));
        assert_eq!(
            (0..310)
                .filter(|s| schedule.is_off((1000 + s) * SECOND))
                .count(),
            150
        );

        let endless = Beat {
            schedule: Schedule {
                pairs: 9999,
                ..schedule
            },
            ..beat
        };
        assert_eq!(Beat::decode(&endless.encode(0), 0), None);
    }
}
