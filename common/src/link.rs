//! What the datapath keeps for each next hop.

use crate::{
    Nanos,
    maps::{Config, FlowId},
    mred::{Backlog, Price, Queue},
    overhear::wifi::{Frame, Origin},
};

/// Entries in the maps of links. Any more next hops share [`LinkId::OTHERS`].
pub const MAX_LINKS: u32 = 256;

impl Config {
    /// Note each flow's next hop.
    pub const TRACE_LINKS: u16 = 128;
}

/// A next hop, as numbered by this node's daemon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct LinkId(pub u32);

impl LinkId {
    /// A wire, and stations that have no entry.
    pub const OTHERS: Self = Self(0);
}

/// A link-layer address as the key of a map: its six bytes, most significant first.
#[inline(always)]
pub fn key([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_be_bytes([0, 0, a, b, c, d, e, f])
}

/// One next hop's counters. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct LinkState {
    /// Multirate RED's chances of a signal, summed since the last one.
    pub due: u64,
    /// The random part of the sum at which it signals next.
    pub dither: u64,
    /// Packets that it dropped.
    pub dropped: u64,
    /// Packets that it marked.
    pub marked: u64,
    /// Frames that the radio finished, acknowledged or not.
    pub frames: u64,
    /// Their lengths, from the 802.11 header on. S
    pub bytes: u64,
    /// The sum of their times at the head of the radio's queue.
    pub service: Nanos,
}

/// Entries in the table of decoded transmitters. A power of two.
pub const HEARD_SLOTS: u32 = 64;

/// A transmitter that the monitor decoded. Those that share a slot take turns in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Heard {
    /// Its [`key`], or 0 in an unused slot.
    pub key: u64,
    /// When.
    pub at: Nanos,
}

impl Heard {
    /// Its link-layer address.
    pub fn address(&self) -> [u8; 6] {
        let [_, _, address @ ..] = self.key.to_be_bytes();
        address
    }
}

/// The maps of links, as the per-packet decisions see them.
pub trait LinkTables {
    /// The number of the next hop with this [`key`].
    fn link_id(&self, key: u64) -> LinkId;
    /// A next hop's counters.
    fn link(&mut self, link: LinkId) -> Option<&mut LinkState>;
    /// A next hop's price, expired or not.
    fn price(&self, link: LinkId) -> Option<Price>;
    /// What the daemon knows of the interface's queue.
    fn link_queue(&self) -> Option<Queue>;
    /// What the programs know of it.
    fn backlog(&mut self) -> Option<&mut Backlog>;
    /// The next hop of a flow's latest packet.
    fn flow_link(&mut self, flow: FlowId) -> Option<&mut LinkId>;
    /// A slot of the table of decoded transmitters.
    fn heard(&mut self, slot: u32) -> Option<&mut Heard>;
}

/// A frame whose transmit status has come.
#[derive(Clone, Copy, Debug)]
pub struct Finished {
    /// The [`key`] of its receiver.
    pub receiver: u64,
    /// Its length, from the 802.11 header on.
    pub bytes: u32,
    /// When it was handed to the radio.
    pub handed: Nanos,
}

/// Takes a frame of `length` bytes from the monitor interface. `handed` comes from its mark.
#[inline(always)]
pub fn monitor(
    tables: &mut impl LinkTables,
    frame: &Frame,
    length: u32,
    handed: Option<Nanos>,
    now: Nanos,
) -> Option<()> {
    if frame.origin == Origin::Heard {
        return hear(tables, key(frame.transmitter.octets()), now);
    }
    let finished = Finished {
        receiver: key(frame.receiver.octets()),
        bytes: length.saturating_sub(frame.start),
        handed: handed.filter(|_| !frame.was_discarded())?,
    };
    finish(tables, finished, now)
}

/// Times one frame.
///
/// Its service starts once it is handed over and the frame before it is done, which takes out the wait behind other
/// frames. An aggregate's frames finish together, so they share its time.
#[inline(always)]
pub fn finish(tables: &mut impl LinkTables, frame: Finished, now: Nanos) -> Option<()> {
    let backlog = tables.backlog()?;
    let started = frame.handed.max(backlog.observed_at);
    backlog.observe(started - frame.handed, now);
    let id = tables.link_id(frame.receiver);
    let link = tables.link(id)?;
    link.frames += 1;
    link.bytes += u64::from(frame.bytes);
    link.service += now.saturating_sub(started);
    Some(())
}

/// Notes a frame from the transmitter with this [`key`].
#[inline(always)]
pub fn hear(tables: &mut impl LinkTables, key: u64, now: Nanos) -> Option<()> {
    let slot = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as u32 % HEARD_SLOTS;
    *tables.heard(slot)? = Heard { key, at: now };
    Some(())
}
