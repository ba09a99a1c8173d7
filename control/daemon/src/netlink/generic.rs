//! A small generic netlink client. The kernel answers within the call, however long a driver takes.
//!
//! The nl80211 crates decode every attribute of every command, at more flash than
//! the three commands used here are worth.

use std::{io, iter};

use netlink_packet_core::{
    DefaultNla, Emitable, NLM_F_ACK, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
    NlasIterator,
};
use netlink_sys::{Socket, protocols::NETLINK_GENERIC};

const NETLINK_HEADER: usize = 16;
const GENERIC_HEADER: usize = 4;
const CONTROLLER_FAMILY: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const CTRL_ATTR_FAMILY_ID: u16 = 1;
const CTRL_ATTR_FAMILY_NAME: u16 = 2;

/// A run of netlink attributes.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    /// Each attribute's type and value.
    pub fn iter(self) -> impl Iterator<Item = (u16, Self)> {
        NlasIterator::new(self.0).map_while(Result::ok).map(|nla| {
            let (kind, length) = (nla.kind(), usize::from(nla.length()));
            (kind, Self(&nla.into_inner()[4..length]))
        })
    }

    pub fn get(self, kind: u16) -> Option<Self> {
        self.iter()
            .find_map(|(found, value)| (found == kind).then_some(value))
    }

    pub fn array<const N: usize>(self, kind: u16) -> Option<[u8; N]> {
        self.get(kind)?.0.try_into().ok()
    }

    pub fn u32(self, kind: u16) -> Option<u32> {
        self.array(kind).map(u32::from_ne_bytes)
    }

    pub fn u64(self, kind: u16) -> Option<u64> {
        self.array(kind).map(u64::from_ne_bytes)
    }
}

pub fn attribute(kind: u16, value: &[u8]) -> DefaultNla {
    DefaultNla::new(kind, value.to_vec())
}

/// A message's payload: a fixed header, then attributes.
pub fn payload(header: &[u8], attributes: &[DefaultNla]) -> Vec<u8> {
    let mut bytes = header.to_vec();
    bytes.resize(header.len() + attributes.buffer_len(), 0);
    attributes.emit(&mut bytes[header.len()..]);
    bytes
}

/// The messages in a datagram.
pub fn messages(mut rest: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(rest).ok()?;
        let length = (message.length() as usize).next_multiple_of(4);
        rest = rest.get(length..).unwrap_or_default();
        Some(message)
    })
}

/// A socket that talks to one family.
pub struct Family {
    requester: Requester,
    id: u16,
}

impl Family {
    pub fn open(name: &str) -> io::Result<Self> {
        let mut family = Self {
            requester: Requester::open(NETLINK_GENERIC)?,
            id: CONTROLLER_FAMILY,
        };
        let name = attribute(CTRL_ATTR_FAMILY_NAME, format!("{name}\0").as_bytes());
        let ids = family.request(CTRL_CMD_GETFAMILY, 0, &[name], |reply| {
            reply.array(CTRL_ATTR_FAMILY_ID)
        })?;
        family.id = u16::from_ne_bytes(*ids.first().ok_or(io::ErrorKind::NotFound)?);
        Ok(family)
    }

    /// Sends a command, and gives what `read` makes of each reply.
    pub fn request<T>(
        &mut self,
        command: u8,
        flags: u16,
        attributes: &[DefaultNla],
        read: impl Fn(Attributes<'_>) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let payload = payload(&[command, 0, 0, 0], attributes);
        self.requester.request(self.id, flags, &payload, |reply| {
            read(Attributes(reply.get(GENERIC_HEADER..)?))
        })
    }
}

/// A netlink socket of any protocol that takes and gives payloads as bytes.
pub struct Requester {
    socket: Socket,
    sequence: u32,
}

impl Requester {
    pub fn open(protocol: isize) -> io::Result<Self> {
        let socket = Socket::new(protocol)?;
        socket.set_non_blocking(true)?;
        Ok(Self {
            socket,
            sequence: 0,
        })
    }

    /// Sends a message, and gives what `read` makes of each reply.
    pub fn request<T>(
        &mut self,
        kind: u16,
        flags: u16,
        payload: &[u8],
        read: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut results = Vec::new();
        self.exchange(kind, flags, payload, &mut |reply| {
            results.extend(read(reply))
        })?;
        Ok(results)
    }

    /// Sends a message, and hands each reply to `take`.
    pub fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        payload: &[u8],
        take: &mut dyn FnMut(&[u8]),
    ) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut bytes = [&[0; NETLINK_HEADER], payload].concat();
        let mut request = NetlinkBuffer::new(&mut bytes);
        request.set_length((NETLINK_HEADER + payload.len()) as u32);
        request.set_message_type(kind);
        request.set_flags(NLM_F_REQUEST | NLM_F_ACK | flags);
        request.set_sequence_number(self.sequence);
        self.socket.send(&bytes, 0)?;

        loop {
            let (datagram, _) = self.socket.recv_from_full()?;
            for reply in messages(&datagram) {
                if reply.sequence_number() != self.sequence {
                    continue;
                }
                if matches!(reply.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                    return match reply
                        .payload()
                        .first_chunk()
                        .map_or(0, |code| i32::from_ne_bytes(*code))
                    {
                        0 => Ok(()),
                        code => Err(io::Error::from_raw_os_error(-code)),
                    };
                }
                take(reply.payload());
            }
        }
    }
}
