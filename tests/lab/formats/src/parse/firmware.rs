//! What a firmware's stack can be built on.

use super::problem::{Checked, Names, ParseError, Problem};
use super::raw;
use crate::{Change, Firmware, Network, NodeId, Role, Scenario, Wire};

/// The firmwares' address plans number nodes in one byte.
const MAX_NODES: usize = 250;
const MAX_RADIOS: usize = 3;
const MAX_ORIGINATORS: u32 = 5000;
/// Stands for the inside of a router, in routes and in `sim`.
const BUS_MBPS: f64 = 10_000.0;

/// What is wrong, and how to mend it.
type Fault = (String, &'static str);

impl Scenario {
    /// Runs the mesh on this firmware, whatever `network` the file had.
    pub fn set_firmware(&mut self, firmware: Firmware) -> Result<(), ParseError> {
        if let Some((fault, fix)) = misfit(self, firmware) {
            return Err(Problem::new(0..0, fault).hint(fix).locate(&self.name, ""));
        }
        self.build_on(firmware);
        Ok(())
    }
}

/// Joins each further radio to its node. Call it once the hosts are placed.
pub fn add_radios(declared: &[&raw::Node], names: &Names, scenario: &mut Scenario) -> Checked<()> {
    for (radio, entry) in declared.iter().enumerate() {
        let Some(name) = &entry.radio_of else {
            continue;
        };
        let router = names.find(name)?;
        let wired = |wire: &Wire| wire.between.contains(&radio);
        let (fault, fix) = if declared[router].radio_of.is_some() {
            (
                "`radio_of` names a node that is itself only a radio",
                "name the mesh node that holds both",
            )
        } else if entry.gateway
            || entry.private_uplink
            || entry.meshpace.is_some()
            || scenario.wires.iter().any(wired)
        {
            (
                "a further radio has only links and a driver",
                "move its wires and other keys to the node that it is a radio of",
            )
        } else if scenario.radios_of(router).count() == MAX_RADIOS {
            ("a node has at most three radios", "remove one")
        } else if scenario.link_between(radio, router).is_some() {
            ("two radios of one node have a link", "remove that link")
        } else {
            scenario.nodes[radio].radio_of = Some(router);
            scenario.nodes[radio].meshpace = scenario.nodes[router].meshpace.clone();
            scenario.wires.push(Wire {
                between: [router, radio],
                mbps: BUS_MBPS,
                delay_ms: 0.0,
                meshpace: false,
            });
            continue;
        };
        return Err(Problem::at(name, fault).hint(fix));
    }
    Ok(())
}

/// Builds the scenario on the firmware that its file names. Call it before the targets are read.
pub fn resolve(file: &raw::File, scenario: &mut Scenario) -> Checked<()> {
    let network = scenario.network.clone();
    let bare = Network {
        firmware: network.firmware,
        originators: network.originators,
        ..Network::default()
    };
    let fault = match network.firmware {
        _ if network.originators.is_some() && network.firmware != Some(Firmware::Gluon) => Some((
            "only a Gluon site has distant originators".into(),
            "remove `originators`, or write firmware = \"gluon\"",
        )),
        _ if network.originators > Some(MAX_ORIGINATORS) => Some((
            format!("`originators` is at most {MAX_ORIGINATORS}"),
            "a large site has about 2000",
        )),
        Some(firmware) if network != bare => Some((
            format!("{firmware} decides the routing, the Wi-Fi mode, the tags and the addresses"),
            "remove `firmware`, or the other keys of `network`",
        )),
        Some(firmware) => misfit(scenario, firmware),
        None => needs_firmware(scenario),
    };
    if let Some((fault, fix)) = fault {
        let span = file.network.as_ref().map_or(0..0, |entry| entry.span());
        return Err(Problem::new(span, fault).hint(fix));
    }
    if let Some(firmware) = network.firmware {
        scenario.build_on(firmware);
    }
    Ok(())
}

fn needs_firmware(scenario: &Scenario) -> Option<Fault> {
    scenario.nodes.iter().find_map(|node| {
        let (key, fix) = if node.private_uplink {
            ("private_uplink", "write network = { firmware = \"aredn\" }")
        } else {
            node.radio_of?;
            ("radio_of", "write network = { firmware = \"gluon\" }")
        };
        Some((format!("`{key}` of {:?} needs a firmware", node.name), fix))
    })
}

fn misfit(scenario: &Scenario, firmware: Firmware) -> Option<Fault> {
    if scenario.nodes.len() > MAX_NODES {
        let fault = format!("a firmware's mesh has at most {MAX_NODES} nodes");
        return Some((fault, "run it without a firmware"));
    }
    if scenario.wires.iter().any(|wire| wire.meshpace) {
        let fault = "a firmware's package runs meshpace on radios only".into();
        return Some((fault, "remove `meshpace` from the wires"));
    }
    let mut nodes = 0..scenario.nodes.len();
    let node = nodes.find_map(|node| misfit_node(scenario, firmware, node));
    node.or_else(|| misfit_wire(scenario))
}

fn misfit_node(scenario: &Scenario, firmware: Firmware, index: NodeId) -> Option<Fault> {
    let node = &scenario.nodes[index];
    let mut flows = scenario.flows.iter();
    let mut own_flows = flows.by_ref().filter_map(|flow| {
        let ends = [flow.source(), flow.destination()];
        ends.contains(&index).then_some(ends)
    });
    let is_server = |&end: &NodeId| matches!(scenario.nodes[end].role, Role::Server { .. });
    let mut changes = scenario.events.iter().map(|event| &event.change);
    let has_event = changes.any(|c| matches!(c, Change::Daemon { node, .. } if *node == index));
    let (fault, fix) = if node.ap {
        (
            "is an access point, and the lab runs firmwares on mesh radios only",
            "remove `ap`, or the firmware",
        )
    } else if node.radio_of.is_some() && (has_event || own_flows.next().is_some()) {
        (
            "is only a radio, so it has no daemon and no flow ends there",
            "name the node that it is a radio of",
        )
    } else if !node.private_uplink {
        return None;
    } else if firmware != Firmware::Aredn {
        (
            "has a private uplink, which only aredn can keep from the mesh",
            "remove `private_uplink`, or use aredn",
        )
    } else if node.gateway || node.role != Role::Radio {
        (
            "cannot have a private uplink",
            "give it to a mesh node that is no gateway",
        )
    } else if own_flows.flatten().any(|end| is_server(&end)) {
        (
            "would reach a server by its private uplink, not through the mesh",
            "give the flow to a client that is wired to it",
        )
    } else {
        return None;
    };
    Some((format!("{:?} {fault}", node.name), fix))
}

/// A node's clients are bridged, so their wires must form one tree that holds no other node.
fn misfit_wire(scenario: &Scenario) -> Option<Fault> {
    let mut lan: Vec<_> = (0..scenario.nodes.len()).collect();
    let misplaced = scenario.wires.iter().find(|wire| {
        let [a, b] = wire.between;
        let outside = |node: NodeId| {
            scenario.nodes[node].gateway || matches!(scenario.nodes[node].role, Role::Server { .. })
        };
        if a.max(b) < scenario.radios() || outside(a) && outside(b) {
            return false;
        }
        let (kept, merged) = (lan[a], lan[b]);
        let members = lan.iter_mut().filter(|member| **member == merged);
        members.for_each(|member| *member = kept);
        kept == merged || scenario.mesh_node(a) != scenario.mesh_node(b)
    })?;
    let [a, b] = misplaced.between.map(|end| &scenario.nodes[end].name);
    Some((
        format!("the wire between {a:?} and {b:?} gives a host a second way into the mesh"),
        "under a firmware, wire each client to one mesh node, and servers only to gateways",
    ))
}
