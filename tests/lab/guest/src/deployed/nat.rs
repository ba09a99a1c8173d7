//! NAT on one gateway.

use anyhow::Result;
use meshpace_formats::{Flow, FlowKind, NodeId, Scenario};

use super::{Service, layout, run};
use crate::namespace::label;

/// The lab's senders open their connections, so each download gets a forwarded port. On the air
/// that looks the same as a download that the client asked for.
pub fn start(scenario: &Scenario, node: NodeId) -> Result<()> {
    let mut rules = "add table nat\n\
        add chain nat leaving { type nat hook postrouting priority srcnat; }\n\
        add chain nat arriving { type nat hook prerouting priority dstnat; }\n"
        .to_owned();
    for (wire, _) in layout::server_wires(scenario, node) {
        rules += &format!("add rule nat leaving oifname wire{wire} masquerade\n");
    }
    for (index, flow) in scenario.flows.iter().enumerate() {
        if scenario.forwarding_gateway(flow) == Some(node) {
            let tcp = flow.kind == FlowKind::Tcp;
            let (protocol, port) = (if tcp { "tcp" } else { "udp" }, Flow::port(index));
            let receiver = scenario.addresses(flow.destination()).ipv4;
            rules += &format!("add rule nat arriving {protocol} dport {port} dnat to {receiver}\n");
        }
    }
    let path = Service::file("nft", &label(scenario, node), "conf");
    std::fs::write(&path, rules)?;
    run(&format!("nft -f {path}")).map(drop)
}
