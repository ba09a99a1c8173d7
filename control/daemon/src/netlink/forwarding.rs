//! Asks the kernel where it would send a packet, where its tables alone do not say. None is sent.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use meshpace_core::Mac;
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::libc::{
    AF_BRIDGE, AF_INET, AF_INET6, EACCES, EHOSTUNREACH, EINVAL, ENETUNREACH, NDA_LLADDR, RTA_DST,
    RTA_IIF, RTA_OIF, RTA_SRC, RTM_GETNEIGH, RTM_GETROUTE,
};

use super::{
    generic::{Attributes, Requester, attribute, payload},
    neighbours::Neighbours,
    routes::{KernelRoute, Routes},
    stack::Stack,
};

const NDA_MASTER: u16 = 9;
/// The size of `struct rtmsg` and of `struct ndmsg`.
const HEADER: usize = 12;
/// For each IP version, a host outside and a sender. Both are addresses for documentation.
const STRANGERS: [[IpAddr; 2]; 2] = [
    [
        IpAddr::V4(Ipv4Addr::new(203, 0, 113, 77)),
        IpAddr::V4(Ipv4Addr::new(198, 51, 100, 77)),
    ],
    [
        IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0x7468, 1, 0, 0, 0, 1)),
        IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0x7468, 2, 0, 0, 0, 1)),
    ],
];

/// Under policy routing, takes out the default routes that a packet from the mesh would not take.
pub fn follow_rules(list: &mut Vec<KernelRoute>, routes: &Routes, stack: &Stack, own: &[IpAddr]) {
    for [outside, stranger] in STRANGERS {
        if !routes.is_left_to_rules(outside) {
            continue;
        }
        let is_family =
            |each: &KernelRoute| each.route.prefix.addr().is_ipv4() == outside.is_ipv4();
        let is_default = |each: &KernelRoute| is_family(each) && each.route.is_default();
        // Rules may ask for the source, and a reverse-path filter does.
        let inward = list
            .iter()
            .filter(|each| each.route.on_mesh && is_family(each));
        let mut senders = inward.filter(|each| !is_default(each)).filter_map(|each| {
            let host = each.route.prefix.hosts().next_back()?;
            (!own.contains(&host) && !host.is_multicast()).then_some((host, each.device))
        });
        let (sender, inlet) = senders.next().unwrap_or((stranger, stack.front));
        let outlet = match outlet(sender, inlet, outside) {
            Ok(device)
                if list
                    .iter()
                    .any(|r| is_default(r) && Some(r.device) == device) =>
            {
                device
            }
            Err(error) if is_refusal(&error, outside) => None,
            _ => continue,
        };
        // Beside a main default route into the mesh, any other is a tunnel through the mesh.
        let stays = |each: &KernelRoute| each.route.on_mesh && (each.in_main || outlet.is_none());
        list.retain(|each| !is_default(each) || stays(each) || Some(each.device) == outlet);
    }
}

fn is_refusal(error: &io::Error, outside: IpAddr) -> bool {
    match error.raw_os_error() {
        Some(EINVAL | EACCES | EHOSTUNREACH) => true,
        // An IPv6 default route often holds only for some sources.
        Some(ENETUNREACH) => outside.is_ipv4(),
        _ => false,
    }
}

/// The device by which a packet would leave that has come by `inlet`.
fn outlet(from: IpAddr, inlet: u32, to: IpAddr) -> io::Result<Option<u32>> {
    let address = |kind, address| match address {
        IpAddr::V4(v4) => attribute(kind, &v4.octets()),
        IpAddr::V6(v6) => attribute(kind, &v6.octets()),
    };
    let (family, bits) = if to.is_ipv4() {
        (AF_INET, 32)
    } else {
        (AF_INET6, 128)
    };
    let mut header = [0; HEADER];
    header[..3].copy_from_slice(&[family as u8, bits, bits]);
    let inlet = attribute(RTA_IIF, &inlet.to_ne_bytes());
    let question = payload(
        &header,
        &[address(RTA_DST, to), address(RTA_SRC, from), inlet],
    );
    ask(RTM_GETROUTE, &question, |reply| {
        Attributes(reply.get(HEADER..)?).u32(RTA_OIF)
    })
}

/// Where the radio is a port of a bridge, a route whose router is on another port leaves the mesh.
pub fn follow_bridge(list: &mut [KernelRoute], neighbours: &Neighbours, stack: &Stack) {
    let mut ports = BTreeMap::new();
    for KernelRoute { route, device, .. } in list {
        if stack.is_bridged
            && *device == stack.front
            && let Some(router) = route.next_hop.and_then(|hop| neighbours.get(hop, *device))
            && let Some(port) = ports.entry(router).or_insert_with(|| port(*device, router))
        {
            route.on_mesh = stack.link.contains(port);
        }
    }
}

/// The port on which a bridge has last seen `host`.
fn port(bridge: u32, host: Mac) -> Option<u32> {
    let mut header = [0; HEADER];
    header[0] = AF_BRIDGE as u8;
    let bridge = attribute(NDA_MASTER, &bridge.to_ne_bytes());
    let question = payload(&header, &[attribute(NDA_LLADDR, &host.0), bridge]);
    ask(RTM_GETNEIGH, &question, |reply| {
        Some(u32::from_ne_bytes(*reply.as_chunks().0.get(1)?))
    })
    .ok()?
}

fn ask(kind: u16, question: &[u8], read: fn(&[u8]) -> Option<u32>) -> io::Result<Option<u32>> {
    Ok(Requester::open(NETLINK_ROUTE)?
        .request(kind, 0, question, read)?
        .pop())
}
