//! The network stacks of Gluon, LibreMesh and AREDN, and the world around a mesh that runs one.

mod aredn;
mod clients;
mod firewall;
mod gluon;
mod libremesh;
mod originators;
pub mod state;
mod upstream;

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use meshpace_formats::{Firmware, NodeId, Role, Scenario};

use crate::deployed::{Routers, babeld, batman, run};
use crate::namespace::Namespace;
use crate::network::{far_end, wires_of};
use crate::system::{batch, sysctl};

/// The subnets that all nodes and clients of Gluon and LibreMesh share.
const SHARED_SUBNETS: [&str; 2] = ["10.0.0.0/16", "fd00::/64"];
/// Their first addresses, which every node holds.
const ANYCAST: (Ipv4Addr, Ipv6Addr) = (
    Ipv4Addr::new(10, 0, 0, 1),
    Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1),
);
/// Outweighs any difference between routes, yet leaves Babel's metric finite for seven hops.
const OTHER_EXIT_METRIC: u32 = 8192;

/// One mesh node, as its firmware sets it up.
struct Stack {
    /// Commands for `ip`.
    devices: Vec<String>,
    /// For `nft`.
    firewall: String,
    /// Whole command lines that follow.
    commands: Vec<String>,
}

/// Builds every mesh node and client, and what lies between the exits and the servers. Returns
/// once routing has converged.
pub fn start(scenario: &Scenario, firmware: Firmware, nodes: &[Namespace]) -> Result<Routers> {
    if firmware == Firmware::Aredn {
        run("rmmod sch_fq")?;
    }
    let upstreams = upstream::build(scenario, firmware, nodes)?;
    for node in scenario.routers() {
        let stack = match firmware {
            Firmware::Gluon => gluon::stack(scenario, node),
            Firmware::LibreMesh => libremesh::stack(scenario, node),
            Firmware::Aredn => aredn::stack(scenario, node),
        };
        nodes[node].within(|| {
            // As on all of OpenWrt. Otherwise a bridge would answer for the anycast address.
            sysctl("net/ipv4/conf/all/arp_ignore", 1)?;
            batch("ip", &stack.devices)?;
            firewall::load(scenario, firmware, &stack.firewall)?;
            stack.commands.iter().try_for_each(|c| run(c).map(drop))
        })?;
    }
    for (node, namespace) in nodes.iter().enumerate() {
        if let Role::Client { behind } = scenario.nodes[node].role {
            let commands = clients::commands(scenario, firmware, node, behind);
            namespace.within(|| batch("ip", &commands))?;
        }
    }
    let routers = start_routing(scenario, firmware, nodes, &upstreams)?;
    if let Some(count @ 1..) = scenario.network.originators {
        originators::announce(scenario, count, upstreams)?;
    }
    Ok(routers)
}

/// Starts each node's routing protocols, and lets them learn the links.
fn start_routing(
    scenario: &Scenario,
    firmware: Firmware,
    nodes: &[Namespace],
    upstreams: &[(NodeId, Namespace)],
) -> Result<Routers> {
    let interval = match firmware {
        Firmware::Gluon => Some(gluon::ORIGINATOR_INTERVAL),
        Firmware::LibreMesh => Some(libremesh::ORIGINATOR_INTERVAL),
        Firmware::Aredn => None,
    };
    let mut routers = Routers::default();
    for node in scenario.routers() {
        nodes[node].within(|| {
            let babel = match firmware {
                Firmware::Gluon => None,
                Firmware::LibreMesh => Some(libremesh::babel(scenario, node)),
                Firmware::Aredn => Some(aredn::babel(scenario, node)),
            };
            if let Some((config, devices)) = babel {
                let config = exit_preference(scenario, node) + &config;
                routers.add(node, babeld::start_with(scenario, node, &config, devices)?);
            }
            if let Some(interval) = interval {
                routers.add(node, batman::watch(interval)?);
            }
            Ok(())
        })?;
    }
    std::thread::sleep(batman::LEARNING_TIME);
    if let Some(interval) = interval {
        clients::introduce(scenario, firmware, nodes)?;
        for (_, gateway) in upstreams.iter().filter(|_| firmware == Firmware::Gluon) {
            gateway.within(|| run(&batman::set_interval(interval)))?;
        }
        // Nodes that boot at different times do not send their messages at once.
        let count = scenario.routers().count() as u32;
        for node in scenario.routers() {
            nodes[node].within(|| run(&batman::set_interval(interval)))?;
            std::thread::sleep(interval / count);
        }
    }
    routers.check(scenario)?;
    Ok(routers)
}

/// Lines for babeld that keep a node with the scenario's exit for as long as it is reachable.
fn exit_preference(scenario: &Scenario, node: NodeId) -> String {
    let id = |node: NodeId| format!("02:00:00:ff:fe:00:{node:02x}:01");
    let mut config = format!("router-id {}\n", id(node));
    let exits = scenario.nodes.iter().filter(|node| node.gateway).count();
    if let Some(exit) = scenario.exit_of(node).filter(|_| exits > 1) {
        for default in crate::deployed::layout::DEFAULT_ROUTES {
            config += &format!("in ip {default} eq 0 id {} allow\n", id(exit));
            config += &format!("in ip {default} eq 0 metric {OTHER_EXIT_METRIC}\n");
        }
    }
    config
}

/// The interfaces of a node's radios.
fn radios(scenario: &Scenario, node: NodeId) -> impl Iterator<Item = String> {
    scenario.radios_of(node).map(|r| scenario.interface(r))
}

/// The numbers of a node's wires to other mesh nodes.
fn mesh_wires(scenario: &Scenario, node: NodeId) -> impl Iterator<Item = usize> {
    wires_to(scenario, node, |role| role == Role::Radio)
}

/// Commands for `ip` that make a node's wires to its clients ports of a bridge.
fn bridge_clients(scenario: &Scenario, node: NodeId, bridge: &str) -> Vec<String> {
    let wires = wires_to(scenario, node, |role| matches!(role, Role::Client { .. }));
    let join = |wire| format!("link set wire{wire} master {bridge} up");
    wires.map(join).collect()
}

fn wires_to(
    scenario: &Scenario,
    node: NodeId,
    wanted: fn(Role) -> bool,
) -> impl Iterator<Item = usize> {
    wires_of(scenario, node).filter_map(move |(index, wire)| {
        wanted(scenario.nodes[far_end(wire.between, node)?].role).then_some(index)
    })
}

/// The address of one of a node's devices, which `device` tells from the node's others.
fn device_mac(node: NodeId, device: usize) -> String {
    format!(
        "06:00:{:02x}:{:02x}:{node:02x}:00",
        device >> 8,
        device & 255
    )
}

fn lines(text: &str) -> Vec<String> {
    text.lines().map(|line| line.trim().to_owned()).collect()
}
