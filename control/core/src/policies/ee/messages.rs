//! The two messages of a round.

use std::net::IpAddr;

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use crate::{
    protocol::{Kind, Reader, Section, Writer},
    units::Rate,
};

/// An allocation lapses this long after it arrived.
pub(super) const ALLOCATION_LIFETIME: Nanos = 7 * SECOND / 2;

const ALLOCATION: Kind = 16;
const REPORT: Kind = 17;

/// From the gateway: the limits of upstream flows. A flow that is not listed has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Allocation {
    pub round: u16,
    /// The time until the next one.
    pub length: Nanos,
    pub rates: Vec<(IpAddr, Rate)>,
}

/// To the gateway: how a sender fared under an allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Report {
    pub round: u16,
    /// Its radio could not send all it was given.
    pub congested: bool,
    /// It spent the round on an older backlog, so the round proves nothing.
    pub swamped: bool,
    /// Its radio gave up on some frames.
    pub lossy: bool,
    /// It can tell whether that is so.
    pub sees_radio: bool,
    pub flows: Vec<FlowReport>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct FlowReport {
    pub node: IpAddr,
    /// What it handed to the radio.
    pub sent: Rate,
    /// What its link would carry alone, or zero if that is unknown.
    pub link: Rate,
    /// It had more to send than the allocation let through.
    pub held_back: bool,
    /// Its packets are tiny, as a download's acknowledgements are.
    pub tiny_packets: bool,
}

fn flags(first: bool, second: bool) -> u8 {
    u8::from(first) | u8::from(second) << 1
}

impl Allocation {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .u16(self.round)
            .u16((self.length / MILLISECOND) as u16);
        for (node, rate) in &self.rates {
            writer.address(*node).rate(*rate);
        }
        Section {
            kind: ALLOCATION,
            body: writer.0,
        }
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = (section.kind == ALLOCATION).then_some(Reader(&section.body))?;
        Some(Self {
            round: reader.u16()?,
            length: Nanos::from(reader.u16()?.clamp(100, 1000)) * MILLISECOND,
            rates: reader.list(|reader| Some((reader.address()?, reader.rate()?)))?,
        })
    }
}

impl Report {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .u16(self.round)
            .u8(flags(self.congested, self.sees_radio)
                | u8::from(self.swamped) << 2
                | u8::from(self.lossy) << 3);
        for flow in &self.flows {
            writer
                .address(flow.node)
                .rate(flow.sent)
                .rate(flow.link)
                .u8(flags(flow.held_back, flow.tiny_packets));
        }
        Section {
            kind: REPORT,
            body: writer.0,
        }
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = (section.kind == REPORT).then_some(Reader(&section.body))?;
        let (round, flags) = (reader.u16()?, reader.u8()?);
        let flows = reader.list(|reader| {
            let (node, sent, link, flags) = (
                reader.address()?,
                reader.rate()?,
                reader.rate()?,
                reader.u8()?,
            );
            Some(FlowReport {
                node,
                sent,
                link,
                held_back: flags & 1 != 0,
                tiny_packets: flags & 2 != 0,
            })
        })?;
        Some(Self {
            round,
            congested: flags & 1 != 0,
            sees_radio: flags & 2 != 0,
            swamped: flags & 4 != 0,
            lossy: flags & 8 != 0,
            flows,
        })
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn released_bytes_keep_their_meaning() {
        let node = IpAddr::from([10, 0, 0, 2]);
        let allocation = Allocation {
            round: 258,
            length: 500 * MILLISECOND,
            rates: vec![(node, Rate(1_048_576.0))],
        };
        let section = Section {
            kind: 16,
            body: vec![1, 2, 1, 244, 4, 10, 0, 0, 2, 80, 0],
        };
        assert_eq!(allocation.encode(), section);
        assert_eq!(Allocation::decode(&section), Some(allocation));

        let flow = FlowReport {
            node,
            sent: Rate(65_536.0),
            link: Rate(0.0),
            held_back: true,
            tiny_packets: false,
        };
        let report = Report {
            round: 3,
            congested: false,
            sees_radio: true,
            swamped: false,
            lossy: false,
            flows: vec![flow],
        };
        let section = Section {
            kind: 17,
            body: vec![0, 3, 2, 4, 10, 0, 0, 2, 64, 0, 0, 0, 1],
        };
        assert_eq!(report.encode(), section);
        assert_eq!(Report::decode(&section), Some(report));
    }

    #[test]
    fn whatever_decodes_survives_a_round_trip() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut decoded = 0;
        for _ in 0..50_000 {
            let body: Vec<u8> = (0..rng.usize(..24))
                .map(|_| if rng.bool() { 4 } else { rng.u8(..) })
                .collect();
            if let Some(allocation) = Allocation::decode(&Section {
                kind: ALLOCATION,
                body: body.clone(),
            }) {
                assert_eq!(Allocation::decode(&allocation.encode()), Some(allocation));
                decoded += 1;
            }
            if let Some(report) = Report::decode(&Section { kind: REPORT, body }) {
                assert_eq!(Report::decode(&report.encode()), Some(report));
                decoded += 1;
            }
        }
        assert!(decoded > 1000);
    }
}
