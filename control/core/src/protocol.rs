//! The control protocol: small UDP messages under a mesh-wide key, or open to all.
//!
//! A message is a header, any number of typed sections and an authentication
//! tag. `docs/contributors/protocol.md` gives the bytes.

mod announcement;
mod channel;
mod keys;
mod message;
mod quota;
mod recipient;
mod section;
mod wire;

#[cfg(test)]
pub(crate) use self::wire::assert_round_trips;
pub(crate) use self::{
    announcement::{ANNOUNCEMENT, Announcement},
    channel::{Channel, RESPONSE},
    recipient::Envelope,
    section::{Kind, Section},
    wire::{Reader, Writer},
};
pub use self::{
    keys::Keys,
    section::{Datagram, Destination, MAX_MESSAGE_BYTES},
};
