//! Reads a TCP header.

use crate::packet::{Bytes, Details, Packet, TCP};

/// The header-length-and-flags word of a bare acknowledgement, without and with timestamps.
const BARE_ACK: u16 = 0x5010;
const TIMESTAMPED_ACK: u16 = 0x8010;
/// Two no-operations, then the kind and length of the timestamp option.
const ALIGNED_TIMESTAMP: u32 = 0x0101_080a;
const ACK_FLAG: u16 = 0x10;

/// What the lanes need to know of a TCP segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    /// The sequence number of its first byte.
    pub sequence: u32,
    /// The bytes after its header.
    pub payload: u32,
    /// The next byte that its sender expects.
    pub acknowledged: u32,
    /// Its window field.
    pub window: u16,
    /// Whether [`Self::acknowledged`] is valid.
    pub acknowledges: bool,
    /// It has no payload, no flag but ACK, and no option but a timestamp.
    pub plain_ack: bool,
}

impl Segment {
    /// The segment in a frame of `length` bytes, from which `packet` was parsed.
    #[inline(always)]
    pub fn parse<B: Bytes + ?Sized>(
        bytes: &B,
        length: u32,
        packet: &Packet,
        details: &Details,
    ) -> Option<Self> {
        let at = details.transport().filter(|_| packet.protocol == TCP)?;
        let [_, sequence, acknowledged, control, _] = bytes.five_words(at)?;
        let [flags, window] = split(control);
        let payload = length.checked_sub(at as u32 + u32::from(flags >> 12) * 4)?;
        // Comparing two options would read the value of a `None`, which the verifier refuses.
        let plain = flags == BARE_ACK
            || (flags == TIMESTAMPED_ACK && bytes.u32(at + 20)? == ALIGNED_TIMESTAMP);
        Some(Self {
            sequence,
            payload,
            acknowledged,
            window,
            acknowledges: flags & ACK_FLAG != 0,
            plain_ack: plain && payload == 0,
        })
    }

    /// The sequence number after its last byte.
    #[inline(always)]
    pub fn end(&self) -> u32 {
        self.sequence.wrapping_add(self.payload)
    }
}

/// How far `later` lies past `earlier` in TCP's wrapping numbers, or 0 if it does not.
#[inline(always)]
pub fn advance(earlier: u32, later: u32) -> u32 {
    (later.wrapping_sub(earlier) as i32).max(0) as u32
}

#[inline(always)]
fn split(word: u32) -> [u16; 2] {
    [(word >> 16) as u16, word as u16]
}
