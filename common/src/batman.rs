//! Reads batman-adv's frames.
//!
//! batman-adv routes by link-layer address, so a frame's owners are found from those, whatever
//! it carries. Each is given an IPv6 address that stands for it in the prefix table.

use crate::packet::{self, Address, Bytes, Details, NotIp, Packet, Size};

/// batman-adv's EtherType.
pub const ETHER_TYPE: u16 = 0x4305;
/// The only format since Linux 3.14.
pub(crate) const VERSION: u8 = 15;

/// Frame types, from Linux's `batadv_packet.h`.
pub(crate) mod kind {
    pub const OGM: u8 = 0x00;
    pub const BROADCAST: u8 = 0x01;
    pub const ELP: u8 = 0x03;
    pub const OGM2: u8 = 0x04;
    pub const MULTICAST: u8 = 0x05;
    pub const UNICAST: u8 = 0x40;
    pub const FRAGMENT: u8 = 0x41;
    pub const FOUR_ADDRESS: u8 = 0x42;
    pub const ICMP: u8 = 0x43;
    pub const TVLV: u8 = 0x44;
}

pub(crate) const UNICAST_HEADER: usize = 10;
pub(crate) const FOUR_ADDRESS_HEADER: usize = 18;
pub(crate) const FRAGMENT_HEADER: usize = 20;

/// The [`Packet::protocol`] of a frame that shows no IP header. [`Packet::ports`] then says what
/// it holds. An IP packet with this reserved number has no ports, so it cannot pose as one.
pub(crate) const OPAQUE: u8 = 255;
const DATA: u32 = 0;
pub(crate) const LINK_CONTROL: u32 = 1;
const FIRST_FRAGMENT: u32 = 2;
const LATER_FRAGMENT: u32 = 3;

const MAC_PREFIX: [u32; 2] = [0xfd62_6174, 0x6d61_0000];
const ALL_NODES: Address = Address([0xff02_0000, 0, 0, 1]);

impl Address {
    /// The address that stands for a link-layer address: `fd62:6174:6d61::` and its 48 bits.
    #[inline(always)]
    pub const fn of_mac([a, b, c, d, e, f]: [u8; 6]) -> Self {
        let (high, low) = ([0, 0, a, b], [c, d, e, f]);
        Self::of_mac_words(u32::from_be_bytes(high), u32::from_be_bytes(low))
    }

    /// The link-layer address that this one stands for, if any.
    pub fn mac(&self) -> Option<[u8; 6]> {
        let ([_, _, a, b], [c, d, e, f]) = (self.0[2].to_be_bytes(), self.0[3].to_be_bytes());
        let mac = [a, b, c, d, e, f];
        (Self::of_mac(mac) == *self).then_some(mac)
    }

    #[inline(always)]
    const fn of_mac_words(high: u32, low: u32) -> Self {
        Self([MAC_PREFIX[0], MAC_PREFIX[1], high, low])
    }
}

impl Packet {
    /// Whether it is the fragment that batman-adv sends first.
    #[inline(always)]
    pub fn is_first_fragment(&self) -> bool {
        self.protocol == OPAQUE && self.ports == FIRST_FRAGMENT
    }

    /// Whether it is a fragment that is useless without the one before it.
    #[inline(always)]
    pub fn is_later_fragment(&self) -> bool {
        self.protocol == OPAQUE && self.ports == LATER_FRAGMENT
    }
}

/// Fills `packet` from the frame whose batman-adv header is at `at`.
#[inline(always)]
pub(crate) fn parse<B: Bytes + ?Sized>(
    bytes: &B,
    at: usize,
    size: Size,
    packet: &mut Packet,
    details: &mut Details,
) -> Result<(), NotIp> {
    let [kind, version] = bytes.u16(at).ok_or(NotIp::Truncated)?.to_be_bytes();
    if version != VERSION {
        return Err(NotIp::Unknown);
    }
    let mut source = at + 10;
    match kind {
        kind::OGM | kind::ELP | kind::OGM2 | kind::TVLV => return Err(NotIp::LinkControl),
        // A large mesh floods so much ARP that it would crowd routing out of the control lane.
        kind::BROADCAST | kind::MULTICAST => {
            opaque(packet, DATA, at, size);
            packet.destination = ALL_NODES;
            return Ok(());
        }
        kind::UNICAST | kind::FOUR_ADDRESS => {
            let mut inner = at + FOUR_ADDRESS_HEADER;
            if kind == kind::UNICAST {
                // It names no sender, so the enclosed frame's source stands in.
                inner = at + UNICAST_HEADER;
                source = inner + 6;
            }
            let (ether_type, network) =
                packet::link_header(bytes, inner).ok_or(NotIp::Truncated)?;
            match packet::parse_network(bytes, ether_type, network, size, packet, details) {
                Ok(()) => {}
                // Clients choose what these hold, so their node pays for them.
                Err(NotIp::LinkControl) => opaque(packet, LINK_CONTROL, network, size),
                Err(_) => opaque(packet, DATA, network, size),
            }
        }
        kind::FRAGMENT => {
            let first = bytes.u8(at + 3).ok_or(NotIp::Truncated)? >> 4 == 0;
            let holds = if first {
                FIRST_FRAGMENT
            } else {
                LATER_FRAGMENT
            };
            opaque(packet, holds, at + FRAGMENT_HEADER, size);
        }
        // Its throughput meter fills the air with these.
        kind::ICMP => opaque(packet, DATA, at, size),
        _ => return Err(NotIp::Unknown),
    }
    packet.source = mac(bytes, source).ok_or(NotIp::Truncated)?;
    packet.destination = mac(bytes, at + 4).ok_or(NotIp::Truncated)?;
    Ok(())
}

#[inline(always)]
fn opaque(packet: &mut Packet, holds: u32, payload: usize, size: Size) {
    packet.protocol = OPAQUE;
    packet.ports = holds;
    packet.bytes = size.frame.saturating_sub(payload as u32);
    packet.segments = 1;
    packet.ecn_capable = false;
}

#[inline(always)]
fn mac<B: Bytes + ?Sized>(bytes: &B, at: usize) -> Option<Address> {
    let word = |at| bytes.u16(at).map(u32::from);
    let low = word(at + 4)? | word(at + 2)? << 16;
    Some(Address::of_mac_words(word(at)?, low))
}

/// Where the frame that batman-adv carries to one node starts.
#[inline(always)]
fn enclosed_frame<B: Bytes + ?Sized>(bytes: &B) -> Option<usize> {
    let (outer, at) = packet::link_header(bytes, 0)?;
    match (outer, bytes.u8(at)?) {
        (ETHER_TYPE, kind::UNICAST) => Some(at + UNICAST_HEADER),
        (ETHER_TYPE, kind::FOUR_ADDRESS) => Some(at + FOUR_ADDRESS_HEADER),
        _ => None,
    }
}

/// The last four bytes of the address of the host that such a frame is for.
#[inline(always)]
pub fn receiver<B: Bytes + ?Sized>(bytes: &B) -> Option<u32> {
    bytes.u32(enclosed_frame(bytes)? + 2)
}

/// What sets "congestion experienced" on an enclosed IP packet. Linux's helper cannot find it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CongestionMark {
    /// Where the IP header starts.
    pub header: usize,
    /// Its new first 16 bits.
    pub first_word: u16,
    /// Its new checksum, for IPv4.
    pub checksum: Option<u16>,
}

impl CongestionMark {
    /// Where the checksum lies in an IPv4 header.
    pub const CHECKSUM_OFFSET: usize = 10;

    /// For a frame whose packet is known to be ECN-capable. `None` if batman-adv encloses none.
    #[inline(always)]
    pub fn find<B: Bytes + ?Sized>(bytes: &B) -> Option<Self> {
        let (ether_type, header) = packet::link_header(bytes, enclosed_frame(bytes)?)?;
        let old = bytes.u16(header)?;
        let (first_word, checksum) = match ether_type {
            packet::ETHER_IPV6 => (old | 0x30, None),
            packet::ETHER_IPV4 => {
                // RFC 1624, equation 3.
                let checksum = bytes.u16(header + Self::CHECKSUM_OFFSET)?;
                let sum = u32::from(!checksum) + u32::from(!old) + u32::from(old | 3);
                let sum = (sum & 0xffff) + (sum >> 16);
                (old | 3, Some(!((sum + (sum >> 16)) as u16)))
            }
            _ => return None,
        };
        Some(Self {
            header,
            first_word,
            checksum,
        })
    }
}
