//! The UDP sockets for control messages.

mod knocks;

use std::{
    collections::{BTreeMap, BTreeSet},
    future, io, iter,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6},
    num::NonZeroU32,
    task::Poll,
};

use anyhow::{Context, Result, bail};
use meshpace_common::{CONTROL_PORT, packet::Address};
use meshpace_core::Datagram;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::{io::ReadBuf, net::UdpSocket};

use self::knocks::{ALL_NODES, KNOCK, Knocks};
use crate::netlink::{Door, Link, Stack, device_name};

pub struct ControlSocket {
    socket: UdpSocket,
    interface: u32,
    /// The device from which neighbours are greeted.
    front: u32,
    /// Listeners on the other devices by which messages come, such as a VLAN or `bat0`.
    others: BTreeMap<u32, io::Result<UdpSocket>>,
    /// Bound to no device, so that the routes choose among those.
    routed: Socket,
    /// Takes its place for IPv4 where the kernel would choose an unfit source.
    pinned: Option<(Ipv4Addr, std::net::UdpSocket)>,
    dual_stack: bool,
    turn: usize,
    pub knocks: Knocks,
}

/// A datagram that has been received.
pub struct Arrival {
    pub length: usize,
    pub from: IpAddr,
    pub device: u32,
}

impl ControlSocket {
    /// Only one process can bind the port on an interface, so this is also its lock.
    pub fn bind(link: &Link) -> Result<Self> {
        let socket = match listen(link.index) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                bail!(
                    "another meshpace is running on {} (UDP port {CONTROL_PORT} is taken): stop it first",
                    link.name
                )
            }
            result => {
                result.with_context(|| format!("cannot bind the control port on {}", link.name))?
            }
        };
        let (routed, any) = open()?;
        // It only sends: answers come to the control port.
        routed.set_recv_buffer_size(0)?;
        Ok(Self {
            socket,
            interface: link.index,
            front: link.index,
            others: BTreeMap::new(),
            routed,
            pinned: None,
            dual_stack: any.is_ipv6(),
            turn: 0,
            knocks: Knocks::default(),
        })
    }

    /// Listens on the mesh's devices, the `doors` and `more`, and on no other devices.
    pub fn cover(&mut self, stack: &Stack, mut doors: BTreeSet<Door>, mut more: Vec<u32>) {
        self.front = stack.front;
        more.extend(&stack.mesh);
        more.extend(doors.iter().map(|(device, _)| *device));
        // The port on a radio is the lock of whoever paces it.
        more.retain(|device| !stack.radios.contains(device));
        self.others
            .retain(|index, socket| more.contains(index) && socket.is_ok());
        for index in more.into_iter().filter(|index| *index != self.interface) {
            self.others.entry(index).or_insert_with(|| listen(index));
        }
        doors.retain(|(device, _)| self.listens_on(*device));
        self.knocks.watch(doors);
    }

    /// Makes `source` the address from which routed IPv4 messages come.
    pub fn pin(&mut self, source: Option<Ipv4Addr>) {
        if source != self.pinned.as_ref().map(|(address, _)| *address) {
            self.pinned = source.and_then(|address| {
                let socket = std::net::UdpSocket::bind((address, 0)).ok()?;
                socket.set_nonblocking(true).ok()?;
                SockRef::from(&socket).set_recv_buffer_size(0).ok()?;
                Some((address, socket))
            });
        }
    }

    /// Whether messages that come by `device` may be for this interface.
    pub fn covers(&self, device: u32) -> bool {
        device == self.interface || self.others.contains_key(&device)
    }

    pub fn listens_on(&self, device: u32) -> bool {
        device == self.interface || self.others.get(&device).is_some_and(Result::is_ok)
    }

    /// One for each device on which it cannot listen, unless the daemon `hears` it for another radio.
    pub fn warnings(&self, hears: &dyn Fn(u32) -> bool) -> Vec<String> {
        let deaf = self.others.iter().filter(|(index, _)| !hears(**index));
        let warning = |(index, socket): (&u32, &io::Result<_>)| {
            Some(format!(
                "messages that come by {} are not heard ({}): run all radios below it in one daemon",
                device_name(*index)?,
                socket.as_ref().err()?
            ))
        };
        deaf.filter_map(warning).collect()
    }

    /// `None` for the answer to a knock.
    pub async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Option<Arrival>> {
        // Each goes first in turn, so that a flood on one cannot starve another.
        self.turn = self.turn.wrapping_add(1);
        let others = self.others.iter();
        let others = others.filter_map(|(device, socket)| Some((*device, socket.as_ref().ok()?)));
        let sockets = iter::once((self.interface, &self.socket)).chain(others);
        let count = sockets.clone().count();
        let sockets = sockets.cycle().skip(self.turn % count).take(count);
        let arrival = future::poll_fn(|context| {
            let mut buffer = ReadBuf::new(buffer);
            for (device, socket) in sockets.clone() {
                if let Poll::Ready(from) = socket.poll_recv_from(context, &mut buffer)? {
                    return Poll::Ready(io::Result::Ok(Arrival {
                        length: buffer.filled().len(),
                        from: from.ip().to_canonical(),
                        device,
                    }));
                }
            }
            Poll::Pending
        })
        .await?;
        if buffer[..arrival.length] == *KNOCK {
            self.knocks.hear((arrival.device, arrival.from.is_ipv4()));
            return Ok(None);
        }
        Ok(Some(arrival))
    }

    /// Never waits. A message that cannot go now is lost, which the protocol expects.
    pub fn send(&self, datagram: &Datagram) {
        let send = |to: IpAddr| self.send_to(&datagram.bytes, to);
        let result = match datagram.to {
            Some(address) => send(address),
            None => send(ALL_NODES.into()).or_else(|_| send(Ipv4Addr::BROADCAST.into())),
        };
        if let Err(error) = result {
            log::debug!("a control message was not sent: {error}");
        }
    }

    fn send_to(&self, bytes: &[u8], to: IpAddr) -> io::Result<usize> {
        if let (IpAddr::V4(v4), Some((_, socket))) = (to, &self.pinned)
            && !v4.is_broadcast()
        {
            return socket.send_to(bytes, (v4, CONTROL_PORT));
        }
        let is_direct = self.others.is_empty() || Address::from(to).is_link_scoped();
        let socket = if is_direct && self.front == self.interface {
            SockRef::from(&self.socket)
        } else {
            SockRef::from(&self.routed)
        };
        let to: SocketAddr = match to {
            IpAddr::V4(v4) if self.dual_stack => (v4.to_ipv6_mapped(), CONTROL_PORT).into(),
            IpAddr::V4(v4) => (v4, CONTROL_PORT).into(),
            IpAddr::V6(v6) => SocketAddrV6::new(v6, CONTROL_PORT, 0, self.front).into(),
        };
        socket.send_to(bytes, &to.into())
    }
}

/// A socket for both IP versions if the kernel has both, and its wildcard address.
fn open() -> io::Result<(Socket, IpAddr)> {
    let (socket, any) = match Socket::new(Domain::IPV6, Type::DGRAM, None) {
        Ok(socket) => {
            socket.set_only_v6(false)?;
            socket.set_multicast_loop_v6(false)?;
            (socket, IpAddr::from(Ipv6Addr::UNSPECIFIED))
        }
        Err(_) => (
            Socket::new(Domain::IPV4, Type::DGRAM, None)?,
            Ipv4Addr::UNSPECIFIED.into(),
        ),
    };
    socket.set_nonblocking(true)?;
    Ok((socket, any))
}

fn listen(device: u32) -> io::Result<UdpSocket> {
    let (socket, any) = open()?;
    socket.bind_device_by_index_v4(NonZeroU32::new(device))?;
    socket.set_broadcast(true)?;
    // An IPv6 socket hears no IPv4 knock without it.
    socket.set_multicast_all_v4(true)?;
    socket.bind(&SocketAddr::new(any, CONTROL_PORT).into())?;
    UdpSocket::from_std(socket.into())
}
