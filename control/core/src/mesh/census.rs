//! Carries every node's announcement to every other node, one hop at a time.
//!
//! Routes do not say that two prefixes are one node's, nor which node is a gateway. As in Trickle
//! (RFC 6206), neighbours compare short digests, and send records only where those differ.

use std::{collections::BTreeMap, mem};

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::MAX_NODES};

use crate::{
    protocol::{ANNOUNCEMENT, Announcement, Kind, Reader, Section, Writer},
    units::Mac,
};

const CENSUS: Kind = 64;

const SHORTEST_GAP: Nanos = 250 * MILLISECOND;
const LONGEST_GAP: Nanos = 8 * SECOND;
const LIFETIME: Nanos = 25 * 60 * SECOND;
/// A node renews its own record when this much of its life is left.
const RENEW_AT: Nanos = 15 * 60 * SECOND;
/// A multicast that IP splits is lost with either part.
const MAX_BODY_BYTES: usize = 1000;
const RECORD_HEADER_BYTES: usize = 6 + 4 + 2 + 2;
const BUCKETS: usize = 8;
/// Anyone can make up nodes in an open mesh, and each costs every node memory and airtime.
const MAX_OPEN_NODES: usize = 128;

type Digest = [u16; BUCKETS];

/// Of two for one node the greater holds, so that all agree also after that node restarts.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Edition {
    version: u32,
    /// An announcement, with any flags that this release does not know.
    body: Vec<u8>,
}

struct Record {
    edition: Edition,
    hash: u16,
    expires: Nanos,
    /// Some neighbour may lack it.
    due: bool,
}

pub(crate) struct Census {
    own: Mac,
    records: BTreeMap<Mac, Record>,
    room: usize,
    rng: fastrand::Rng,
    gap: Nanos,
    pub next_wake: Nanos,
    /// Set when [`Self::announcements`] changes.
    pub changed: bool,
}

impl Census {
    pub fn new(own: Mac, seed: u64, is_open: bool) -> Self {
        Self {
            own,
            records: BTreeMap::new(),
            room: if is_open {
                MAX_OPEN_NODES
            } else {
                MAX_NODES as usize
            },
            rng: fastrand::Rng::with_seed(seed),
            gap: SHORTEST_GAP,
            next_wake: Nanos::MAX,
            changed: false,
        }
    }

    /// Takes what this node says of itself.
    pub fn announce(&mut self, now: Nanos, announcement: &Announcement) {
        let (old, body) = (self.own_edition(), announcement.encode().body);
        if old.body != body {
            self.publish(now, old.version, body);
        }
    }

    pub fn knows(&self, radio: Mac) -> bool {
        self.records.contains_key(&radio)
    }

    /// What the other nodes say of themselves.
    pub fn announcements(&self) -> impl Iterator<Item = (Mac, Announcement)> {
        let others = self.records.iter().filter(|(mac, _)| **mac != self.own);
        others.filter_map(|(mac, record)| {
            let section = Section {
                kind: ANNOUNCEMENT,
                body: record.edition.body.clone(),
            };
            Some((*mac, Announcement::decode(&section)?))
        })
    }

    /// The section for the neighbours, if one is due.
    pub fn on_timer(&mut self, now: Nanos) -> Option<Section> {
        if now < self.next_wake {
            return None;
        }
        if self.records.get(&self.own)?.expires <= now + RENEW_AT {
            let Edition { version, body } = self.own_edition();
            self.publish(now, version, body);
        }
        let before = self.records.len();
        self.records.retain(|_, record| now < record.expires);
        self.changed |= self.records.len() != before;

        let mut writer = Writer::default();
        for bucket in self.digest() {
            writer.u16(bucket);
        }
        self.gap = (2 * self.gap).min(LONGEST_GAP);
        for (mac, record) in self.records.iter_mut().filter(|(_, record)| record.due) {
            let Edition { version, body } = &record.edition;
            if writer.0.len() + RECORD_HEADER_BYTES + body.len() > MAX_BODY_BYTES {
                self.gap = SHORTEST_GAP;
                continue;
            }
            writer.bytes(&mac.0).bytes(&version.to_be_bytes());
            writer.u16(((record.expires - now) / SECOND) as u16);
            writer.u16(body.len() as u16).bytes(body);
            record.due = false;
        }
        self.next_wake = now + self.rng.u64(self.gap / 2..self.gap);
        Some(writer.finish(CENSUS))
    }

    pub fn on_section(&mut self, now: Nanos, section: &Section) {
        let Some((theirs, records)) = decode(section) else {
            return;
        };
        for (mac, edition, life) in records {
            self.merge(now, mac, edition, life);
        }
        // Full tables hold different nodes, and would never stop trading them.
        let ours = self.digest();
        if ours != theirs && !self.is_full() {
            for (mac, record) in &mut self.records {
                record.due |= ours[bucket(*mac)] != theirs[bucket(*mac)];
            }
            self.hurry(now);
        }
    }

    fn merge(&mut self, now: Nanos, mac: Mac, edition: Edition, life: Nanos) {
        let full = self.is_full();
        match self.records.get_mut(&mac) {
            // A neighbour has just told the others.
            Some(held) if held.edition == edition => held.due = false,
            Some(held) if held.edition > edition => {}
            Some(held) if mac == self.own => {
                let body = mem::take(&mut held.edition.body);
                self.publish(now, edition.version, body);
            }
            None if full || mac == self.own => {}
            _ if life == 0 => {}
            held => {
                self.changed |= held.is_none_or(|held| held.edition.body != edition.body);
                self.store(now, mac, edition, life.min(LIFETIME));
            }
        }
    }

    fn publish(&mut self, now: Nanos, after_version: u32, body: Vec<u8>) {
        let version = after_version.saturating_add(1);
        self.store(now, self.own, Edition { version, body }, LIFETIME);
    }

    fn store(&mut self, now: Nanos, mac: Mac, edition: Edition, life: Nanos) {
        let version = edition.version.to_be_bytes();
        let bytes = mac.0.iter().chain(&version).chain(&edition.body);
        let fnv = bytes.fold(0x811c_9dc5_u32, |hash, byte| {
            (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193)
        });
        let record = Record {
            edition,
            hash: (fnv ^ fnv >> 16) as u16,
            expires: now + life,
            due: true,
        };
        self.records.insert(mac, record);
        self.hurry(now);
    }

    fn hurry(&mut self, now: Nanos) {
        self.gap = SHORTEST_GAP;
        if self.next_wake > now + SHORTEST_GAP {
            self.next_wake = now + self.rng.u64(SHORTEST_GAP / 2..SHORTEST_GAP);
        }
    }

    fn own_edition(&self) -> Edition {
        let record = self.records.get(&self.own);
        record.map_or_else(Edition::default, |record| record.edition.clone())
    }

    pub fn is_full(&self) -> bool {
        self.records.len() >= self.room
    }

    fn digest(&self) -> Digest {
        let mut digest = Digest::default();
        for (mac, record) in &self.records {
            digest[bucket(*mac)] ^= record.hash;
        }
        digest
    }
}

fn bucket(mac: Mac) -> usize {
    mac.0.iter().map(|byte| usize::from(*byte)).sum::<usize>() % BUCKETS
}

/// A node, what it says, and for how long that holds.
type Entry = (Mac, Edition, Nanos);

fn decode(section: &Section) -> Option<(Digest, Vec<Entry>)> {
    let fits = section.kind == CENSUS && section.body.len() <= MAX_BODY_BYTES;
    let mut reader = fits.then_some(Reader(&section.body))?;
    let mut digest = Digest::default();
    for bucket in &mut digest {
        *bucket = reader.u16()?;
    }
    let records = reader.list(|reader| {
        let (mac, version) = (Mac(reader.array()?), u32::from_be_bytes(reader.array()?));
        let (life, length) = (Nanos::from(reader.u16()?) * SECOND, reader.u16()?);
        let body = reader.bytes(length.into())?.to_vec();
        Some((mac, Edition { version, body }, life))
    })?;
    Some((digest, records))
}

#[cfg(test)]
mod tests;
