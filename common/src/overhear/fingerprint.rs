//! Recognises a packet by what no router changes.
//!
//! A transport checksum alone will not do: it has 16 bits, may be zero, and is not
//! yet filled in when a local or GSO packet passes TC.

use super::{RECORD_SETS, Station};
use crate::{
    batman::{self, kind},
    classify::mix,
    packet::{TCP, UDP},
};

const ETHERNET_HEADER: u32 = 14;

/// Copies out of a frame. The fields of an 802.11 frame have no alignment to rely on.
pub trait Octets {
    /// The `N` bytes at `offset`, if the frame has them all.
    fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]>;

    /// Returns `value`. In eBPF the verifier forgets what it knew of it, and so checks
    /// what follows once, not once for each way that led there.
    fn forget(&self, value: u32) -> u32 {
        value
    }

    /// The big-endian word at `offset`, or 0. In eBPF that needs no branch.
    fn word_or_zero(&self, offset: u32) -> u64 {
        self.read(offset).map_or(0, u64::from_be_bytes)
    }
}

impl Octets for [u8] {
    fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]> {
        self.get(offset as usize..)?.first_chunk().copied()
    }
}

/// What a packet is known by on every hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    /// A hash of its headers and of the ends of its payload.
    pub hash: u64,
    /// Its UDP checksum, or 0 if it has none that is final.
    pub checksum: u16,
}

impl Fingerprint {
    /// The set and the tag of its record.
    #[inline(always)]
    pub(super) fn place(self, successor: Station) -> (u32, u32) {
        let key = mix(self.hash, 0, self.checksum.into());
        let key = mix(key ^ successor.0, 0, 0);
        ((key >> 32) as u32 % RECORD_SETS, key as u32)
    }
}

/// Where the parts of an IP packet lie in a frame.
#[derive(Clone, Copy, Debug)]
pub struct Datagram {
    /// The offset of the byte after it.
    pub end: u32,
    transport: u32,
    /// The sum of the 16-bit words of both addresses.
    addresses: u32,
    /// IPv4's identification, and the 1 by which GSO counts it up. Zeros for IPv6.
    identification: (u32, u32),
    /// The protocol number; a fragment has its offset and flag above that.
    protocol: u32,
}

#[inline(always)]
fn word<const N: usize>(bytes: &[u8; N], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

#[inline(always)]
fn halves(word: u32) -> u32 {
    (word >> 16) + (word & 0xffff)
}

/// The EtherType behind at most two VLAN tags, and the offset of what follows it.
#[inline(always)]
fn untagged<B: Octets + ?Sized>(bytes: &B, mut ether_type: u16, mut at: u32) -> Option<(u16, u32)> {
    for _ in 0..2 {
        if matches!(ether_type, 0x8100 | 0x88a8) {
            ether_type = u16::from_be_bytes(bytes.read(at + 2)?);
            at += 4;
        }
    }
    Some((bytes.forget(ether_type.into()) as u16, bytes.forget(at)))
}

impl Datagram {
    /// Finds the IP packet that follows an EtherType, also inside VLANs and batman-adv.
    #[inline(always)]
    pub fn locate<B: Octets + ?Sized>(bytes: &B, ether_type: u16, at: u32) -> Option<Self> {
        let (mut ether_type, mut at) = untagged(bytes, ether_type, at)?;
        if ether_type == batman::ETHER_TYPE {
            let header = match bytes.read(at)? {
                [kind::UNICAST, batman::VERSION] => batman::UNICAST_HEADER,
                [kind::FOUR_ADDRESS, batman::VERSION] => batman::FOUR_ADDRESS_HEADER,
                [kind::FRAGMENT, batman::VERSION] => 0,
                _ => return None,
            };
            if header != 0 {
                let payload = bytes.forget(at + header as u32 + ETHERNET_HEADER);
                let enclosed = u16::from_be_bytes(bytes.read(payload - 2)?);
                (ether_type, at) = untagged(bytes, enclosed, payload)?;
            }
        }
        let found = match ether_type {
            // A relay passes a fragment on as it is, unless the whole packet fits its next link.
            // The end of its header, with the sender's sequence number, stands in for a transport's.
            batman::ETHER_TYPE => {
                let [.., number] = bytes.read::<4>(at)?;
                let end = at + batman::FRAGMENT_HEADER as u32;
                Some(Self {
                    end,
                    transport: end - 8,
                    addresses: 0,
                    identification: (u32::from(number >> 4), 0),
                    protocol: batman::OPAQUE.into(),
                })
            }
            0x0800 => {
                let header: [u8; 20] = bytes.read(at)?;
                Some(Self {
                    end: at + (word(&header, 0) & 0xffff),
                    transport: at + u32::from(header[0] & 0xf) * 4,
                    addresses: halves(word(&header, 12)) + halves(word(&header, 16)),
                    identification: (word(&header, 4) >> 16, 1),
                    protocol: (word(&header, 4) & 0x3fff) << 8 | u32::from(header[9]),
                })
            }
            0x86dd => {
                let header: [u8; 40] = bytes.read(at)?;
                Some(Self {
                    end: at + 40 + (word(&header, 4) >> 16),
                    transport: at + 40,
                    addresses: (2..10).map(|index| halves(word(&header, 4 * index))).sum(),
                    identification: (0, 0),
                    protocol: header[6].into(),
                })
            }
            _ => None,
        }?;
        let forget = |value| bytes.forget(value);
        Some(Self {
            end: forget(found.end),
            transport: forget(found.transport),
            addresses: forget(found.addresses),
            identification: (
                forget(found.identification.0),
                forget(found.identification.1),
            ),
            protocol: forget(found.protocol),
        })
    }

    /// The fingerprint of one segment of a GSO packet, whose segments hold `segment_bytes`
    /// of payload. For a plain packet both are 0.
    #[inline(always)]
    pub fn fingerprint<B: Octets + ?Sized>(
        &self,
        bytes: &B,
        segment: u32,
        segment_bytes: u32,
    ) -> Fingerprint {
        let eight = |at: u32| bytes.word_or_zero(at);
        let first = eight(self.transport);
        let (segment, segment_bytes) = (bytes.forget(segment), bytes.forget(segment_bytes));
        let protocol = bytes.forget(self.protocol);
        let (is_tcp, is_udp) = (protocol == TCP.into(), protocol == UDP.into());
        let second = if is_tcp { eight(self.transport + 8) } else { 0 };
        let header = if is_tcp {
            (second >> 28) as u32 % 16 * 4
        } else {
            8
        };
        let skipped = segment * segment_bytes;
        let start = self.transport + header + skipped;
        let mut length = self.end.saturating_sub(start);
        if segment_bytes != 0 {
            length = length.min(segment_bytes);
        }
        let length = bytes.forget(length);
        let hash = mix(self.addresses.into(), self.protocol, length);
        let (ports, rest) = ((first >> 32) as u32, first as u32);
        let identification = (self.identification.0 + segment * self.identification.1) & 0xffff;
        if is_tcp {
            let mut hash = mix(hash, ports, rest.wrapping_add(skipped));
            hash = mix(hash, (second >> 32) as u32, 0);
            // GRO may renumber data segments. Acknowledgements differ in their last option.
            if length == 0 && header > 20 {
                hash ^= eight(start - 8);
            }
            let hash = mix(hash, 0, if length == 0 { identification } else { 0 });
            return Fingerprint { hash, checksum: 0 };
        }
        let mut hash = mix(hash, ports, identification);
        if length >= 8 {
            hash = mix(hash ^ eight(start), 0, 0);
            hash = mix(hash ^ eight(start + length.min(16) - 8), 0, 0);
            hash = mix(hash ^ eight(start + length - 8), 0, 0);
        }
        if !is_udp {
            let hash = mix(hash, 0, rest);
            return Fingerprint { hash, checksum: 0 };
        }
        // Until it is filled in, the field holds the sum of the pseudo-header.
        let pseudo_header = halves(halves(self.addresses + self.protocol + (rest >> 16)));
        let is_final = segment_bytes == 0 && rest & 0xffff != pseudo_header;
        Fingerprint {
            hash,
            checksum: if is_final { rest as u16 } else { 0 },
        }
    }
}
