//! Finds out whether the firewall lets messages in.
//!
//! A multicast with no hops left never leaves the node. But the kernel hands a copy back, which the
//! firewall judges like a packet that has come by that device.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6},
    num::NonZeroU32,
    time::Duration,
};

use meshpace_common::CONTROL_PORT;
use socket2::{Domain, Socket, Type};
use tokio::time::Instant;

use crate::netlink::Door;

/// No message starts with a zero.
pub const KNOCK: &[u8] = b"\0meshpace knocks";
pub const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const GAP: Duration = Duration::from_secs(10);
const GAP_IN_DOUBT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Knocks {
    /// How many in a row are unanswered. The last may be on its way.
    unanswered: BTreeMap<Door, u8>,
    knocked_at: Option<Instant>,
}

impl Knocks {
    pub fn watch(&mut self, doors: BTreeSet<Door>) {
        if !self.unanswered.keys().eq(&doors) {
            let count = |door| (door, self.unanswered.get(&door).copied().unwrap_or(0));
            (self.unanswered, self.knocked_at) = (doors.into_iter().map(count).collect(), None);
        }
    }

    pub fn is_due(&self) -> bool {
        let is_open = self.unanswered.values().all(|count| *count == 0);
        let gap = if is_open { GAP } else { GAP_IN_DOUBT };
        self.knocked_at.is_none_or(|at| at.elapsed() >= gap)
    }

    pub fn knock(&mut self) {
        self.knocked_at = Some(Instant::now());
        for (door, count) in &mut self.unanswered {
            // A device that is down, or has no address yet, tells nothing.
            *count = knock(*door).map_or(0, |()| count.saturating_add(1));
        }
    }

    pub fn hear(&mut self, door: Door) {
        self.unanswered.entry(door).and_modify(|count| *count = 0);
    }

    /// The devices on which the port is closed.
    pub fn closed(&self) -> BTreeSet<u32> {
        let closed = self.unanswered.iter().filter(|(_, count)| **count >= 2);
        closed.map(|((device, _), _)| *device).collect()
    }
}

fn knock((device, is_ipv4): Door) -> io::Result<()> {
    let to: SocketAddr = if is_ipv4 {
        (ALL_HOSTS, CONTROL_PORT).into()
    } else {
        SocketAddrV6::new(ALL_NODES, CONTROL_PORT, 0, device).into()
    };
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind_device_by_index_v4(NonZeroU32::new(device))?;
    if is_ipv4 {
        socket.set_multicast_ttl_v4(0)?;
    } else {
        socket.set_multicast_hops_v6(0)?;
    }
    socket.send_to(KNOCK, &to.into()).map(drop)
}
