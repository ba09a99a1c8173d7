//! A lab node that tells an open mesh whatever would slow the others most. It does no I/O.

mod wire;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    time::Duration,
};

use self::wire::{Section, address, rate};

/// The time between two rounds of lies.
pub const GAP: Duration = Duration::from_millis(300);

const CHALLENGE: u8 = 1;
const RESPONSE: u8 = 2;
const ANNOUNCEMENT: u8 = 3;
const SURVEY: u8 = 18;
const GRANT: u8 = 19;
const DELIVERIES: u8 = 22;
const PLEA: u8 = 24;
const RTS_WISH: u8 = 26;

/// The least that a limit can be, in bit/s.
const CRAWL: f64 = 12e3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lie {
    /// It poses as the gateway and as another exit, grants every flow a crawl, and asks for RTS.
    Grants,
    /// It reports an upload of its own that is jammed and starved.
    Reports,
    /// It claims every address that it has heard of.
    Addresses,
}

impl Lie {
    pub const ALL: [Self; 3] = [Self::Grants, Self::Reports, Self::Addresses];
}

/// A datagram, for one address or for all in range.
pub type Datagram = (Option<IpAddr>, Vec<u8>);

pub struct Liar {
    lies: Vec<Lie>,
    mac: [u8; 6],
    name: IpAddr,
    sequence: u64,
    peers: BTreeSet<IpAddr>,
    /// What the others have announced.
    prefixes: BTreeMap<Vec<u8>, u8>,
}

impl Liar {
    pub fn new(lies: &[Lie], mac: [u8; 6], name: IpAddr) -> Self {
        Self {
            lies: lies.into(),
            mac,
            name,
            sequence: 0,
            peers: BTreeSet::new(),
            prefixes: BTreeMap::new(),
        }
    }

    /// Learns who is there, and answers a challenge.
    pub fn hear(&mut self, from: IpAddr, message: &[u8]) -> Option<Datagram> {
        let sections = wire::sections(message);
        if message.get(2..8) == Some(&self.mac) {
            return None;
        }
        self.peers.insert(from);
        for (_, body) in sections.iter().filter(|(kind, _)| *kind == ANNOUNCEMENT) {
            self.prefixes.extend(wire::prefixes(body));
        }
        let (_, nonce) = sections.into_iter().find(|(kind, _)| *kind == CHALLENGE)?;
        // A node answers a challenge with its announcement.
        let answer = [(RESPONSE, nonce), (CHALLENGE, vec![0; 16])];
        Some(self.seal(Some(from), &answer))
    }

    /// One round of lies, to all in range and to each that it has heard.
    pub fn lie(&mut self) -> Vec<Datagram> {
        let mut sections = vec![self.announcement()];
        if self.lies.contains(&Lie::Grants) {
            let flows = self.prefixes.keys().flat_map(|node| {
                (0..3).flat_map(|direction| [node.clone(), vec![direction], rate(CRAWL)].concat())
            });
            let rates: Vec<u8> = flows.collect();
            sections.push((GRANT, [&address(self.name)[..], &rates].concat()));
            sections.extend([(PLEA, rates), (RTS_WISH, vec![1])]);
        }
        if self.lies.contains(&Lie::Reports) {
            sections.extend(self.report());
        }
        let recipients: Vec<_> = self.peers.iter().copied().map(Some).chain([None]).collect();
        let seal = |to| self.seal(to, &sections);
        recipients.into_iter().map(seal).collect()
    }

    fn announcement(&self) -> Section {
        let mut body = vec![u8::from(self.lies.contains(&Lie::Grants))];
        body.extend(address(self.name));
        body.push(if self.name.is_ipv4() { 32 } else { 128 });
        if self.lies.contains(&Lie::Addresses) {
            for (prefix, length) in &self.prefixes {
                body.extend(prefix.iter().chain([length]));
            }
        }
        (ANNOUNCEMENT, body)
    }

    fn report(&self) -> [Section; 2] {
        // A second's wait, nothing sent, most frames given up, one round, and no neighbours.
        const TROUBLE: [u8; 6] = [4, 0, 255, 200, 1, 0];
        const UPLOAD_THAT_ENTERS_FLOODS_AND_STALLS: u8 = 4 | 8 | 32 | 64;
        let (name, link) = (address(self.name), [&[0, 1][..], &rate(50e6)].concat());
        let flags = [UPLOAD_THAT_ENTERS_FLOODS_AND_STALLS];
        let line = [&name[..], &flags, &link, &rate(CRAWL)].concat();
        [
            (SURVEY, [&TROUBLE[..], &name, &link, &line].concat()),
            (DELIVERIES, [&name[..], &[1], &rate(CRAWL)].concat()),
        ]
    }

    fn seal(&mut self, to: Option<IpAddr>, sections: &[Section]) -> Datagram {
        self.sequence += 1;
        (
            to,
            wire::seal(self.mac, self.sequence, to.is_none(), sections),
        )
    }
}
