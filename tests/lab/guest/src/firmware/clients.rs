//! A wired client, with the addresses and the router that its firmware would hand it.

use std::net::{Ipv4Addr, UdpSocket};

use anyhow::Result;
use meshpace_formats::{Firmware, NodeId, Role, Scenario};

use super::{ANYCAST, aredn, device_mac, lines, upstream};
use crate::namespace::Namespace;
use crate::network::wires_of;

/// Commands for `ip`. The client is a switch for those that are wired behind it.
pub fn commands(
    scenario: &Scenario,
    firmware: Firmware,
    client: NodeId,
    node: NodeId,
) -> Vec<String> {
    let (own, mac) = (scenario.addresses(client), device_mac(client, 0));
    let mut commands = lines(&format!(
        "link set lo up
        link add lan address {mac} up type bridge mcast_snooping 0"
    ));
    let wires = wires_of(scenario, client);
    commands.extend(wires.map(|(wire, _)| format!("link set wire{wire} master lan up")));
    let routers = match firmware {
        Firmware::Gluon => scenario.exit_of(node).map_or(Vec::new(), |exit| {
            let ipv6 = upstream::gateway_link_local(exit);
            vec![upstream::gateway_ipv4(exit).to_string(), ipv6.to_string()]
        }),
        Firmware::LibreMesh => vec![ANYCAST.0.to_string(), ANYCAST.1.to_string()],
        Firmware::Aredn => vec![aredn::lan_address(node).to_string()],
    };
    if firmware == Firmware::Aredn {
        commands.push(format!("address add {}/24 dev lan", own.ipv4));
    } else {
        commands.push(format!("address add {}/16 dev lan", own.ipv4));
        commands.push(format!("address add {}/64 dev lan", own.ipv6));
    }
    let route = |router| format!("route add default via {router} dev lan");
    commands.extend(routers.into_iter().map(route));
    commands
}

/// batman-adv finds only hosts that have spoken, as a real one has when it asked for its address.
pub fn introduce(scenario: &Scenario, firmware: Firmware, nodes: &[Namespace]) -> Result<()> {
    const DISCARD_PORT: u16 = 9;
    let is_bridged = |node: &NodeId| match scenario.nodes[*node].role {
        Role::Client { .. } => true,
        // Gluon's bridge has the address of bat0, which is always known.
        Role::Radio => firmware == Firmware::LibreMesh && scenario.router_of(*node) == *node,
        Role::Server { .. } => false,
    };
    for node in (0..nodes.len()).filter(is_bridged) {
        let own = (scenario.addresses(node).ipv4, 0);
        let socket = nodes[node].within(|| Ok(UdpSocket::bind(own)?))?;
        socket.set_broadcast(true)?;
        socket.send_to(&[], (Ipv4Addr::new(10, 0, 255, 255), DISCARD_PORT))?;
    }
    Ok(())
}
