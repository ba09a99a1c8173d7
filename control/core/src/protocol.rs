//! The control protocol: small UDP messages under a mesh-wide key.
//!
//! A message is a header, any number of typed sections and an authentication
//! tag. `docs/protocol.md` gives the bytes.

mod announcement;
mod channel;
mod keys;
mod message;
pub(crate) mod wire;

use std::net::IpAddr;

pub use self::keys::Keys;
pub(crate) use self::{announcement::Announcement, channel::Channel};
use crate::Mac;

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

/// One typed part of a message. A node skips the kinds it does not know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Section {
    pub kind: u8,
    pub body: Vec<u8>,
}

/// Section kinds. A number is never reused.
pub(crate) mod kind {
    pub const CHALLENGE: u8 = 1;
    pub const RESPONSE: u8 = 2;
    pub const ANNOUNCEMENT: u8 = 3;
    pub const ALLOCATION: u8 = 16;
    pub const REPORT: u8 = 17;
    pub const SURVEY: u8 = 18;
    pub const GRANT: u8 = 19;
    pub const REFERRAL: u8 = 20;
    pub const CALL: u8 = 21;
    pub const URGENCY: u8 = 32;
    pub const BACKLOG_QUERY: u8 = 33;
    pub const BACKLOGS: u8 = 34;
    pub const CENSUS: u8 = 64;
    pub const FORECAST: u8 = 80;
}
