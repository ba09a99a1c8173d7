//! The rest of a Gluon site: originators in other clouds, whose messages a gateway passes on.

use std::thread::sleep;

use anyhow::Result;
use meshpace_formats::{NodeId, Routes, Scenario};
use rustix::net::netdevice::name_to_index;
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use super::gluon::ORIGINATOR_INTERVAL;
use super::upstream::{TO_EXIT, link_mac};
use crate::namespace::Namespace;

const BATMAN_ETHER_TYPE: [u8; 2] = [0x43, 0x05];
/// As many as batman-adv puts in its 512 bytes.
const MESSAGES_PER_FRAME: usize = 21;
/// About that of a node two VPN links away.
const QUALITY: u8 = 180;

/// Sends their messages down each exit's VPN until the guest ends. They have no clients.
/// Returns once the whole mesh knows them.
pub fn announce(scenario: &Scenario, count: u32, gateways: Vec<(NodeId, Namespace)>) -> Result<()> {
    let open = |(exit, gateway): (NodeId, Namespace)| {
        gateway.within(|| {
            let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
            socket.bind(&link_address(name_to_index(&socket, TO_EXIT)? as i32))?;
            Ok((link_mac(exit), socket))
        })
    };
    let vpns = gateways.into_iter().map(open).collect::<Result<Vec<_>>>()?;
    let originators: Vec<_> = (0..count).collect();
    let pause = ORIGINATOR_INTERVAL / count.div_ceil(MESSAGES_PER_FRAME as u32);
    crate::spawn("the distant originators".into(), move || {
        for sequence in 1.. {
            for group in originators.chunks(MESSAGES_PER_FRAME) {
                for (gateway, vpn) in &vpns {
                    let mut frame = [&[0xff; 6][..], gateway, &BATMAN_ETHER_TYPE].concat();
                    frame.extend(group.iter().flat_map(|&index| message(index, sequence)));
                    vpn.send(&frame)?;
                }
                sleep(pause);
            }
        }
        Ok(())
    });
    // A node passes on only the second message that it hears of an originator, so each hop takes
    // a round.
    let routes = Routes::new(scenario);
    let hops = |node| routes.hops(node, scenario.exit_of(node)?);
    let depth = scenario.routers().filter_map(hops).max().unwrap_or(0);
    sleep(ORIGINATOR_INTERVAL * (depth as u32 + 1));
    Ok(())
}

/// `struct batadv_ogm_packet`, as it looks after a neighbour of the gateway has relayed it.
fn message(originator: u32, sequence: u32) -> Vec<u8> {
    const TYPE_VERSION_TTL_FLAGS: [u8; 4] = [0, 15, 48, 0];
    const PREVIOUS_SENDER: [u8; 6] = [0x0e, 0xff, 0, 0, 0, 0];
    [
        &TYPE_VERSION_TTL_FLAGS[..],
        &sequence.to_be_bytes(),
        &[0x0e, 0],
        &originator.to_be_bytes(),
        &PREVIOUS_SENDER,
        &[0, QUALITY, 0, 0],
    ]
    .concat()
}

#[expect(
    unsafe_code,
    reason = "socket2 has no constructor for a packet socket's address"
)]
fn link_address(ifindex: i32) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: all zeros are a valid `sockaddr_ll`, the storage has room for one, and its family
    // and length are set to match.
    unsafe {
        let address = storage.view_as::<libc::sockaddr_ll>();
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_ifindex = ifindex;
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as u32)
    }
}
