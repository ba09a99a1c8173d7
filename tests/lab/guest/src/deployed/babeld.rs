//! babeld on one node.

use std::collections::{BTreeMap, BTreeSet};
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
    /// By prefix, the last next hop that was in use.
    next_hops: BTreeMap<String, String>,
    has_rerouted: bool,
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
        next_hops: BTreeMap::new(),
        has_rerouted: false,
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
            let line = line?;
            if let Some([prefix, via]) = installed_route(&line) {
                let before = self.next_hops.insert(prefix.into(), via.into());
                self.has_rerouted |= before.is_some_and(|before| before != via);
            }
            let address = usable_neighbour(&line, &self.devices);
            let has_it = |&node: &NodeId| Some(scenario.addresses(node).link_local()) == address;
            neighbours.extend((0..scenario.radios()).find(has_it));
        }
        Ok(neighbours)
    }

    fn has_rerouted(&mut self) -> bool {
        std::mem::take(&mut self.has_rerouted)
    }
}

/// The word after `key` in a line of babeld's dump.
fn value<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split(' ').skip_while(|word| *word != key).nth(1)
}

/// A route's prefix and next hop, if it is in use.
fn installed_route(line: &str) -> Option<[&str; 2]> {
    let line = line.strip_prefix("add route ")?;
    let route = [value(line, "prefix")?, value(line, "via")?];
    (value(line, "installed")? == "yes").then_some(route)
}

fn usable_neighbour(line: &str, devices: &[String]) -> Option<Ipv6Addr> {
    let line = line.strip_prefix("add neighbour ")?;
    let value = |key| value(line, key);
    let device = value("if")?;
    let usable = devices.iter().any(|own| own == device) && value("cost")? != INFINITE_COST;
    value("address")?.parse().ok().filter(|_| usable)
}
