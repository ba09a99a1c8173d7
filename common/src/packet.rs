//! Reads the headers of an Ethernet frame.

use core::{
    net::{IpAddr, Ipv6Addr},
    num::NonZeroU32,
};

use crate::{CONTROL_PORT, batman};

/// IP protocol number of TCP.
pub const TCP: u8 = 6;
/// IP protocol number of UDP.
pub const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const OSPF: u8 = 89;
const VRRP: u8 = 112;

pub(crate) const ETHER_IPV4: u16 = 0x0800;
const ETHER_ARP: u16 = 0x0806;
const ETHER_8021Q: u16 = 0x8100;
pub(crate) const ETHER_IPV6: u16 = 0x86dd;
const ETHER_EAPOL: u16 = 0x888e;
const ETHER_8021AD: u16 = 0x88a8;

const PORT_MANET: u16 = 269;
const PORT_OLSR: u16 = 698;
const PORT_BABEL: u16 = 6696;

/// Bounds-checked reads of big-endian fields. Callers keep each field aligned to
/// its size within the IP header, which the verifier demands on MIPS.
pub trait Bytes {
    /// The byte at `offset`.
    fn u8(&self, offset: usize) -> Option<u8>;
    /// The 16-bit field at `offset`.
    fn u16(&self, offset: usize) -> Option<u16>;
    /// The 32-bit field at `offset`.
    fn u32(&self, offset: usize) -> Option<u32>;
    /// Five 32-bit fields, which are IPv4's or TCP's header or half of IPv6's. A program checks
    /// their bounds once for all.
    #[inline(always)]
    fn five_words(&self, offset: usize) -> Option<[u32; 5]> {
        let word = |index: usize| self.u32(offset + 4 * index);
        Some([word(0)?, word(1)?, word(2)?, word(3)?, word(4)?])
    }
}

impl Bytes for [u8] {
    fn u8(&self, offset: usize) -> Option<u8> {
        self.get(offset).copied()
    }

    fn u16(&self, offset: usize) -> Option<u16> {
        Some(u16::from_be_bytes(*self.get(offset..)?.first_chunk()?))
    }

    fn u32(&self, offset: usize) -> Option<u32> {
        Some(u32::from_be_bytes(*self.get(offset..)?.first_chunk()?))
    }
}

/// An IPv6 address, or an IPv4 address mapped into `::ffff:0:0/96`, most significant word first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Address(pub [u32; 4]);

impl Address {
    const fn v4(address: u32) -> Self {
        Self([0, 0, 0xffff, address])
    }

    /// Whether its first three words are those of every IPv4 address.
    #[inline(always)]
    pub(crate) fn is_v4(&self) -> bool {
        let [a, b, c, _] = self.0;
        a | b | (c ^ 0xffff) == 0
    }

    /// Whether packets to this address stay on one link or go to many nodes.
    #[inline(always)]
    pub fn is_link_scoped(&self) -> bool {
        let [a, .., d] = self.0;
        if self.is_v4() {
            d >> 28 == 0xe || d == u32::MAX
        } else {
            a >> 24 == 0xff || a >> 22 == 0xfe80 >> 6
        }
    }
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        let bits = match address {
            IpAddr::V4(v4) => v4.to_ipv6_mapped().to_bits(),
            IpAddr::V6(v6) => v6.to_bits(),
        };
        Self([96, 64, 32, 0].map(|shift| (bits >> shift) as u32))
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        let bits = address
            .0
            .iter()
            .fold(0, |bits, &word| bits << 32 | u128::from(word));
        Ipv6Addr::from_bits(bits).to_canonical()
    }
}

/// What the datapath needs to know of an IP packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// Source address. In a batman-adv frame, both addresses are [`Address::of_mac`].
    pub source: Address,
    /// Destination address.
    pub destination: Address,
    /// Source port in the high half, destination port in the low. For ICMPv6, its type.
    pub ports: u32,
    /// IP bytes on the air: a GSO packet counts its headers once for each segment.
    pub bytes: u32,
    /// The frames it becomes.
    pub segments: u32,
    /// Transport protocol number.
    pub protocol: u8,
    /// Whether its sender understands ECN marks.
    pub ecn_capable: bool,
}

impl Packet {
    /// Whether it may carry other packets that can overtake each other. IPsec's may not: its
    /// receivers drop what comes more than a few packets late.
    #[inline(always)]
    pub fn may_be_tunnel(&self) -> bool {
        const IPV4: u8 = 4;
        const IPV6: u8 = 41;
        const GRE: u8 = 47;
        const L2TP: u8 = 115;
        const PORT_IPSEC: u16 = 4500;
        match self.protocol {
            UDP => self.ports as u16 != PORT_IPSEC && (self.ports >> 16) as u16 != PORT_IPSEC,
            protocol => matches!(protocol, IPV4 | IPV6 | GRE | L2TP),
        }
    }

    /// Whether it belongs to routing, neighbour discovery or meshpace itself.
    #[inline(always)]
    pub fn is_control(&self) -> bool {
        match self.protocol {
            UDP => matches!(
                self.ports as u16,
                CONTROL_PORT | PORT_BABEL | PORT_OLSR | PORT_MANET
            ),
            // Multicast listener and neighbour discovery.
            ICMPV6 => matches!(self.ports, 130..=137 | 143),
            OSPF | VRRP => true,
            batman::OPAQUE => self.ports == batman::LINK_CONTROL,
            _ => false,
        }
    }
}

/// What only some decisions need to know of an IP packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Details {
    /// The class that its IP header asks for.
    pub dscp: u8,
    /// Counted in words, so that the verifier sees the header to be aligned.
    transport_words: u8,
}

impl Details {
    /// Where its transport header starts in the frame, if that is known.
    #[inline(always)]
    pub fn transport(&self) -> Option<usize> {
        // Each link header is two bytes more than a whole number of words.
        (self.transport_words != 0).then_some(usize::from(self.transport_words) * 4 + 2)
    }
}

/// Why a frame holds no [`Packet`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotIp {
    /// ARP, EAPOL or batman-adv's routing.
    LinkControl,
    /// Some other protocol.
    Unknown,
    /// It ends inside its link or IP header, or that header is malformed.
    Truncated,
}

/// The size of a frame as the kernel holds it.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    /// Bytes from the Ethernet header on.
    pub frame: u32,
    /// Payload bytes in each segment of a GSO packet, or 0.
    pub segment: u32,
}

/// Fills `packet` from the frame in `bytes`. It writes in place because eBPF has
/// little stack, and copies cost time on every packet.
#[inline(always)]
pub fn parse<B: Bytes + ?Sized>(bytes: &B, size: Size, packet: &mut Packet) -> Result<(), NotIp> {
    parse_in_detail(bytes, size, packet, &mut Details::default())
}

/// [`parse`], which also fills `details`.
#[inline(always)]
pub fn parse_in_detail<B: Bytes + ?Sized>(
    bytes: &B,
    size: Size,
    packet: &mut Packet,
    details: &mut Details,
) -> Result<(), NotIp> {
    let (ether_type, network) = link_header(bytes, 0).ok_or(NotIp::Truncated)?;
    if ether_type == batman::ETHER_TYPE {
        return batman::parse(bytes, network, size, packet, details);
    }
    parse_network(bytes, ether_type, network, size, packet, details)
}

/// Fills `packet` from what follows an Ethernet header, at `network`.
#[inline(always)]
pub(crate) fn parse_network<B: Bytes + ?Sized>(
    bytes: &B,
    ether_type: u16,
    network: usize,
    size: Size,
    packet: &mut Packet,
    details: &mut Details,
) -> Result<(), NotIp> {
    let transport = match ether_type {
        ETHER_IPV4 => ipv4_header(bytes, network, packet, details),
        ETHER_IPV6 => ipv6_header(bytes, network, packet, details),
        ETHER_ARP | ETHER_EAPOL => return Err(NotIp::LinkControl),
        _ => return Err(NotIp::Unknown),
    }
    .ok_or(NotIp::Truncated)?;

    // A cut transport header still has an owner, who is charged for it.
    packet.ports = match packet.protocol {
        TCP | UDP => bytes.u32(transport),
        ICMPV6 => bytes.u8(transport).map(u32::from),
        _ => None,
    }
    .unwrap_or(0);
    packet.bytes = size.frame.saturating_sub(network as u32);
    packet.segments = 1;
    details.transport_words = u8::try_from(transport / 4).unwrap_or(0);
    if let Some(segment) = NonZeroU32::new(size.segment) {
        let transport_header = match packet.protocol {
            TCP => u32::from(bytes.u8(transport + 12).unwrap_or(0) >> 4) * 4,
            _ => 8,
        };
        let headers = (transport - network) as u32 + transport_header;
        let extra = packet.bytes.saturating_sub(headers + 1) / segment;
        packet.segments += extra;
        packet.bytes += extra * headers;
    }
    Ok(())
}

/// The EtherType after at most two VLAN tags, and the offset of what follows it.
#[inline(always)]
pub(crate) fn link_header<B: Bytes + ?Sized>(bytes: &B, at: usize) -> Option<(u16, usize)> {
    let mut offset = at + 12;
    let mut ether_type = bytes.u16(offset)?;
    for _ in 0..2 {
        if !matches!(ether_type, ETHER_8021Q | ETHER_8021AD) {
            break;
        }
        offset += 4;
        ether_type = bytes.u16(offset)?;
    }
    Some((ether_type, offset + 2))
}

/// Stands for the protocol of a fragment that holds no transport header.
const FRAGMENT: u8 = 44;

/// Returns the offset of the transport header.
#[inline(always)]
fn ipv4_header<B: Bytes + ?Sized>(
    bytes: &B,
    at: usize,
    packet: &mut Packet,
    details: &mut Details,
) -> Option<usize> {
    let [first, fragment, protocol, source, destination] = bytes.five_words(at)?;
    (packet.source, packet.destination) = (Address::v4(source), Address::v4(destination));
    let (length, class) = ((first >> 24 & 0xf) as usize * 4, (first >> 16) as u8);
    (details.dscp, packet.ecn_capable) = (class >> 2, class & 3 != 0);
    packet.protocol = if fragment & 0x1fff != 0 {
        FRAGMENT
    } else {
        (protocol >> 16) as u8
    };
    (length >= 20).then_some(at + length)
}

/// Returns the offset of the transport header, past at most three extension headers.
#[inline(always)]
fn ipv6_header<B: Bytes + ?Sized>(
    bytes: &B,
    at: usize,
    packet: &mut Packet,
    details: &mut Details,
) -> Option<usize> {
    const HOP_BY_HOP: u8 = 0;
    const ROUTING: u8 = 43;
    const DESTINATION_OPTIONS: u8 = 60;

    let [last, a, b, c, d] = bytes.five_words(at + 20)?;
    packet.destination = Address([a, b, c, d]);
    let [first, next, a, b, c] = bytes.five_words(at)?;
    packet.source = Address([a, b, c, last]);
    let class = (first >> 20) as u8;
    (details.dscp, packet.ecn_capable) = (class >> 2, class & 3 != 0);
    packet.protocol = (next >> 8) as u8;
    let mut offset = at + 40;
    for _ in 0..3 {
        if !matches!(packet.protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
            break;
        }
        let Some(header) = bytes.u16(offset) else {
            break;
        };
        packet.protocol = (header >> 8) as u8;
        offset += usize::from(header & 0xff) * 8 + 8;
    }
    Some(offset)
}
