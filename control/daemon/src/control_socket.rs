//! The UDP socket for control messages.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6},
};

use anyhow::{Context, Result, bail};
use meshpace_common::CONTROL_PORT;
use meshpace_core::Datagram;
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;

use crate::netlink::Link;

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

pub struct ControlSocket {
    socket: UdpSocket,
    interface: u32,
    dual_stack: bool,
}

impl ControlSocket {
    /// Only one process can bind the port on an interface, so this is also its lock.
    pub fn bind(link: &Link) -> Result<Self> {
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
        socket
            .bind_device(Some(link.name.as_bytes()))
            .with_context(|| format!("cannot bind to {}", link.name))?;
        socket.set_broadcast(true)?;
        socket.set_nonblocking(true)?;
        match socket.bind(&SocketAddr::new(any, CONTROL_PORT).into()) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                bail!(
                    "another meshpace is running on {} (UDP port {CONTROL_PORT} is taken): stop it first",
                    link.name
                )
            }
            result => result.context("cannot bind the control port")?,
        }
        Ok(Self {
            socket: UdpSocket::from_std(socket.into())?,
            interface: link.index,
            dual_stack: any.is_ipv6(),
        })
    }

    pub async fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, IpAddr)> {
        let (length, from) = self.socket.recv_from(buffer).await?;
        Ok((length, from.ip().to_canonical()))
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
        let to: SocketAddr = match to {
            IpAddr::V4(v4) if self.dual_stack => (v4.to_ipv6_mapped(), CONTROL_PORT).into(),
            IpAddr::V4(v4) => (v4, CONTROL_PORT).into(),
            IpAddr::V6(v6) => SocketAddrV6::new(v6, CONTROL_PORT, 0, self.interface).into(),
        };
        socket2::SockRef::from(&self.socket).send_to(bytes, &to.into())
    }
}
