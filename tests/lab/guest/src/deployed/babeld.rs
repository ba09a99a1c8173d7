//! babeld on one node.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::Ipv6Addr;
use std::os::unix::net::UnixStream;

use anyhow::Result;
use meshpace_formats::{NodeId, Scenario};

use super::{Router, Service, layout};
use crate::namespace::label;
use crate::network::wires_of;

/// The default routes and the clients' routes. `ip route add` gives them protocol 3.
const EXPORTS: &str = "\
redistribute ip 0.0.0.0/0 le 0 proto 3 allow
redistribute ip ::/0 le 0 proto 3 allow
redistribute ip 10.1.0.0/16 proto 3 allow
redistribute ip fd00:1::/64 proto 3 allow
";
const INFINITE_COST: &str = "65535";

pub struct Babeld {
    service: Service,
    socket: String,
    /// Its interfaces on the air.
    devices: Vec<String>,
}

pub fn start(scenario: &Scenario, node: NodeId) -> Result<Babeld> {
    // Four times as often as by default, so that a short run sees routes change.
    let device = layout::ip_device(&scenario.network);
    let mut config =
        format!("{EXPORTS}default hello-interval 1\ninterface {device} type wireless\n");
    for (index, wire) in wires_of(scenario, node) {
        if wire.between.iter().all(|&end| end < scenario.radios()) {
            config += &format!("interface wire{index} type wired\n");
        }
    }
    start_with(scenario, node, &config, vec![device.into()])
}

pub fn start_with(
    scenario: &Scenario,
    node: NodeId,
    config: &str,
    devices: Vec<String>,
) -> Result<Babeld> {
    let label = label(scenario, node);
    let [pid, state, socket] = ["pid", "state", "sock"].map(|e| Service::file("babeld", &label, e));
    let arguments = format!("-I {pid} -S {state} -g {socket} -c");
    let service = Service::start("babeld", &label, &arguments, config)?;
    Ok(Babeld {
        service,
        socket,
        devices,
    })
}

impl Router for Babeld {
    fn neighbours(&mut self, scenario: &Scenario) -> Result<BTreeSet<NodeId>> {
        self.service.check()?;
        let mut socket = UnixStream::connect(&self.socket)?;
        socket.write_all(b"dump\nquit\n")?;
        let mut neighbours = BTreeSet::new();
        for line in BufReader::new(socket).lines() {
            let address = usable_neighbour(&line?, &self.devices);
            let has_it = |&node: &NodeId| Some(scenario.addresses(node).link_local()) == address;
            neighbours.extend((0..scenario.radios()).find(has_it));
        }
        Ok(neighbours)
    }
}

fn usable_neighbour(line: &str, devices: &[String]) -> Option<Ipv6Addr> {
    let words = line.strip_prefix("add neighbour ")?.split(' ');
    let value = |key| words.clone().skip_while(|word| *word != key).nth(1);
    let device = value("if")?;
    let usable = devices.iter().any(|own| own == device) && value("cost")? != INFINITE_COST;
    value("address")?.parse().ok().filter(|_| usable)
}
