//! Learns a successor's backlog by hearing it forward this node's packets.
//!
//! Egress [`remember`]s each packet under its [`Fingerprint`] and successor. The
//! monitor then sees it twice: as this node's own frame, which [`confirm`]s that it
//! has left, and as the successor's, which [`hear`] turns into a sample.

mod fingerprint;
mod layout;
pub mod wifi;

use core::hint::black_box;

use self::wifi::{Frame, Origin};
pub use self::{
    fingerprint::{Datagram, Fingerprint, Octets},
    layout::*,
};
use crate::{Nanos, maps::FlowId};

/// A record that nobody forwarded for this long is free again.
const RECORD_LIFETIME: Micros = 1 << 24;
/// A track that sent nothing for this long may go to another successor.
const TRACK_LIFETIME: Micros = 2_000_000;
/// Segments of one GSO packet that are remembered. 64 kB hold 45 full ones.
const MAX_SEGMENTS: u32 = 64;
/// Subframes of one A-MSDU that are read. Later ones count as unheard.
const MAX_SUBFRAMES: u32 = 8;

/// A packet that egress has admitted.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    /// Its flow.
    pub flow: FlowId,
    /// The link-layer address it goes to.
    pub successor: Station,
    /// When it goes to the radio.
    pub departure: Nanos,
    /// Its IP bytes.
    pub bytes: u32,
    /// The frames it becomes.
    pub segments: u32,
}

/// Remembers each segment of a packet. `fingerprint` is given the segment's index.
#[inline(always)]
pub fn remember(
    tables: &mut impl OverhearTables,
    sent: &Sent,
    now: Nanos,
    fingerprint: impl Fn(u32) -> Fingerprint,
) -> Option<()> {
    let (now, left) = (micros(now), micros(sent.departure));
    let index = choose_track(tables, sent, now)?;
    let index = tables.forget(index)?;
    let track = tables.track(index)?;
    let first = track.sent;
    track.successor = sent.successor;
    track.sent = first.wrapping_add(sent.segments);
    track.sent_bytes = track.sent_bytes.wrapping_add(sent.bytes);
    if age(track.last_departure, now) > 0 || age(track.last_departure, left) > 0 {
        track.last_departure = left;
    }
    for segment in 0..sent.segments.min(MAX_SEGMENTS) {
        let (set, tag) = fingerprint(segment).place(sent.successor);
        // The oldest falls out. Any choice here would multiply the verifier's work.
        let set = tables.records(set)?;
        for way in (1..WAYS).rev() {
            set[way] = set[way - 1];
        }
        set[0] = Record {
            tag,
            left,
            serial: first.wrapping_add(segment + 1),
            track: index as u16,
            stage: Record::STAMPED,
        };
    }
    Some(())
}

/// A flow's second track serves a second successor. A third goes unwatched.
#[inline(always)]
fn choose_track(tables: &mut impl OverhearTables, sent: &Sent, now: Micros) -> Option<u32> {
    let first = Track::index(sent.flow, 0);
    let mut free = None;
    for index in [first + 1, first] {
        let track = tables.track(index)?;
        if track.successor == sent.successor {
            return Some(index);
        }
        let idle = age(track.last_departure, now).unsigned_abs() > TRACK_LIFETIME;
        if idle || track.successor == Station::default() {
            free = Some(index);
        }
    }
    free
}

/// A record, where it is, and whether another packet has the same fingerprint.
struct Found {
    record: Record,
    set: u32,
    way: usize,
    has_twin: bool,
}

#[inline(always)]
fn find(
    tables: &mut impl OverhearTables,
    fingerprint: Fingerprint,
    successor: Station,
    now: Micros,
) -> Option<Found> {
    // Egress may have seen the packet before its checksum was filled in.
    for checksum in [fingerprint.checksum, 0] {
        let (set, tag) = Fingerprint {
            checksum,
            ..fingerprint
        }
        .place(successor);
        // A bit for each way that holds it.
        let mut ways = 0;
        for (way, record) in tables.records(set)?.iter().enumerate() {
            ways |= record.holds(tag, now) << way;
        }
        let ways = tables.forget(ways)?;
        if ways != 0 {
            // Two bits for each value of `ways`: the index of its lowest one.
            let way = (0x1213_1210 >> (2 * ways % 32)) as usize % WAYS;
            let has_twin = ways & (ways - 1) != 0;
            return Some(Found {
                record: tables.records(set)?[way],
                set,
                way,
                has_twin,
            });
        }
    }
    None
}

/// Takes the transmit status of one of this node's packets.
#[inline(always)]
pub fn confirm(
    tables: &mut impl OverhearTables,
    fingerprint: Fingerprint,
    successor: Station,
    acknowledged: bool,
    now: Nanos,
) -> Option<()> {
    let now = micros(now);
    let found = find(tables, fingerprint, successor, now)?;
    let mut record = found.record;
    let track = tables.track(record.track.into())?;
    track.acknowledged = track.acknowledged.wrapping_add(acknowledged.into());
    if record.stage == Record::STAMPED && !found.has_twin {
        record.stage = if acknowledged {
            Record::CONFIRMED
        } else {
            Record::FREE
        };
        (record.left, record.serial) = (now, track.acknowledged);
        tables.records(found.set)?[found.way % WAYS] = record;
    }
    Some(())
}

/// Takes a packet that `transmitter` was heard to send.
#[inline(always)]
pub fn hear(
    tables: &mut impl OverhearTables,
    fingerprint: Fingerprint,
    transmitter: Station,
    now: Nanos,
) -> Option<()> {
    let now = micros(now);
    // Nothing tells twins apart, and no sample is better than a wrong one.
    let found = find(tables, fingerprint, transmitter, now).filter(|found| !found.has_twin)?;
    // So the successor's retries find nothing.
    tables.records(found.set)?[found.way % WAYS].stage = Record::FREE;
    let record = found.record;
    tables.track(record.track.into())?.add(&record, now);
    Some(())
}

/// Takes one frame from a monitor interface, radiotap header first.
#[inline(always)]
pub fn monitor<B: Octets + ?Sized>(
    tables: &mut impl OverhearTables,
    bytes: &B,
    now: Nanos,
) -> Option<()> {
    let frame = Frame::parse(bytes)?;
    let heard = frame.origin == Origin::Heard;
    let totals = tables.monitor_totals()?;
    totals.heard += u64::from(heard);
    if !frame.has_payload() || frame.receiver.is_group() {
        return None;
    }
    if frame.is_protected() {
        totals.protected += u64::from(heard);
        return None;
    }
    let (mut at, origin) = (frame.body, bytes.forget(frame.origin as u32));
    for _ in 0..MAX_SUBFRAMES {
        let (ether_type, network) = frame.packet_at(bytes, bytes.forget(at))?;
        let datagram = Datagram::locate(bytes, ether_type, network)?;
        let mut fingerprint = datagram.fingerprint(bytes, 0, 0);
        fingerprint.checksum = bytes.forget(fingerprint.checksum.into()) as u16;
        let origin = bytes.forget(origin);
        if origin == Origin::Heard as u32 {
            hear(tables, fingerprint, frame.transmitter, now);
        } else {
            let acknowledged = origin == Origin::Acknowledged as u32;
            confirm(tables, fingerprint, frame.receiver, acknowledged, now);
        }
        at = frame.subframe_after(bytes, datagram.end)?;
    }
    Some(())
}

impl Record {
    /// 1 if it stands for the packet with this tag, else 0. Written without a branch.
    #[inline(always)]
    fn holds(&self, tag: u32, now: Micros) -> u32 {
        let expired =
            (now.wrapping_sub(self.left).wrapping_add(RECORD_LIFETIME)) / (2 * RECORD_LIFETIME);
        let free = u32::from(self.stage).wrapping_sub(1) >> 31;
        let faults = black_box(u64::from(self.tag ^ tag | expired | free));
        (faults.wrapping_sub(1) >> 63) as u32
    }
}

impl Track {
    /// The backlog is what this flow has handed the successor since the forwarded
    /// packet. Where the successor reorders, single samples err but their mean does not.
    #[inline(always)]
    fn add(&mut self, record: &Record, now: Micros) {
        let sojourn = age(record.left, now).max(0) as u32;
        let backlog = if record.stage == Record::CONFIRMED {
            self.acknowledged.wrapping_sub(record.serial)
        } else {
            // Packets that are stamped but have not left are taken to be evenly spread.
            let span = (age(record.left, self.last_departure).max(0) as u32).max(sojourn);
            let gone = ((sojourn >> 4) << 8) / ((span >> 4) | 1);
            (self.sent.wrapping_sub(record.serial).min(0xffff) * gone.min(256) + 128) >> 8
        };
        let advance = record.serial.wrapping_sub(self.newest_serial) as i32;
        if advance > 0 || advance < -i32::from(u16::MAX >> 4) {
            self.newest_serial = record.serial;
            let passed = if advance.unsigned_abs() < 1024 {
                advance as u32
            } else {
                1
            };
            self.passed = self.passed.wrapping_add(passed);
        }
        self.matches = self.matches.wrapping_add(1);
        self.backlog_sum = self.backlog_sum.wrapping_add(backlog);
        self.sojourn_sum = self.sojourn_sum.wrapping_add(sojourn);
    }
}

/// How long before `now` a time was, on the wrapping clock.
#[inline(always)]
fn age(time: Micros, now: Micros) -> i32 {
    now.wrapping_sub(time) as i32
}
