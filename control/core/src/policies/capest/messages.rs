//! CapEst's sections. `docs/contributors/capest.md` gives the bytes.

use std::net::IpAddr;

use meshpace_common::{MILLISECOND, Nanos};

use crate::{
    description::LinkSource,
    protocol::{Kind, Reader, Section, Writer},
    sensing::links::tally::Figures,
    units::{FlowName, Mac, Rate},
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

/// The gateway's limits for one node, and a request for its [`Load`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Poll {
    pub iteration: u16,
    /// When to answer.
    pub remaining: Nanos,
    pub wants_survey: bool,
    /// Its sender holds the `coordinator` address.
    pub appointed: bool,
    pub rates: Vec<(FlowName, Rate)>,
}

/// One radio over one iteration.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Load {
    pub iteration: u16,
    /// The share of airtime that its neighbourhood may add. It can be negative.
    pub spare: f64,
    /// If not, `spare` only tells how far the radio is from having a standing queue, up to 1.
    pub sees_deferral: bool,
    pub overloaded: bool,
    /// Its driver has shown nothing of its queue, so it bounds no flow.
    pub blind: bool,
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
    /// It is acknowledgements, a call or a page, and gets no limit.
    pub light: bool,
    /// It is TCP, which slows down by itself where the air is full.
    pub responsive: bool,
    /// One of its connections has timed out, and this link gives up frames.
    pub stalls: bool,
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

fn write_share(writer: &mut Writer, share: f64) -> &mut Writer {
    writer.u16((share * SHARE_STEPS).round() as i16 as u16)
}

fn read_share(reader: &mut Reader<'_>) -> Option<f64> {
    Some(f64::from(reader.u16()? as i16) / SHARE_STEPS)
}

impl Poll {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .u16(self.iteration)
            .u16((self.remaining / MILLISECOND) as u16);
        writer.flags(&[self.wants_survey, self.appointed]);
        writer.rates(&self.rates[..self.rates.len().min(MOST_ENTRIES)]);
        writer.finish(POLL)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut Reader::open(section, POLL)?;
        let (iteration, milliseconds) = (reader.u16()?, reader.u16()?);
        let [wants_survey, appointed] = reader.flags()?;
        Some(Self {
            iteration,
            remaining: Nanos::from(milliseconds) * MILLISECOND,
            wants_survey,
            appointed,
            rates: reader.rates()?,
        })
    }
}

impl Load {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        write_share(writer.u16(self.iteration), self.spare);
        writer.flags(&[self.sees_deferral, self.overloaded, self.blind]);
        for hop in self.hops.iter().take(MOST_ENTRIES) {
            writer
                .flow(hop.flow)
                .bytes(&hop.peer.0)
                .rate(hop.served)
                .rate(hop.speed);
            writer.flags(&[
                hop.starts_here,
                hop.hungry,
                hop.light,
                hop.responsive,
                hop.stalls,
            ]);
        }
        writer.finish(LOAD)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut Reader::open(section, LOAD)?;
        let (iteration, spare) = (reader.u16()?, read_share(reader)?);
        let [sees_deferral, overloaded, blind] = reader.flags()?;
        let hops = reader.list(|reader| {
            let (flow, peer) = (reader.flow()?.0, Mac(reader.array()?));
            let (served, speed) = (reader.rate()?, Rate(reader.rate()?.0.max(1.0)));
            let [starts_here, hungry, light, responsive, stalls] = reader.flags()?;
            Some(Hop {
                flow,
                peer,
                served,
                speed,
                starts_here,
                hungry,
                light,
                responsive,
                stalls,
            })
        })?;
        Some(Self {
            iteration,
            spare,
            sees_deferral,
            overloaded,
            blind,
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
        writer.finish(SURVEY)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut Reader::open(section, SURVEY)?;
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
        for passage in self.flows.iter().take(MOST_ENTRIES) {
            writer.flow(passage.flow).bytes(&passage.peer.0);
            writer.rate(passage.level).rate(passage.arriving);
            writer.flags(&[passage.hungry]);
        }
        writer.finish(RUMOUR)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let reader = &mut Reader::open(section, RUMOUR)?;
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
                flow: reader.flow()?.0,
                peer: Mac(reader.array()?),
                level: reader.rate()?,
                arriving: reader.rate()?,
                hungry: reader.flags::<1>()?[0],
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
    use crate::protocol::assert_round_trips;

    #[test]
    fn the_first_releases_flags_keep_their_bits() {
        let load = |radio: u8, hop: u8| Section {
            kind: LOAD,
            body: vec![
                0, 7, 8, 0, radio, 4, 10, 0, 0, 2, 0, 2, 0, 0, 0, 0, 1, 64, 0, 80, 0, hop,
            ],
        };
        let flags = |section: &Section| {
            let load = Load::decode(section).unwrap();
            assert_eq!(load.encode(), *section);
            let hop = load.hops[0];
            (
                [
                    load.sees_deferral,
                    load.overloaded,
                    hop.starts_here,
                    hop.hungry,
                    hop.light,
                ],
                [load.blind, hop.responsive, hop.stalls],
            )
        };
        assert_eq!(flags(&load(3, 7)), ([true; 5], [false; 3]));
        assert_eq!(flags(&load(4, 24)), ([false; 5], [true; 3]));
    }

    #[test]
    fn whatever_decodes_survives_a_round_trip() {
        assert_round_trips(POLL, Poll::decode, Poll::encode);
        assert_round_trips(LOAD, Load::decode, Load::encode);
        assert_round_trips(SURVEY, Survey::decode, Survey::encode);
        assert_round_trips(RUMOUR, Rumour::decode, Rumour::encode);
    }
}
