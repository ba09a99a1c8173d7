//! Reads the radiotap and 802.11 headers of a frame from a monitor interface.

use super::{Octets, Station};

const PRESENT_TSFT: u32 = 1;
const PRESENT_FLAGS: u32 = 1 << 1;
const PRESENT_TX_FLAGS: u32 = 1 << 15;
/// The legacy, HT, VHT and HE rate fields.
const PRESENT_RATE: u32 = 1 << 2 | 1 << 19 | 1 << 21 | 1 << 23;
const PRESENT_MORE: u32 = 1 << 31;
/// Linux writes one for each antenna chain and a few for vendors.
const MAX_PRESENCE_WORDS: u32 = 12;
const FLAG_PADDED: u8 = 0x20;
const FLAG_BAD_FCS: u8 = 0x40;
const TX_FAILED: u8 = 1;

const DATA: u8 = 2;
const SUBTYPE_NULL: u16 = 0x0040;
const SUBTYPE_QOS: u16 = 0x0080;
const FOUR_ADDRESSES: u16 = 0x0300;
const RETRY: u16 = 0x0800;
const PROTECTED: u16 = 0x4000;
const HT_CONTROL: u16 = 0x8000;
const QOS_AMSDU: u8 = 0x80;
const SUBFRAME_HEADER: u32 = 14;

/// How a frame came to the monitor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Another radio sent it.
    Heard,
    /// This radio sent it, and it arrived.
    Acknowledged,
    /// This radio gave up on it.
    Failed,
}

/// What the estimator needs of a radiotap header.
#[derive(Clone, Copy, Debug)]
pub struct Radiotap {
    /// Its length, which is the offset of the 802.11 header.
    pub length: u32,
    flags: u8,
    present: u32,
    origin: Origin,
}

impl Radiotap {
    /// Reads the header at the start of `bytes`.
    #[inline(always)]
    pub fn parse<B: Octets + ?Sized>(bytes: &B) -> Option<Self> {
        let [version, _, low, high, present @ ..] = bytes.read::<8>(0)?;
        let length = u32::from(u16::from_le_bytes([low, high]));
        let present = u32::from_le_bytes(present);
        let (mut at, mut last) = (8, present);
        for _ in 1..MAX_PRESENCE_WORDS {
            if last & PRESENT_MORE == 0 {
                break;
            }
            last = u32::from_le_bytes(bytes.read(at)?);
            at += 4;
        }
        at = bytes.forget(at);
        if version != 0 || last & PRESENT_MORE != 0 || at > length {
            return None;
        }
        // Without branches, each of which would double the verifier's work.
        at += (present & PRESENT_TSFT) * (8 + (at & 4));
        let [flags] = if present & PRESENT_FLAGS == 0 {
            [0]
        } else {
            bytes.read(at)?
        };
        let origin = if present & PRESENT_TX_FLAGS == 0 {
            Origin::Heard
        } else if bytes.read::<1>(tx_flags_offset(present, at))?[0] & TX_FAILED == 0 {
            Origin::Acknowledged
        } else {
            Origin::Failed
        };
        Some(Self {
            present,
            length: bytes.forget(length),
            flags: bytes.forget(flags.into()) as u8,
            origin,
        })
    }

    /// The type of the frame that follows: management 0, control 1, data 2.
    pub fn frame_type<B: Octets + ?Sized>(&self, bytes: &B) -> Option<u8> {
        bytes.read(self.length).map(|[first]| first >> 2 & 3)
    }
}

/// Skips fields 1 to 14, from `at`. Those of more than one byte are aligned to two.
#[inline(always)]
fn tx_flags_offset(present: u32, mut at: u32) -> u32 {
    const SIZES: [u32; 14] = [1, 1, 4, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 2];
    for (field, size) in SIZES.into_iter().enumerate() {
        let padding = if size > 1 { at & 1 } else { 0 };
        at += (present >> (field + 1) & 1) * (size + padding);
    }
    at + (at & 1)
}

/// A data or management frame.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// The radio that it is for.
    pub receiver: Station,
    /// The radio that sent it.
    pub transmitter: Station,
    /// Its 12-bit sequence number.
    pub sequence: u16,
    /// How it came to the monitor.
    pub origin: Origin,
    /// The offset of what follows its header and any padding.
    pub body: u32,
    /// The offset of its header.
    pub start: u32,
    present: u32,
    control: u16,
    qos: u8,
}

impl Frame {
    /// `None` for a control frame, or one that is cut or corrupt.
    #[inline(always)]
    pub fn parse<B: Octets + ?Sized>(bytes: &B) -> Option<Self> {
        let radiotap = Radiotap::parse(bytes)?;
        let header: [u8; 24] = bytes.read(radiotap.length)?;
        let control = u16::from_le_bytes([header[0], header[1]]);
        let is_data = header[0] & 0xf == DATA << 2;
        if radiotap.flags & FLAG_BAD_FCS != 0 || !(is_data || header[0] & 0xf == 0) {
            return None;
        }
        let (mut length, mut qos) = (24, 0);
        if is_data && control & FOUR_ADDRESSES == FOUR_ADDRESSES {
            length += 6;
        }
        if is_data && control & SUBTYPE_QOS != 0 {
            [qos] = bytes.read(radiotap.length + length)?;
            length += if control & HT_CONTROL == 0 { 2 } else { 6 };
        }
        if radiotap.flags & FLAG_PADDED != 0 {
            length += length & 2;
        }
        let station = |at: usize| Station::new([0, 1, 2, 3, 4, 5].map(|index| header[at + index]));
        Some(Self {
            start: radiotap.length,
            present: radiotap.present,
            receiver: station(4),
            transmitter: station(10),
            sequence: u16::from_le_bytes([header[22], header[23]]) >> 4,
            origin: radiotap.origin,
            body: bytes.forget(radiotap.length + length),
            control: bytes.forget(control.into()) as u16,
            qos: bytes.forget(qos.into()) as u8,
        })
    }

    /// Whether it has been on the air before.
    pub fn is_retry(&self) -> bool {
        self.control & RETRY != 0
    }

    /// Whether this radio gave up on it without an attempt, as a full queue does.
    #[inline(always)]
    pub fn was_discarded(&self) -> bool {
        self.origin == Origin::Failed && self.present & PRESENT_RATE == 0
    }

    /// Whether its body is encrypted.
    #[inline(always)]
    pub fn is_protected(&self) -> bool {
        self.control & PROTECTED != 0
    }

    #[inline(always)]
    pub(super) fn has_payload(&self) -> bool {
        self.control & (0xc | SUBTYPE_NULL) == u16::from(DATA) << 2
    }

    /// The EtherType of the body or subframe at `at`, and the offset of what follows it.
    #[inline(always)]
    pub(super) fn packet_at<B: Octets + ?Sized>(&self, bytes: &B, at: u32) -> Option<(u16, u32)> {
        let mut at = at + u32::from(self.qos >> 7) * SUBFRAME_HEADER;
        // The QoS bit for mesh control means something else outside a mesh, but
        // its first byte, which counts its addresses, is never LLC's.
        let mut llc: [u8; 8] = bytes.read(at)?;
        if llc[0] < 3 {
            at += 6 + 6 * u32::from(llc[0]);
            llc = bytes.read(at)?;
        }
        let is_snap = llc[0] == 0xaa && llc[1] == 0xaa && llc[2] == 3;
        is_snap.then_some((u16::from_be_bytes([llc[6], llc[7]]), at + 8))
    }

    /// Where the next subframe would start, after a packet that ends at `end`. Vendors
    /// disagree on what a mesh subframe's own length counts, so IP's is used.
    #[inline(always)]
    pub(super) fn subframe_after<B: Octets + ?Sized>(&self, bytes: &B, end: u32) -> Option<u32> {
        (bytes.forget(self.qos.into()) as u8 & QOS_AMSDU != 0)
            .then_some(end + (self.body.wrapping_sub(end) & 3))
    }
}
