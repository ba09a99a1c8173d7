//! Wakes when links, addresses, routes or neighbours change.

use std::io;

use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};
use nix::libc;
use tokio::io::unix::AsyncFd;

const GROUPS: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE;

/// The events themselves are not read. Reading the whole state again also mends
/// those that a full socket lost.
pub struct Watch(AsyncFd<Socket>);

impl Watch {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, GROUPS as u32))?;
        socket.set_non_blocking(true)?;
        AsyncFd::new(socket).map(Self)
    }

    /// Waits for a change, and takes in all that are waiting.
    pub async fn changed(&self) -> io::Result<()> {
        let mut guard = self.0.readable().await?;
        while guard
            .try_io(|socket| socket.get_ref().recv(&mut &mut [0; 16][..], 0))
            .is_ok()
        {}
        Ok(())
    }
}
