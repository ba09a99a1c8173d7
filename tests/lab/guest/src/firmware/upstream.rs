//! What lies beyond each exit: its provider's router, or on Gluon a distant batman-adv gateway.
//!
//! The exit's wires to servers end there. A backbone joins all of them, so every exit reaches
//! every server.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use meshpace_formats::{Firmware, NodeId, Role, Routes, Scenario, mac_text};

use super::{SHARED_SUBNETS, aredn, gluon, libremesh, lines};
use crate::deployed::{batman, layout, run};
use crate::namespace::{Namespace, label};
use crate::network::{self, far_end, netem, wires_of};
use crate::system::batch;

/// The provider's router, as its exit sees it.
pub const ROUTER_LINK_LOCAL: &str = "fe80::1";
/// The exit, as that router sees it.
const WAN_LINK_LOCAL: &str = "fe80::2";
/// The upstream's end of the link to its exit.
pub const TO_EXIT: &str = "exit";

/// Returns each exit with its upstream. The exit's end of each link is left down.
pub fn build(
    scenario: &Scenario,
    firmware: Firmware,
    nodes: &[Namespace],
) -> Result<Vec<(NodeId, Namespace)>> {
    let add_backbone = "link add backbone mtu 1532 up type bridge mcast_snooping 0";
    batch("ip", &[add_backbone.into()])?;
    let routes = Routes::new(scenario);
    let build = |exit: NodeId| {
        let (label, port) = (label(scenario, exit), format!("upstream{exit}"));
        let name = format!("{label}@upstream");
        let upstream = network::add_namespace(&name)?;
        let (device, mtu) = match firmware {
            Firmware::Gluon => (gluon::VPN, gluon::VPN_MTU),
            Firmware::LibreMesh => (libremesh::WAN, 1500),
            Firmware::Aredn => (aredn::WAN, 1500),
        };
        let links = lines(&format!(
            "link add name {device} netns {label} mtu {mtu} type veth \
                peer name {TO_EXIT} netns {name} mtu {mtu} address {}
            link add {port} mtu 1532 master backbone up type veth \
                peer name backbone netns {name} mtu 1532",
            mac_text(link_mac(exit))
        ));
        batch("ip", &links)?;
        let is_server = |end: NodeId| end >= scenario.radios();
        let wires = wires_of(scenario, exit);
        let wires = wires.filter(|(_, wire)| far_end(wire.between, exit).is_some_and(is_server));
        let wires: Vec<_> = wires.collect();
        let hand_over = |(wire, _): &(usize, _)| format!("link set wire{wire} netns {name}");
        nodes[exit].within(|| batch("ip", &Vec::from_iter(wires.iter().map(hand_over))))?;

        let mut commands = towards_mesh(firmware, exit);
        commands.extend(wires.iter().map(|(w, _)| format!("link set wire{w} up")));
        commands.extend(towards_servers(scenario, &routes, exit));
        upstream.within(|| {
            batch("ip", &commands)?;
            batch("tc", &Vec::from_iter(wires.iter().copied().map(netem)))?;
            if firmware == Firmware::Gluon {
                run("batctl meshif bat0 gw_mode server")?;
                run(&batman::set_interval(batman::LEARNING_INTERVAL))?;
            }
            Ok(())
        })?;
        Ok((exit, upstream))
    };
    let exits = scenario.routers().filter(|&n| scenario.nodes[n].gateway);
    exits.map(build).collect()
}

fn towards_mesh(firmware: Firmware, exit: NodeId) -> Vec<String> {
    let ([subnet4, subnet6], host) = (SHARED_SUBNETS, exit + 1);
    let mut commands = lines(&format!(
        "link set lo up
        link set {TO_EXIT} up
        link set backbone up
        address add {}/24 dev backbone
        address add {}/64 dev backbone",
        backbone_address(exit, false),
        backbone_address(exit, true),
    ));
    commands.extend(lines(&if firmware == Firmware::Gluon {
        format!(
            "link add bat0 type batadv ra BATMAN_IV
            link set {TO_EXIT} master bat0
            link set backbone master bat0
            link set bat0 up
            address add {}/16 dev bat0
            address add fd00::3:{host:x}/64 dev bat0
            address add {}/64 dev bat0",
            gateway_ipv4(exit),
            gateway_link_local(exit),
        )
    } else {
        let mesh = match firmware {
            Firmware::Aredn => "10.0.0.0/8",
            _ => subnet4,
        };
        format!(
            "address add {}/24 dev {TO_EXIT}
            address add {ROUTER_LINK_LOCAL}/64 dev {TO_EXIT}
            route add {mesh} via {}
            route add {subnet6} via {WAN_LINK_LOCAL} dev {TO_EXIT}",
            wan_host(exit, 1),
            wan_host(exit, 2),
        )
    }));
    commands
}

fn towards_servers(scenario: &Scenario, routes: &Routes, exit: NodeId) -> Vec<String> {
    let mut commands = Vec::new();
    for (server, node) in scenario.nodes.iter().enumerate() {
        let Role::Server { behind } = node.role else {
            continue;
        };
        let first_hop = routes.next_hop(exit, server);
        let first_hop = first_hop.filter(|&hop| hop >= scenario.radios());
        let wire = first_hop.and_then(|hop| Some((hop, scenario.wire_between(exit, hop)?)));
        for ipv6 in [false, true] {
            let way = match wire {
                Some((hop, wire)) => layout::via(scenario, hop, &format!("wire{wire}"), ipv6),
                None if behind == exit => continue,
                None => format!("via {}", backbone_address(behind, ipv6)),
            };
            let server = scenario.addresses(server).ip(ipv6);
            commands.push(format!("route add {server} {way}"));
        }
    }
    commands
}

/// Commands for `ip` that do what DHCP would on a node's WAN.
pub fn wan_lease(node: NodeId, device: &str) -> Vec<String> {
    lines(&format!(
        "link set {device} up
        address add {}/24 dev {device}
        address add {WAN_LINK_LOCAL}/64 dev {device}
        route add default via {} proto static",
        wan_host(node, 2),
        wan_host(node, 1),
    ))
}

pub fn wan_subnet(node: NodeId) -> String {
    format!("{}/24", wan_host(node, 0))
}

/// The provider's router is host 1, and the node host 2.
pub fn wan_host(node: NodeId, host: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 168, node as u8 + 1, host)
}

/// The address of the exit's Gluon gateway in the mesh.
pub fn gateway_ipv4(exit: NodeId) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 3, exit as u8 + 1)
}

pub fn gateway_link_local(exit: NodeId) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 3, exit as u16 + 1)
}

/// Of [`TO_EXIT`]. It is the originator address of a Gluon gateway.
pub fn link_mac(exit: NodeId) -> [u8; 6] {
    [0x0a, 0, 0, 0, exit as u8, 0]
}

fn backbone_address(exit: NodeId, ipv6: bool) -> String {
    if ipv6 {
        format!("2001:db8:1::{:x}", exit + 1)
    } else {
        format!("198.19.0.{}", exit + 1)
    }
}
