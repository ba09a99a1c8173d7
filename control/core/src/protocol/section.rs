//! The parts of a message, and where it goes.

use std::net::IpAddr;

use crate::units::Mac;

/// No longer message is sent or read.
pub const MAX_MESSAGE_BYTES: usize = 12_000;

/// Who a message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    /// Every node in radio range.
    Neighbours,
    /// A node that has proved that it holds the key.
    Peer(Mac),
    /// Whoever has this address, over any number of hops.
    Address(IpAddr),
}

/// A message ready for the control port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The address to send it to, or `None` for every node in radio range.
    pub to: Option<IpAddr>,
    /// The UDP payload.
    pub bytes: Vec<u8>,
}

/// The number of a section's type. Each is defined beside its section, and is never reused.
pub(crate) type Kind = u8;

/// One typed part of a message. A node skips the kinds it does not know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Section {
    pub kind: Kind,
    pub body: Vec<u8>,
}

impl Section {
    pub fn empty(kind: Kind) -> Self {
        let body = Vec::new();
        Self { kind, body }
    }
}
