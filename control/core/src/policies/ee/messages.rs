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
/// With no body, just before one of those two: its sender would rather take part in experiments.
pub(super) const PREFERS_EXPERIMENTS: Kind = 27;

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

impl Allocation {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .u16(self.round)
            .u16((self.length / MILLISECOND) as u16);
        for (node, rate) in &self.rates {
            writer.address(*node).rate(*rate);
        }
        writer.finish(ALLOCATION)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, ALLOCATION)?;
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
        let flags = [self.congested, self.sees_radio, self.swamped, self.lossy];
        writer.u16(self.round).flags(&flags);
        for flow in &self.flows {
            writer.address(flow.node).rate(flow.sent).rate(flow.link);
            writer.flags(&[flow.held_back, flow.tiny_packets]);
        }
        writer.finish(REPORT)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, REPORT)?;
        let round = reader.u16()?;
        let [congested, sees_radio, swamped, lossy] = reader.flags()?;
        let flows = reader.list(|reader| {
            let (node, sent, link) = (reader.address()?, reader.rate()?, reader.rate()?);
            let [held_back, tiny_packets] = reader.flags()?;
            Some(FlowReport {
                node,
                sent,
                link,
                held_back,
                tiny_packets,
            })
        })?;
        Some(Self {
            round,
            congested,
            swamped,
            lossy,
            sees_radio,
            flows,
        })
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::protocol::assert_round_trips;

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
        assert_round_trips(ALLOCATION, Allocation::decode, Allocation::encode);
        assert_round_trips(REPORT, Report::decode, Report::encode);
    }
}
