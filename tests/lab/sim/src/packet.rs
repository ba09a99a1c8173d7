//! An IP packet, as far as anything in the simulator reads it.

use meshpace_air::{Nanos, NodeId};
use std::net::IpAddr;
use std::rc::Rc;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

/// The bits of [`Packet::tcp_flags`], as in the header. Connections here never send FIN or RST.
pub mod tcp_flags {
    pub const SYN: u8 = 0x02;
    pub const PSH: u8 = 0x08;
    pub const ACK: u8 = 0x10;
    pub const ECE: u8 = 0x40;
    pub const CWR: u8 = 0x80;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ecn {
    NotCapable = 0,
    Capable = 2,
    Congested = 3,
}

/// The public fields are those that a node could read from the headers.
#[derive(Clone, Debug)]
pub struct Packet {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub source_port: u16,
    pub destination_port: u16,
    /// [`TCP`] or [`UDP`].
    pub protocol: u8,
    /// The whole IP packet.
    pub length: u16,
    /// The bytes after the TCP or UDP header.
    pub payload_length: u16,
    pub dscp: u8,
    pub ecn: Ecn,
    /// TCP's sequence number; 0 for UDP.
    pub sequence: u32,
    /// TCP's acknowledgement number; 0 for UDP.
    pub acknowledgement: u32,
    /// Stands for the transport checksum: random, and the same on every hop.
    pub checksum: u16,
    /// IPv4's identification, which counts a socket's packets; 0 for IPv6.
    pub identification: u16,
    /// The hash of addresses and ports that Linux keeps with the packet.
    pub hash: u32,
    pub(crate) from: NodeId,
    /// `None` for a link-local multicast.
    pub(crate) to: Option<NodeId>,
    pub(crate) body: Body,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Datagram { socket: usize, sent_at: Nanos },
    Probe { socket: usize, sent_at: Nanos },
    Echo { socket: usize, sent_at: Nanos },
    Syn { connection: usize, sent_at: Nanos },
    SynAck { connection: usize, sent_at: Nanos },
    Segment { connection: usize, segment: Segment },
    Ack { connection: usize, ack: Ack },
    Control(Rc<[u8]>),
}

/// TCP counts in whole segments here.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub number: u64,
    pub sent_at: Nanos,
    /// The sender has reduced its window: the receiver may stop echoing congestion.
    pub window_reduced: bool,
    /// PSH, which Linux sets on the last segment of a GSO packet.
    pub push: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ack {
    /// The first segment that is still missing.
    pub next: u64,
    /// Blocks received beyond `next`, newest first. Unused ones are empty.
    pub sacks: [(u64, u64); 3],
    /// When the segment that caused this acknowledgement was sent.
    pub echo: Nanos,
    pub congestion: bool,
}

impl Ack {
    pub fn blocks(&self) -> impl Iterator<Item = (u64, u64)> {
        self.sacks.into_iter().filter(|(start, end)| start < end)
    }
}

impl Packet {
    /// Byte 13 of the TCP header; 0 for UDP. The handshake does not negotiate ECN here.
    pub fn tcp_flags(&self) -> u8 {
        use tcp_flags::{ACK, CWR, ECE, PSH, SYN};
        let flag = |bit, is_set| if is_set { bit } else { 0 };
        match self.body {
            Body::Syn { .. } => SYN,
            Body::SynAck { .. } => SYN | ACK,
            Body::Segment { segment, .. } => {
                let reduced = segment.window_reduced && self.ecn != Ecn::NotCapable;
                ACK | flag(PSH, segment.push) | flag(CWR, reduced)
            }
            Body::Ack { ack, .. } => ACK | flag(ECE, ack.congestion),
            _ => 0,
        }
    }

    /// The number of blocks in TCP's SACK option.
    pub fn sack_blocks(&self) -> usize {
        self.ack().map_or(0, |ack| ack.blocks().count())
    }

    pub(crate) fn ack(&self) -> Option<&Ack> {
        match &self.body {
            Body::Ack { ack, .. } => Some(ack),
            _ => None,
        }
    }

    /// Sets CE if the packet is ECN-capable, and says whether it is.
    pub(crate) fn mark_congested(&mut self) -> bool {
        if self.ecn == Ecn::Capable {
            self.ecn = Ecn::Congested;
        }
        self.ecn == Ecn::Congested
    }
}
