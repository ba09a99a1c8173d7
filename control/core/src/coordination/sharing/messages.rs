//! What members and the gateway tell each other.

use std::net::{IpAddr, Ipv4Addr};

use meshpace_common::{MILLISECOND, Nanos, maps::Direction};

use crate::{
    protocol::{Kind, Reader, Section, Writer},
    units::{FlowName, Mac, Rate},
};

/// A granted rate lapses this long after it arrived.
pub(super) const GRANT_LIFETIME: Nanos = 4000 * MILLISECOND;
/// A node with traffic sends a survey at least this often.
pub(super) const SURVEY_GAP: Nanos = 3000 * MILLISECOND;
/// An idle node does so this often, so that the gateway knows the routes before traffic drowns them.
pub(super) const IDLE_GAP: Nanos = 20_000 * MILLISECOND;

const SURVEY: Kind = 18;
const GRANT: Kind = 19;
const CALL: Kind = 21;
const DELIVERIES: Kind = 22;
/// From the gateway, with no body: report what arrives every second for a while.
pub(super) const WATCH: Kind = 23;
const RTS_WISH: Kind = 26;
/// From the gateway, with no body, before each grant: it needs no word of radios' queues.
pub(super) const BY_DELIVERY: Kind = 28;

/// A short name for a radio. Two that share one only look closer than they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Radio(pub u16);

impl From<Mac> for Radio {
    fn from(Mac(bytes): Mac) -> Self {
        // An odd multiplier keeps addresses that differ in one byte apart.
        Self(bytes.iter().fold(0, |hash: u16, byte| {
            hash.wrapping_mul(0x9e37).wrapping_add(u16::from(*byte))
        }))
    }
}

/// To the gateway: what a node sends, and to whom. Only the first release fills in `deficit`,
/// or reads `excess` and `rounds`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Survey {
    /// The standing wait in its radio beyond what is tolerated.
    pub excess: Nanos,
    /// The share of what it should have sent that it could not.
    pub deficit: f64,
    /// The share of its frames that it gave up on.
    pub failures: f64,
    /// For how many rounds it speaks. A slow radio needs several to send enough frames.
    pub rounds: u8,
    /// Its grant is late, and would be welcome at once.
    pub waiting: bool,
    /// The node's own name.
    pub node: Option<IpAddr>,
    /// Its next hop towards the gateway, and what that link carries.
    pub uplink: Option<(Radio, Rate)>,
    pub neighbours: Vec<Radio>,
    pub lines: Vec<Line>,
}

/// One flow on one hop.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Line {
    pub node: IpAddr,
    pub direction: Direction,
    /// The flow enters the air here.
    pub entry: bool,
    /// It would send more if it could.
    pub hungry: bool,
    /// It leaves most of its grant unused.
    pub slack: bool,
    /// Its senders do not slow down when packets are dropped, so loss cannot stall it.
    pub floods: bool,
    /// One of its TCP connections has lately timed out.
    pub stalls: bool,
    /// It is not TCP, so what is sent says little about what arrives.
    pub datagrams: bool,
    pub next_hop: Radio,
    /// What the link carries with the air to itself, retries included.
    pub link: Rate,
    pub sent: Rate,
}

/// To the gateway, after a survey: the rates of the flows that end at this node.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Deliveries(pub Vec<(FlowName, Rate)>);

/// From the gateway: whether its experiment needs RTS. It lapses like a grant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RtsWish(pub bool);

/// From the gateway: the limits that a node enforces. A flow that is not listed has none.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Grant {
    /// Where surveys go.
    pub gateway: IpAddr,
    pub rates: Vec<(FlowName, Rate)>,
}

/// A grant that the gateway calls out to all its neighbours, for the one that it names.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Call {
    pub radio: Radio,
    pub grant: Grant,
}

const WAITING: u8 = 128;
const ENTRY: u8 = 4;
const HUNGRY: u8 = 8;
const SLACK: u8 = 16;
const FLOODS: u8 = 32;
const STALLS: u8 = 64;
const DATAGRAMS: u8 = 128;

fn in_256ths(share: f64) -> u8 {
    (256.0 * share).round() as u8
}

impl Survey {
    pub const MAX_NEIGHBOURS: usize = 64;
    /// The smallest share that it can carry.
    pub const LEAST_SHARE: f64 = 1.0 / 256.0;

    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        let neighbours = self.neighbours.iter().take(Self::MAX_NEIGHBOURS);
        writer.u16(self.excess.div_ceil(MILLISECOND).min(u16::MAX.into()) as u16);
        writer
            .u8(in_256ths(self.deficit))
            .u8(in_256ths(self.failures))
            .u8(self.rounds & !WAITING | if self.waiting { WAITING } else { 0 })
            .u8(neighbours.len() as u8);
        let (uplink, link) = self.uplink.unwrap_or_default();
        writer
            .address(self.node.unwrap_or(Ipv4Addr::UNSPECIFIED.into()))
            .u16(uplink.0)
            .rate(link);
        for neighbour in neighbours {
            writer.u16(neighbour.0);
        }
        for line in &self.lines {
            let flags = [
                (line.entry, ENTRY),
                (line.hungry, HUNGRY),
                (line.slack, SLACK),
                (line.floods, FLOODS),
                (line.stalls, STALLS),
                (line.datagrams, DATAGRAMS),
            ];
            let flags = flags
                .iter()
                .filter(|(set, _)| *set)
                .fold(line.direction as u8, |flags, (_, bit)| flags | bit);
            writer
                .address(line.node)
                .u8(flags)
                .u16(line.next_hop.0)
                .rate(line.link)
                .rate(line.sent);
        }
        writer.finish(SURVEY)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, SURVEY)?;
        let excess = Nanos::from(reader.u16()?) * MILLISECOND;
        let (deficit, failures) = (
            f64::from(reader.u8()?) / 256.0,
            f64::from(reader.u8()?) / 256.0,
        );
        let timing = reader.u8()?;
        let count = reader
            .u8()
            .filter(|count| usize::from(*count) <= Self::MAX_NEIGHBOURS)?;
        let node = Some(reader.address()?).filter(|node| !node.is_unspecified());
        let uplink = Some((Radio(reader.u16()?), reader.rate()?)).filter(|(_, link)| link.0 > 0.0);
        let neighbours = (0..count)
            .map(|_| reader.u16().map(Radio))
            .collect::<Option<_>>()?;
        let lines = reader.list(|reader| {
            let (FlowName { node, direction }, flags) = reader.flow()?;
            Some(Line {
                node,
                direction,
                entry: flags & ENTRY != 0,
                hungry: flags & HUNGRY != 0,
                slack: flags & SLACK != 0,
                floods: flags & FLOODS != 0,
                stalls: flags & STALLS != 0,
                datagrams: flags & DATAGRAMS != 0,
                next_hop: Radio(reader.u16()?),
                link: reader.rate().filter(|link| link.0 > 0.0)?,
                sent: reader.rate()?,
            })
        })?;
        Some(Self {
            excess,
            deficit,
            failures,
            rounds: timing & !WAITING,
            waiting: timing & WAITING != 0,
            node,
            uplink,
            neighbours,
            lines,
        })
    }
}

impl Deliveries {
    /// `None` if there is nothing to tell.
    pub fn encode(&self) -> Option<Section> {
        (!self.0.is_empty()).then(|| Writer::default().rates(&self.0).finish(DELIVERIES))
    }

    pub fn decode(section: &Section) -> Option<Self> {
        Reader::open(section, DELIVERIES)?.rates().map(Self)
    }
}

impl RtsWish {
    pub fn encode(self) -> Section {
        Writer::default().flags(&[self.0]).finish(RTS_WISH)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        Reader::open(section, RTS_WISH)?
            .flags()
            .map(|[is_wanted]| Self(is_wanted))
    }
}

impl Grant {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer
            .address(self.gateway)
            .rates(&self.rates)
            .finish(GRANT)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        Self::read(Reader::open(section, GRANT)?)
    }

    fn read(mut reader: Reader<'_>) -> Option<Self> {
        let (gateway, rates) = (reader.address()?, reader.rates()?);
        Some(Self { gateway, rates })
    }
}

impl Call {
    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer.u16(self.radio.0).bytes(&self.grant.encode().body);
        writer.finish(CALL)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, CALL)?;
        let radio = Radio(reader.u16()?);
        let grant = Grant::read(reader)?;
        Some(Self { radio, grant })
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::protocol::assert_round_trips;

    #[test]
    fn released_bytes_keep_their_meaning() {
        let node = IpAddr::from([10, 0, 0, 2]);
        let line = Line {
            node,
            direction: Direction::Down,
            entry: true,
            hungry: false,
            slack: false,
            floods: false,
            stalls: false,
            datagrams: false,
            next_hop: Radio(7),
            link: Rate(1_048_576.0),
            sent: Rate(0.0),
        };
        let survey = Survey {
            excess: 5 * MILLISECOND,
            deficit: 0.25,
            failures: 0.0,
            rounds: 1,
            waiting: true,
            node: Some(node),
            uplink: None,
            neighbours: vec![Radio(7)],
            lines: vec![line],
        };
        let section = Section {
            kind: 18,
            body: vec![
                0, 5, 64, 0, 129, 1, 4, 10, 0, 0, 2, 0, 0, 0, 0, 0, 7, 4, 10, 0, 0, 2, 5, 0, 7, 80,
                0, 0, 0,
            ],
        };
        assert_eq!(
            (survey.encode(), Survey::decode(&section)),
            (section, Some(survey))
        );

        let grant = Grant {
            gateway: [10, 0, 0, 1].into(),
            rates: vec![(
                FlowName {
                    node,
                    direction: Direction::Across,
                },
                Rate(65_536.0),
            )],
        };
        let section = Section {
            kind: 19,
            body: vec![4, 10, 0, 0, 1, 4, 10, 0, 0, 2, 2, 64, 0],
        };
        let call = Call {
            radio: Radio(7),
            grant: grant.clone(),
        };
        let called = Section {
            kind: 21,
            body: [&[0, 7], &section.body[..]].concat(),
        };
        assert_eq!((call.encode(), Call::decode(&called)), (called, Some(call)));
        assert_eq!(
            (grant.encode(), Grant::decode(&section)),
            (section, Some(grant))
        );
        assert_eq!(Radio::from(Mac([0, 0, 0, 0, 1, 1])), Radio(0x9e38));
    }

    #[test]
    fn whatever_decodes_survives_a_round_trip() {
        assert_round_trips(SURVEY, Survey::decode, Survey::encode);
        assert_round_trips(GRANT, Grant::decode, Grant::encode);
    }
}
