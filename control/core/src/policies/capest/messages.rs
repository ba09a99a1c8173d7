//! CapEst's sections. `docs/capest.md` gives the bytes.

use std::net::IpAddr;

use meshpace_common::{
    MILLISECOND, Nanos,
    maps::{Direction, FlowId},
};

use crate::{
    controller::Context,
    description::LinkSource,
    protocol::{Kind, Reader, Section, Writer},
    sensing::links::tally::Figures,
    units::{Mac, Rate},
};

const POLL: Kind = 48;
const LOAD: Kind = 49;
const SURVEY: Kind = 50;
/// Asks for a new iteration. It has no body.
pub(super) const ALARM: Kind = 51;
const RUMOUR: Kind = 52;
/// From a gateway that does not coordinate, so that nodes know it for a gateway.
pub(super) const PRESENCE: Kind = 53;
/// Padding that gives an idle link something to time.
pub(super) const PROBE: Kind = 54;

/// No list is longer, so that a message stays under its limit.
const MOST_ENTRIES: usize = 200;
const SOURCES: [LinkSource; 3] = [
    LinkSource::PhyRate,
    LinkSource::TxStatus,
    LinkSource::Nl80211,
];
/// Shares of time count 1/4,096, from −8 to 8.
const SHARE_STEPS: f64 = 4096.0;

/// A flow as other nodes know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FlowName {
    pub node: IpAddr,
    pub direction: Direction,
}

/// The gateway's limits for one node, and a request for its [`Load`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Poll {
    pub iteration: u16,
    /// When to answer.
    pub remaining: Nanos,
    pub wants_survey: bool,
    pub rates: Vec<(FlowName, Rate)>,
}

/// One radio over one iteration.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Load {
    pub iteration: u16,
    /// The share of airtime that its neighbourhood may add. It can be negative.
    pub spare: f64,
    /// If not, `spare` leaves out the time that other radios take.
    pub sees_deferral: bool,
    pub overloaded: bool,
    pub hops: Vec<Hop>,
}

/// One flow on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Hop {
    pub flow: FlowName,
    pub peer: Mac,
    pub served: Rate,
    /// The rate at which the link would take all the airtime.
    pub speed: Rate,
    pub starts_here: bool,
    pub hungry: bool,
    pub small_packets: bool,
}

/// A node's links, and the other transmitters that it decodes.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Survey {
    pub address: IpAddr,
    pub overheard: Vec<Mac>,
    pub links: Vec<(Mac, Figures)>,
}

/// What the distributed form sums over a set of radios. A level is a rate over its weight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Summary {
    /// The share of airtime that their flows take.
    pub air: f64,
    /// The level at which they would take all of it.
    pub full_level: Rate,
    /// The highest level among those flows.
    pub top: Rate,
    /// The lowest level that any of them allows.
    pub ceiling: Rate,
}

/// What a node with no gateway tells its neighbours.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rumour {
    pub address: IpAddr,
    pub own: Summary,
    pub around: Summary,
    /// Its own links' ceiling. That in `own` also covers the links that end here.
    pub ceiling: Rate,
    pub flows: Vec<Passage>,
}

/// A flow that the sender of a [`Rumour`] forwards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Passage {
    pub flow: FlowName,
    pub peer: Mac,
    /// The level that its path allows from here on. This travels upstream.
    pub level: Rate,
    /// What reaches its end. So does this.
    pub arriving: Rate,
    /// Its source would send more. This travels downstream.
    pub hungry: bool,
}

pub(super) fn section(kind: u8, body: Vec<u8>) -> Section {
    Section { kind, body }
}

fn open(section: &Section, kind: u8) -> Option<Reader<'_>> {
    (section.kind == kind).then_some(Reader(&section.body))
}

fn bits<const N: usize>(flags: [bool; N]) -> u8 {
    flags
        .iter()
        .rev()
        .fold(0, |bits, &flag| bits << 1 | u8::from(flag))
}

fn flags<const N: usize>(reader: &mut Reader<'_>) -> Option<[bool; N]> {
    let bits = reader.u8()?;
    Some(std::array::from_fn(|bit| bits >> bit & 1 != 0))
}

fn write_share(writer: &mut Writer, share: f64) -> &mut Writer {
    writer.u16((share * SHARE_STEPS).round() as i16 as u16)
}

fn read_share(reader: &mut Reader<'_>) -> Option<f64> {
    Some(f64::from(reader.u16()? as i16) / SHARE_STEPS)
}

impl FlowName {
    pub fn id(self, context: &Context<'_>) -> Option<FlowId> {
        context.directory.flow_of(self.node, self.direction)
    }

    fn write(self, writer: &mut Writer) -> &mut Writer {
        writer.address(self.node).u8(self.direction as u8)
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            node: reader.address()?,
            direction: *Direction::ALL.get(usize::from(reader.u8()?))?,
        })
    }
}

impl Poll {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .u16(self.iteration)
            .u16((self.remaining / MILLISECOND) as u16);
        writer.u8(bits([self.wants_survey]));
        for (flow, rate) in self.rates.iter().take(MOST_ENTRIES) {
            flow.write(&mut writer).rate(*rate);
        }
        section(POLL, writer.0)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut open(section, POLL)?;
        Some(Self {
            iteration: reader.u16()?,
            remaining: Nanos::from(reader.u16()?) * MILLISECOND,
            wants_survey: flags::<1>(reader)?[0],
            rates: reader.list(|reader| Some((FlowName::read(reader)?, reader.rate()?)))?,
        })
    }
}

impl Load {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        write_share(writer.u16(self.iteration), self.spare);
        writer.u8(bits([self.sees_deferral, self.overloaded]));
        for hop in self.hops.iter().take(MOST_ENTRIES) {
            hop.flow
                .write(&mut writer)
                .bytes(&hop.peer.0)
                .rate(hop.served)
                .rate(hop.speed);
            writer.u8(bits([hop.starts_here, hop.hungry, hop.small_packets]));
        }
        section(LOAD, writer.0)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut open(section, LOAD)?;
        let (iteration, spare) = (reader.u16()?, read_share(reader)?);
        let [sees_deferral, overloaded] = flags(reader)?;
        let hops = reader.list(|reader| {
            let (flow, peer) = (FlowName::read(reader)?, Mac(reader.array()?));
            let (served, speed) = (reader.rate()?, Rate(reader.rate()?.0.max(1.0)));
            let [starts_here, hungry, small_packets] = flags(reader)?;
            Some(Hop {
                flow,
                peer,
                served,
                speed,
                starts_here,
                hungry,
                small_packets,
            })
        })?;
        Some(Self {
            iteration,
            spare,
            sees_deferral,
            overloaded,
            hops,
        })
    }
}

impl Survey {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        let overheard = &self.overheard[..self.overheard.len().min(MOST_ENTRIES)];
        writer.address(self.address).u8(overheard.len() as u8);
        for mac in overheard {
            writer.bytes(&mac.0);
        }
        for (peer, link) in self.links.iter().take(MOST_ENTRIES) {
            writer.bytes(&peer.0).u8(link.source as u8);
            // Nanoseconds fit the scale of rates.
            for rate in [link.phy, link.load, link.capacity, Rate(1e9 * link.service)] {
                writer.rate(rate);
            }
            for share in [link.attempt_loss, link.loss, link.busy] {
                write_share(&mut writer, share);
            }
        }
        section(SURVEY, writer.0)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut open(section, SURVEY)?;
        let address = reader.address()?;
        let overheard = (0..reader.u8()?)
            .map(|_| reader.array().map(Mac))
            .collect::<Option<_>>()?;
        let links = reader.list(|reader| {
            let peer = Mac(reader.array()?);
            let figures = Figures {
                source: SOURCES
                    .get(usize::from(reader.u8()?))
                    .copied()
                    .unwrap_or_default(),
                phy: reader.rate()?,
                load: reader.rate()?,
                capacity: reader.rate()?,
                service: reader.rate()?.0 / 1e9,
                attempt_loss: read_share(reader)?,
                loss: read_share(reader)?,
                busy: read_share(reader)?,
            };
            Some((peer, figures))
        })?;
        Some(Self {
            address,
            overheard,
            links,
        })
    }
}

impl Rumour {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer.address(self.address);
        for summary in [self.own, self.around] {
            write_share(&mut writer, summary.air);
            writer
                .rate(summary.full_level)
                .rate(summary.top)
                .rate(summary.ceiling);
        }
        writer.rate(self.ceiling);
        for Passage {
            flow,
            peer,
            level,
            arriving,
            hungry,
        } in self.flows.iter().take(MOST_ENTRIES)
        {
            flow.write(&mut writer)
                .bytes(&peer.0)
                .rate(*level)
                .rate(*arriving)
                .u8(bits([*hungry]));
        }
        section(RUMOUR, writer.0)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut open(section, RUMOUR)?;
        let address = reader.address()?;
        let mut summary = || {
            Some(Summary {
                air: read_share(reader)?,
                full_level: Rate(reader.rate()?.0.max(1.0)),
                top: reader.rate()?,
                ceiling: reader.rate()?,
            })
        };
        let (own, around) = (summary()?, summary()?);
        let ceiling = reader.rate()?;
        let flows = reader.list(|reader| {
            Some(Passage {
                flow: FlowName::read(reader)?,
                peer: Mac(reader.array()?),
                level: reader.rate()?,
                arriving: reader.rate()?,
                hungry: flags::<1>(reader)?[0],
            })
        })?;
        Some(Self {
            address,
            own,
            around,
            ceiling,
            flows,
        })
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    /// Whatever decodes must come back the same from its own encoding.
    #[test]
    fn random_bodies_are_refused_or_survive_a_round_trip() {
        fn check<T: PartialEq + std::fmt::Debug>(
            kind: u8,
            decode: fn(&Section) -> Option<T>,
            encode: fn(&T) -> Section,
        ) {
            let (mut rng, mut longest) = (fastrand::Rng::with_seed(kind.into()), 0);
            for _ in 0..100_000 {
                let body = (0..rng.usize(..48)).map(|_| [0, 1, 4, 4, 60][rng.usize(..5)]);
                let sent = section(kind, body.collect());
                if let Some(message) = decode(&sent) {
                    assert_eq!(decode(&encode(&message)), Some(message));
                    longest = longest.max(sent.body.len());
                }
            }
            assert!(longest > 20, "kind {kind} never had an entry");
        }
        check(POLL, Poll::decode, Poll::encode);
        check(LOAD, Load::decode, Load::encode);
        check(SURVEY, Survey::decode, Survey::encode);
        check(RUMOUR, Rumour::decode, Rumour::encode);
    }
}
