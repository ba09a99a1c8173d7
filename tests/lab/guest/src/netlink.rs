//! Netlink in place, in reused buffers. Every guest instruction costs host time, and the general
//! crates allocate for each attribute of each frame.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, Protocol, RecvFlags, SendFlags, SocketFlags, SocketType};

const HEADER_LEN: usize = 16;
const GENERIC_HEADER_LEN: usize = 4;
const ERROR: u16 = 2;
const DONE: u16 = 3;
const REQUEST: u16 = 1;
pub const ACK: u16 = 4;
pub const DUMP: u16 = 0x300;
const NESTED: u16 = 0x8000;

/// A socket, with the messages that wait to be sent.
pub struct Netlink {
    socket: OwnedFd,
    outgoing: Vec<u8>,
    incoming: Vec<u8>,
}

/// The message being written. Its length is kept right after every addition.
pub struct Message<'a> {
    buffer: &'a mut Vec<u8>,
    start: usize,
}

impl Netlink {
    pub fn generic() -> Result<Self> {
        Self::open(Some(net::netlink::GENERIC))
    }

    pub fn route() -> Result<Self> {
        Self::open(None)
    }

    fn open(protocol: Option<Protocol>) -> Result<Self> {
        let (family, flags) = (AddressFamily::NETLINK, SocketFlags::CLOEXEC);
        Ok(Self {
            socket: net::socket_with(family, SocketType::RAW, flags, protocol)?,
            outgoing: Vec::new(),
            incoming: vec![0; 8192],
        })
    }

    /// The number of a generic netlink family.
    pub fn family(&mut self, name: &str) -> Result<u16> {
        const CONTROLLER: u16 = 16;
        const GET_FAMILY: u8 = 3;
        const FAMILY_ID: u16 = 1;
        const FAMILY_NAME: u16 = 2;
        self.command(CONTROLLER, GET_FAMILY, ACK)
            .text(FAMILY_NAME, name);
        let mut id = None;
        self.exchange(|reply| id = attribute(generic_body(reply), FAMILY_ID).and_then(array))?;
        let id = id.with_context(|| format!("no netlink family {name}"))?;
        Ok(u16::from_ne_bytes(id))
    }

    /// Starts a message. `header` is the fixed part that precedes its attributes.
    pub fn message(&mut self, kind: u16, flags: u16, header: &[u8]) -> Message<'_> {
        let start = self.outgoing.len();
        self.outgoing.extend([0; 4]);
        self.outgoing.extend(kind.to_ne_bytes());
        self.outgoing.extend((flags | REQUEST).to_ne_bytes());
        self.outgoing.extend([0; 8]);
        self.outgoing.extend(header);
        let buffer = &mut self.outgoing;
        Message { buffer, start }.sealed()
    }

    /// Starts a generic netlink message.
    pub fn command(&mut self, family: u16, command: u8, flags: u16) -> Message<'_> {
        self.message(family, flags, &[command, 1, 0, 0])
    }

    pub fn flush(&mut self) -> Result<()> {
        if !self.outgoing.is_empty() {
            net::send(&self.socket, &self.outgoing, SendFlags::empty())?;
            self.outgoing.clear();
        }
        Ok(())
    }

    /// Sends one message flagged [`ACK`] or [`DUMP`], and shows `on_reply` each reply's body.
    pub fn exchange(&mut self, mut on_reply: impl FnMut(&[u8])) -> Result<()> {
        self.flush()?;
        loop {
            let (len, _) = net::recv(&self.socket, &mut self.incoming[..], RecvFlags::empty())?;
            for (kind, body) in messages(&self.incoming[..len]) {
                if kind == ERROR || kind == DONE {
                    return match array(body).map(i32::from_ne_bytes) {
                        Some(code @ ..0) => Err(Errno::from_raw_os_error(-code).into()),
                        _ => Ok(()),
                    };
                }
                on_reply(body);
            }
        }
    }

    /// The kind and body of a message that the kernel sent on its own, if one waits.
    pub fn try_receive(&mut self) -> Result<Option<(u16, &[u8])>> {
        match net::recv(&self.socket, &mut self.incoming[..], RecvFlags::DONTWAIT) {
            Ok((len, _)) => Ok(messages(&self.incoming[..len]).next()),
            Err(Errno::AGAIN) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Message<'_> {
    pub fn bytes(self, kind: u16, value: &[u8]) -> Self {
        self.buffer.extend((4 + value.len() as u16).to_ne_bytes());
        self.buffer.extend(kind.to_ne_bytes());
        self.buffer.extend(value);
        self.sealed()
    }

    pub fn flag(self, kind: u16) -> Self {
        self.bytes(kind, &[])
    }

    pub fn u8(self, kind: u16, value: u8) -> Self {
        self.bytes(kind, &[value])
    }

    pub fn u16(self, kind: u16, value: u16) -> Self {
        self.bytes(kind, &value.to_ne_bytes())
    }

    pub fn u32(self, kind: u16, value: u32) -> Self {
        self.bytes(kind, &value.to_ne_bytes())
    }

    pub fn text(self, kind: u16, value: &str) -> Self {
        self.bytes(kind, format!("{value}\0").as_bytes())
    }

    pub fn nested(self, kind: u16, fill: impl FnOnce(Self) -> Self) -> Self {
        let start = self.buffer.len();
        let message = fill(self.flag(kind | NESTED));
        let len = (message.buffer.len() - start) as u16;
        message.buffer[start..][..2].copy_from_slice(&len.to_ne_bytes());
        message
    }

    fn sealed(self) -> Self {
        self.buffer.resize(self.buffer.len().next_multiple_of(4), 0);
        let len = (self.buffer.len() - self.start) as u32;
        self.buffer[self.start..][..4].copy_from_slice(&len.to_ne_bytes());
        self
    }
}

/// The attributes of a generic netlink message.
pub fn generic_body(body: &[u8]) -> &[u8] {
    body.get(GENERIC_HEADER_LEN..).unwrap_or_default()
}

pub fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let len = usize::from(u16::from_ne_bytes(array(attributes)?));
        let value = attributes.get(4..len)?;
        if u16::from_ne_bytes(array(&attributes[2..])?) & !NESTED == wanted {
            return Some(value);
        }
        attributes = attributes.get(len.next_multiple_of(4)..)?;
    }
}

/// The first `N` bytes.
pub fn array<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    bytes.first_chunk().copied()
}

fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(array(bytes)?) as usize;
        let body = bytes.get(HEADER_LEN..len)?;
        let kind = u16::from_ne_bytes(array(&bytes[4..])?);
        bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((kind, body))
    })
}
