//! The software that deployed meshes run: babeld, batman-adv, VLANs, NAT and keepalived.

mod babeld;
mod batman;
pub mod keepalived;
pub mod layout;
mod nat;
mod service;

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, bail};
use meshpace_formats::{Change, NodeId, NodeRecorder, Routing, Scenario, nanos};

use crate::namespace::Namespace;
pub use service::{Service, run};

/// Long enough for link qualities to mean something. Idle time costs the host little.
const CONVERGENCE: Duration = Duration::from_secs(20);

/// One node's routing protocol.
trait Router {
    /// The nodes that it hears well enough to route through.
    fn neighbours(&mut self, scenario: &Scenario) -> Result<BTreeSet<NodeId>>;
}

/// The routing protocol of every radio, with the neighbours it had when last asked.
pub struct Routers(Vec<(Box<dyn Router>, BTreeSet<NodeId>)>);

impl Routers {
    /// Starts the scenario's software on nodes that have their addresses, and lets it converge.
    pub fn start(scenario: &Scenario, namespaces: &[Namespace]) -> Result<Self> {
        let mut routers = Self(Vec::new());
        for (node, namespace) in namespaces[..scenario.radios()].iter().enumerate() {
            if scenario.network.nat && scenario.nodes[node].gateway {
                namespace.within(|| nat::start(scenario, node))?;
            }
            let router: Box<dyn Router> = match scenario.network.routing {
                Routing::Static => continue,
                Routing::Babeld => Box::new(namespace.within(|| babeld::start(scenario, node))?),
                Routing::BatmanAdv | Routing::BatmanAdvV => {
                    Box::new(namespace.within(|| batman::start(scenario, node))?)
                }
            };
            routers.0.push((router, BTreeSet::new()));
        }
        if !routers.0.is_empty() {
            sleep(CONVERGENCE);
        }
        for (node, (router, held)) in routers.0.iter_mut().enumerate() {
            *held = router.neighbours(scenario)?;
            let linked = |&peer: &NodeId| scenario.link_between(node, peer).is_some();
            if let Some(peer) = (0..scenario.radios()).find(|p| linked(p) && !held.contains(p)) {
                let [node, peer] = [node, peer].map(|node| &scenario.nodes[node].name);
                bail!("routing on {node} did not find {peer} before the run");
            }
        }
        Ok(routers)
    }

    /// Counts the neighbours that were given up since the last call though their link is up.
    pub fn sample(
        &mut self,
        scenario: &Scenario,
        now: u64,
        out: &mut [NodeRecorder],
    ) -> Result<()> {
        for (node, (router, held)) in self.0.iter_mut().enumerate() {
            let current = router.neighbours(scenario)?;
            let gone = held.difference(&current);
            let lost = gone.filter(|&&peer| is_up(scenario, node, peer, now));
            out[node].lost_neighbours(now, lost.count() as u32);
            *held = current;
        }
        Ok(())
    }
}

fn is_up(scenario: &Scenario, a: NodeId, b: NodeId, now: u64) -> bool {
    let link = scenario.link_between(a, b);
    let past = scenario.events.iter().filter(|e| nanos(e.at_s) <= now);
    let latest = past.rev().find_map(|event| match event.change {
        Change::Link { index, up, .. } if Some(index) == link => Some(up),
        _ => None,
    });
    latest.unwrap_or(link.is_some())
}
