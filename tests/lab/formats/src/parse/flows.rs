//! Flows and their paths.

use super::mesh::distinct;
use super::problem::{Checked, Names, Problem, optional, optional_whole, period};
use super::raw;
use crate::{Flow, FlowKind, LinkRate, NodeId, Scenario};
use std::collections::BTreeMap;
use toml::Spanned;

const MAX_MBPS: f64 = 10_000.0;
const MAX_CONNECTIONS: u64 = 1000;
const MAX_TOTAL_CONNECTIONS: u32 = 20_000;
const MAX_TRANSFER_BYTES: u64 = 1 << 40;
/// Room for a sequence number and a time stamp.
const MIN_DATAGRAM: u64 = 32;
/// The smallest segment that Linux lets a socket ask for.
const MIN_SEGMENT: u64 = 88;
const PROBE_PAYLOAD: u64 = 64;

pub fn resolve(file: &raw::File, nodes: &Names, scenario: &mut Scenario) -> Checked<Names> {
    if file.flow.is_empty() {
        return Err(Problem::new(0..0, "the scenario has no flows")
            .hint("add flow = [{ name = \"up\", kind = \"tcp\", path = [\"a\", \"gw\"] }]"));
    }
    let mut names = Names::new("flow");
    let mut next_hops = BTreeMap::new();
    let mut connections = 0;
    for entry in &file.flow {
        let raw = entry.get_ref();
        names.add(&raw.name)?;
        let flow = flow(raw, path(&raw.path, nodes, scenario)?, scenario)?;
        check_routes(raw, &flow, scenario, &mut next_hops)?;
        check_shares(raw, &flow, scenario)?;
        connections += flow.connections;
        if connections > MAX_TOTAL_CONNECTIONS {
            let message = format!("a scenario holds at most {MAX_TOTAL_CONNECTIONS} connections");
            return Err(Problem::at(entry, message));
        }
        scenario.flows.push(flow);
    }
    Ok(names)
}

fn path(list: &raw::NameList, nodes: &Names, scenario: &Scenario) -> Checked<Vec<NodeId>> {
    let path = distinct(list, nodes)?;
    if path.len() < 2 {
        return Err(Problem::at(
            list,
            "a path lists the sender, any relays, and the receiver",
        ));
    }
    for (hop, name) in path.windows(2).zip(&list.get_ref()[1..]) {
        if scenario
            .link_between(hop[0], hop[1])
            .or(scenario.wire_between(hop[0], hop[1]))
            .is_none()
        {
            let (a, b) = (&scenario.nodes[hop[0]].name, name.get_ref());
            return Err(
                Problem::at(name, format!("no link joins {a:?} and {b:?}")).hint(format!(
                    "name the relays between them, or add a link with between = [{a:?}, {b:?}]"
                )),
            );
        }
    }
    Ok(path)
}

fn flow(raw: &raw::Flow, path: Vec<NodeId>, scenario: &Scenario) -> Checked<Flow> {
    check_kind(raw)?;
    let (start_s, stop_s) = period(&raw.start_s, &raw.stop_s, scenario.duration_s)?;
    let most = raw.kind.full_payload(raw.ipv6).into();
    let (least, usual) = match raw.kind {
        FlowKind::Tcp => (MIN_SEGMENT, most),
        FlowKind::Udp => (MIN_DATAGRAM, most),
        FlowKind::Probe => (MIN_DATAGRAM, PROBE_PAYLOAD),
    };
    let rate = |value, key| optional(value, key, 0.001..=MAX_MBPS);
    let saturating = (raw.kind == FlowKind::Udp).then(|| first_hop_mbps(&path, scenario));
    let connections =
        optional_whole(&raw.connections, "connections", 1..=MAX_CONNECTIONS)?.unwrap_or(1);
    let flow = Flow {
        name: raw.name.get_ref().clone(),
        kind: raw.kind,
        path,
        mbps: rate(&raw.mbps, "mbps")?.or(saturating),
        start_s,
        stop_s,
        weight: optional(&raw.weight, "weight", 0.01..=100.0)?,
        min_mbps: rate(&raw.min_mbps, "min_mbps")?,
        max_mbps: rate(&raw.max_mbps, "max_mbps")?,
        connections: connections as u32,
        ipv6: raw.ipv6,
        congestion: raw
            .congestion
            .clone()
            .map(Spanned::into_inner)
            .unwrap_or_default(),
        ecn: raw.ecn,
        bytes: optional_whole(&raw.bytes, "bytes", connections..=MAX_TRANSFER_BYTES)?,
        payload: optional_whole(&raw.payload, "payload", least..=most)?.unwrap_or(usual) as u32,
        dscp: optional_whole(&raw.dscp, "dscp", 0..=63)?.unwrap_or(0) as u8,
    };
    match (&raw.min_mbps, flow.max_mbps) {
        (Some(min), Some(max)) if *min.get_ref() > max => {
            Err(Problem::at(min, "min_mbps is above max_mbps"))
        }
        _ => Ok(flow),
    }
}

/// A key that would do nothing is more likely a mistake than a wish.
fn check_kind(raw: &raw::Flow) -> Checked<()> {
    if let Some(congestion) = raw
        .congestion
        .as_ref()
        .filter(|_| raw.kind != FlowKind::Tcp)
    {
        return Err(Problem::at(
            congestion,
            "only a tcp flow has congestion control",
        ));
    }
    let sized = [
        ("mbps", &raw.mbps),
        ("bytes", &raw.bytes),
        ("connections", &raw.connections),
    ];
    for (key, value) in sized {
        if let Some(value) = value.as_ref().filter(|_| raw.kind == FlowKind::Probe) {
            return Err(Problem::at(value, format!("a probe takes no `{key}`"))
                .hint("a probe sends ten echoes a second; use kind = \"udp\" for a stream"));
        }
    }
    Ok(())
}

/// The nominal rate of the first link on a path, or else of its first wire: enough to fill it.
fn first_hop_mbps(path: &[NodeId], scenario: &Scenario) -> f64 {
    let wire = |hop: &[NodeId]| scenario.wire_between(hop[0], hop[1]);
    let on_air = path
        .windows(2)
        .filter(|hop| wire(hop).is_none())
        .find_map(|hop| {
            let link = &scenario.links[scenario.link_between(hop[0], hop[1])?];
            Some(match link.rate[usize::from(link.between[1] == hop[0])] {
                LinkRate::Fixed(mbps) => mbps,
                LinkRate::Minstrel { .. } => {
                    let rates = meshpace_air::Phy::from(scenario.phy).rates();
                    rates.iter().map(|rate| rate.mbps()).fold(0.0, f64::max)
                }
            })
        });
    on_air
        .or(wire(path).map(|index| scenario.wires[index].mbps))
        .unwrap_or(MAX_MBPS)
        .min(MAX_MBPS)
}

/// A node has one next hop for each destination, so all paths must agree on it.
fn check_routes(
    raw: &raw::Flow,
    flow: &Flow,
    scenario: &Scenario,
    next_hops: &mut BTreeMap<[NodeId; 2], (NodeId, usize)>,
) -> Checked<()> {
    let both_ways = flow.path.windows(2).flat_map(|hop| {
        [
            (hop[0], hop[1], flow.destination()),
            (hop[1], hop[0], flow.source()),
        ]
    });
    for (node, via, to) in both_ways {
        let (known, other) = *next_hops
            .entry([node, to])
            .or_insert((via, scenario.flows.len()));
        if known != via {
            let [node, to, via, known] = [node, to, via, known].map(|n| &scenario.nodes[n].name);
            let other = &scenario.flows[other].name;
            let message = format!(
                "{node:?} would reach {to:?} through {via:?}, but flow {other:?} routes it through {known:?}"
            );
            return Err(Problem::at(&raw.path, message).hint(
                "routes go by destination, both ways; share the path, or end at another node",
            ));
        }
    }
    Ok(())
}

/// meshpace shares by mesh node, so flows of one node cannot ask for different shares.
fn check_shares(raw: &raw::Flow, flow: &Flow, scenario: &Scenario) -> Checked<()> {
    let owner = scenario.owner(flow);
    for other in scenario
        .flows
        .iter()
        .filter(|other| scenario.owner(other) == owner)
    {
        let settings = [
            ("weight", &raw.weight, other.weight),
            ("min_mbps", &raw.min_mbps, other.min_mbps),
            ("max_mbps", &raw.max_mbps, other.max_mbps),
        ];
        for (key, ours, theirs) in settings {
            if let (Some(ours), Some(theirs)) = (ours, theirs)
                && *ours.get_ref() != theirs
            {
                let (other, node) = (&other.name, &scenario.nodes[owner].name);
                let message =
                    format!("flow {other:?} already sets {key} = {theirs} for node {node:?}");
                return Err(
                    Problem::at(ours, message).hint("a node's flows have one share between them")
                );
            }
        }
    }
    Ok(())
}
