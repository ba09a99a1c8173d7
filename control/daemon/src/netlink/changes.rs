//! Wakes when links, qdiscs, filters or addresses change.

use std::io;

use netlink_sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket, protocols::NETLINK_ROUTE};
use nix::libc;

const GROUPS: i32 =
    libc::RTMGRP_LINK | libc::RTMGRP_TC | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;

/// The events themselves are not read. These tables are small, and reading them again also
/// mends what a full socket lost.
pub struct Changes(TokioSocket);

impl Changes {
    pub fn open() -> io::Result<Self> {
        let mut socket = TokioSocket::new(NETLINK_ROUTE)?;
        socket
            .socket_mut()
            .bind(&SocketAddr::new(0, GROUPS as u32))?;
        Ok(Self(socket))
    }

    /// Waits for a change, and takes in all that are waiting.
    pub async fn next(&self) {
        // An error means that events were lost, which is news of a change too.
        let _ = self.0.recv_from_full().await;
        while self.0.socket_ref().recv(&mut &mut [0; 16][..], 0).is_ok() {}
    }
}
