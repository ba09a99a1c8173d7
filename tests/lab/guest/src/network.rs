//! Addresses, wires, static routes and the `cake` baseline.

use anyhow::Result;
use meshpace_formats::{
    NodeId, Role, Routes, Routing, RunSpec, Scenario, WIRE_QUEUE, Wire, mac_text,
};

use crate::deployed::{Routers, layout};
use crate::namespace::{Namespace, label};
use crate::system::{batch, sysctl};

/// Settings of every node. Set before its interfaces exist, so that they inherit them.
const SETTINGS: [(&str, u8); 8] = [
    ("ipv4/ip_forward", 1),
    ("ipv6/conf/all/forwarding", 1),
    // A relay sends packets out of the interface they came in by.
    ("ipv4/conf/all/send_redirects", 0),
    ("ipv4/conf/default/send_redirects", 0),
    ("ipv6/conf/all/accept_dad", 0),
    ("ipv6/conf/default/accept_dad", 0),
    // A flow's start must not depend on the flows before it.
    ("ipv4/tcp_no_metrics_save", 1),
    ("ipv4/tcp_syncookies", 0),
];

/// Makes the nodes, joined by their wires.
pub fn create(scenario: &Scenario) -> Result<Vec<Namespace>> {
    let namespaces = Namespace::create_all(scenario)?;
    namespaces.iter().try_for_each(apply_settings)?;
    let wires = cables(scenario).map(|(index, wire)| {
        // One segment a packet: a cable carries frames, not 64 kB bursts.
        let [a, b] = wire.between.map(|node| {
            let (name, mac) = (label(scenario, node), mac(scenario, node));
            format!("name wire{index} netns {name} address {mac} gso_max_segs 1")
        });
        format!("link add {a} type veth peer {b}")
    });
    batch("ip", &wires.collect::<Vec<_>>())?;
    Ok(namespaces)
}

/// Makes a router that is none of the scenario's nodes.
pub fn add_namespace(name: &str) -> Result<Namespace> {
    batch("ip", &[format!("netns add {name}")])?;
    let namespace = Namespace::open(name)?;
    apply_settings(&namespace)?;
    Ok(namespace)
}

fn apply_settings(namespace: &Namespace) -> Result<()> {
    let set = |&(name, value)| sysctl(&format!("net/{name}"), value);
    namespace.within(|| SETTINGS.iter().try_for_each(set))
}

/// Configures every node, once its radio exists, and lets its routing converge.
pub fn start(scenario: &Scenario, spec: &RunSpec, nodes: &[Namespace]) -> Result<Routers> {
    let cake_rates = spec.cake_rates(scenario).map_err(anyhow::Error::msg)?;
    let routes = Routes::new(scenario);
    for (node, namespace) in nodes.iter().enumerate() {
        let mut commands = Vec::new();
        let is_server = matches!(scenario.nodes[node].role, Role::Server { .. });
        if is_server || scenario.network.firmware.is_none() {
            commands.extend(layout::devices(scenario, node));
            commands.extend(interfaces(scenario, node));
            commands.extend(routing(scenario, &routes, node));
            commands.extend(layout::routes(scenario, &routes, node));
        }
        let qdiscs: Vec<_> = wires_of(scenario, node).map(netem).collect();
        namespace.within(|| batch("ip", &commands).and_then(|()| batch("tc", &qdiscs)))?;
    }
    let routers = match scenario.network.firmware {
        Some(firmware) => crate::firmware::start(scenario, firmware, nodes)?,
        None => Routers::start(scenario, nodes)?,
    };
    for (radio, mbps) in cake_rates.into_iter().enumerate() {
        let cake = mbps.map(|mbps| crate::qdisc::cake(&scenario.interface(radio), mbps));
        nodes[radio].within(|| batch("tc", cake.as_slice()))?;
    }
    Ok(routers)
}

/// With static routes, neighbours are permanent: under `fifo`, lost ARP would stall flows at random.
fn interfaces(scenario: &Scenario, node: NodeId) -> Vec<String> {
    let (network, mut devices) = (&scenario.network, Vec::new());
    if node < scenario.radios() {
        let links = scenario.links.iter();
        let links = links.filter(|_| network.routing == Routing::Static);
        let peers = links.filter_map(|link| far_end(link.between, node));
        devices.push((layout::ip_device(network).to_owned(), peers.collect()));
    }
    for (index, wire) in wires_of(scenario, node) {
        let peer = Vec::from_iter(far_end(wire.between, node));
        devices.push((format!("wire{index}"), peer));
    }
    let own = scenario.addresses(node);
    let mut commands = vec!["link set lo up".to_owned()];
    for (device, peers) in devices {
        commands.push(format!("link set {device} up"));
        for ipv6 in layout::families(network) {
            commands.push(format!("address add {} dev {device}", own.ip(ipv6)));
        }
        for peer in peers {
            let (theirs, mac) = (scenario.addresses(peer), mac(scenario, peer));
            let ipv4 = (!network.ipv6_only).then_some(theirs.ip(false));
            for address in ipv4.into_iter().chain([theirs.link_local().into()]) {
                commands.push(format!(
                    "neighbour replace {address} lladdr {mac} dev {device} nud permanent"
                ));
            }
        }
    }
    commands
}

/// Host routes, as a mesh routing daemon installs them. Servers lie beyond the default route.
fn routing(scenario: &Scenario, routes: &Routes, node: NodeId) -> Vec<String> {
    let mut commands = Vec::new();
    let mut add = |to: Option<NodeId>, via: NodeId| {
        let wire = scenario.wire_between(node, via);
        let radio = layout::ip_device(&scenario.network);
        let device = wire.map_or(radio.into(), |index| format!("wire{index}"));
        let families = layout::families(&scenario.network);
        for ipv6 in families.filter(|&ipv6| layout::is_static(scenario, node, to, ipv6)) {
            let default = layout::DEFAULT_ROUTES[usize::from(ipv6)].into();
            let to = to.map_or(default, |to| scenario.addresses(to).ip(ipv6).to_string());
            let way = layout::via(scenario, via, &device, ipv6);
            commands.push(format!("route add {to} {way}"));
        }
    };
    let default = routes.default_route(node);
    if let Some(via) = default {
        add(None, via);
    }
    for (to, destination) in scenario.nodes.iter().enumerate() {
        let outside = matches!(destination.role, Role::Server { .. });
        let via = routes.next_hop(node, to);
        if let Some(via) = via.filter(|_| !outside || via != default) {
            add(Some(to), via);
        }
    }
    commands
}

/// netem's limit also counts the packets in flight.
pub fn netem((index, wire): (usize, &Wire)) -> String {
    let (bits, micros) = ((wire.mbps * 1e6).round(), (wire.delay_ms * 1e3).round());
    let limit = WIRE_QUEUE + (wire.mbps * micros / (8.0 * 1500.0)) as usize;
    format!("qdisc add dev wire{index} root netem rate {bits}bit delay {micros}us limit {limit}")
}

pub fn wires_of(scenario: &Scenario, node: NodeId) -> impl Iterator<Item = (usize, &Wire)> {
    cables(scenario).filter(move |(_, wire)| wire.between.contains(&node))
}

/// The wires with their numbers, but for those that join a node to its own radios.
fn cables(scenario: &Scenario) -> impl Iterator<Item = (usize, &Wire)> {
    let wires = scenario.wires.iter().enumerate();
    wires.filter(|(_, wire)| scenario.nodes[wire.between[1]].radio_of.is_none())
}

pub fn far_end([a, b]: [NodeId; 2], node: NodeId) -> Option<NodeId> {
    (a == node).then_some(b).or((b == node).then_some(a))
}

fn mac(scenario: &Scenario, node: NodeId) -> String {
    mac_text(scenario.addresses(node).mac)
}
