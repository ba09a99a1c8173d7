//! The devices and routes that a node has beyond those of a plain network.

use meshpace_formats::{Network, NodeId, Role, Routes, Routing, Scenario, Tag};

use crate::network::{far_end, wires_of};
use crate::radio::INTERFACE;

pub const BATMAN_DEVICE: &str = "bat0";
/// Joins batman-adv's device and the clients' wires.
const BRIDGE: &str = "lan";
/// The radio, and the VLAN devices on it.
const TAGGED: [&str; 3] = [INTERFACE, "vlan1", "vlan2"];
/// A full packet with batman-adv's largest header.
const BATMAN_MTU: u32 = 1532;
/// Hold the mesh nodes' and the clients' addresses.
const BRIDGED_SUBNETS: [&str; 2] = ["10.0.0.0/15", "fd00::/31"];
pub const DEFAULT_ROUTES: [&str; 2] = ["0.0.0.0/0", "::/0"];

/// The device on which a radio node has its addresses.
pub fn ip_device(network: &Network) -> &'static str {
    if network.is_batman() {
        BRIDGE
    } else {
        TAGGED[network.tags.len()]
    }
}

/// `false` for IPv4 and `true` for IPv6, as far as the nodes have them.
pub fn families(network: &Network) -> impl Iterator<Item = bool> + use<> {
    [false, true].into_iter().skip(network.ipv6_only.into())
}

/// Commands for `ip` that build a node's devices on its radio.
pub fn devices(scenario: &Scenario, node: NodeId) -> Vec<String> {
    let (network, mut commands) = (&scenario.network, Vec::new());
    if node >= scenario.radios() {
        return commands;
    }
    if network.is_batman() && !network.fragments {
        commands.push(format!("link set {INTERFACE} mtu {BATMAN_MTU}"));
    }
    for (tag, pair) in network.tags.iter().zip(TAGGED.windows(2)) {
        let protocol = match tag {
            Tag::Customer => "802.1Q",
            Tag::Service => "802.1ad",
        };
        let (below, name) = (pair[0], pair[1]);
        commands.push(format!(
            "link add link {below} name {name} up type vlan protocol {protocol} id 17"
        ));
    }
    if network.is_batman() {
        let algorithm = match network.routing {
            Routing::BatmanAdvV => "BATMAN_V",
            _ => "BATMAN_IV",
        };
        // Not the radio's address, as on real nodes: meshpace must ask batman-adv whose it is.
        let own = format!("06:00:00:00:{node:02x}:00");
        let port = TAGGED[network.tags.len()];
        commands.extend([
            format!("link add {BATMAN_DEVICE} type batadv ra {algorithm}"),
            format!("link set {port} master {BATMAN_DEVICE}"),
            format!("link add {BRIDGE} address {own} type bridge mcast_snooping 0"),
            format!("link set {BATMAN_DEVICE} master {BRIDGE} up"),
        ]);
        let clients = wires_of(scenario, node).filter(|_| !scenario.nodes[node].gateway);
        commands.extend(clients.map(|(wire, _)| format!("link set wire{wire} master {BRIDGE}")));
    }
    commands
}

/// Whether the lab sets the route from `node` to `to`, or with `None` its default route.
pub fn is_static(scenario: &Scenario, node: NodeId, to: Option<NodeId>, ipv6: bool) -> bool {
    let network = &scenario.network;
    let at = |node: NodeId| to.is_some_and(|to| scenario.mesh_node(to) == node);
    match scenario.nodes[node].role {
        Role::Server { behind } => !network.nat || ipv6 || at(behind),
        _ if network.routing == Routing::Static => true,
        Role::Client { .. } => !network.is_batman(),
        Role::Radio => at(node) && (scenario.nodes[node].gateway || !network.is_batman()),
    }
}

/// Commands for `ip` that add a gateway's uplink, and the routes of a bridged mesh.
pub fn routes(scenario: &Scenario, routes: &Routes, node: NodeId) -> Vec<String> {
    let (network, mut commands) = (&scenario.network, Vec::new());
    let gateway = scenario.nodes[node].gateway;
    let server = server_wires(scenario, node).next();
    if network.is_plain() {
        return commands;
    }
    if gateway && server.is_none() {
        commands.push("link add uplink up type dummy".into());
    }
    let bridged_by = match scenario.nodes[node].role {
        Role::Radio => Some(BRIDGE.to_owned()),
        Role::Client { .. } => wires_of(scenario, node)
            .next()
            .map(|w| format!("wire{}", w.0)),
        Role::Server { .. } => None,
    };
    let gateways = (0..scenario.radios()).filter(|&other| scenario.nodes[other].gateway);
    let nearest = gateways.filter_map(|other| Some((routes.hops(node, other)?, other)));
    let nearest = nearest.min().map(|(_, other)| scenario.addresses(other));
    for ipv6 in families(network) {
        let default = DEFAULT_ROUTES[usize::from(ipv6)];
        if let Some(device) = bridged_by.as_ref().filter(|_| network.is_batman()) {
            let subnet = BRIDGED_SUBNETS[usize::from(ipv6)];
            commands.push(format!("route add {subnet} dev {device}"));
            let router = nearest.filter(|_| !gateway).map(|router| router.ip(ipv6));
            commands.extend(router.map(|router| format!("route add {default} via {router}")));
        }
        if gateway {
            let way = server.map_or("dev uplink".into(), |(wire, server)| {
                via(scenario, server, &format!("wire{wire}"), ipv6)
            });
            commands.push(format!("route add {default} {way}"));
        }
    }
    commands
}

/// The words of a route that leads through a neighbour.
pub fn via(scenario: &Scenario, neighbour: NodeId, device: &str, ipv6: bool) -> String {
    let addresses = scenario.addresses(neighbour);
    if ipv6 {
        format!("via {} dev {device}", addresses.link_local())
    } else {
        format!("via {} dev {device} onlink", addresses.ipv4)
    }
}

/// Each wire from a node to a server, with that server.
pub fn server_wires(scenario: &Scenario, node: NodeId) -> impl Iterator<Item = (usize, NodeId)> {
    let ends = wires_of(scenario, node)
        .filter_map(move |(index, wire)| Some((index, far_end(wire.between, node)?)));
    ends.filter(|&(_, end)| matches!(scenario.nodes[end].role, Role::Server { .. }))
}
