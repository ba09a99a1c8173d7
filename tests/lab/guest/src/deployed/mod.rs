//! The software that deployed meshes run: babeld, batman-adv, VLANs, NAT and keepalived.

pub mod babeld;
pub mod batman;
pub mod keepalived;
pub mod layout;
mod nat;
mod service;

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, bail};
use meshpace_formats::{Change, NodeId, NodeRecorder, Policy, Scenario, nanos};

use crate::namespace::Namespace;
use crate::radio::broadcast_loss;
pub use service::{Service, run};

/// Long enough for link qualities to mean something. Idle time costs the host little.
const CONVERGENCE: Duration = Duration::from_secs(20);
const CLEAN_LOSS: f64 = 0.05;

/// One node's routing protocol.
pub trait Router {
    /// The radios that it hears well enough to route through.
    fn neighbours(&mut self, scenario: &Scenario) -> Result<BTreeSet<NodeId>>;

    /// Whether [`Self::neighbours`] has seen a route move to another next hop since the last call.
    fn has_rerouted(&mut self) -> bool {
        false
    }
}

/// Each routing protocol of each node, with the radios that it heard when last asked.
#[derive(Default)]
pub struct Routers(Vec<(NodeId, Box<dyn Router>, BTreeSet<NodeId>)>);

impl Routers {
    /// Starts the scenario's software on nodes that have their addresses, and lets it converge.
    pub fn start(scenario: &Scenario, namespaces: &[Namespace]) -> Result<Self> {
        let mut routers = Self::default();
        for (node, namespace) in namespaces[..scenario.radios()].iter().enumerate() {
            if scenario.network.nat && scenario.nodes[node].gateway {
                namespace.within(|| nat::start(scenario, node))?;
            }
            if scenario.network.is_babel() {
                routers.add(node, namespace.within(|| babeld::start(scenario, node))?);
            } else if scenario.network.is_batman() {
                routers.add(node, namespace.within(|| batman::start(scenario, node))?);
            }
        }
        if !routers.0.is_empty() {
            sleep(CONVERGENCE);
        }
        routers.check(scenario)?;
        Ok(routers)
    }

    pub fn add(&mut self, node: NodeId, router: impl Router + 'static) {
        self.0.push((node, Box::new(router), BTreeSet::new()));
    }

    /// Fails unless routing has found every link that lost next to nothing while it converged.
    pub fn check(&mut self, scenario: &Scenario) -> Result<()> {
        let topology = scenario.topology(Policy::Stock)?;
        let is_clean = |a: NodeId, b: NodeId| {
            let mut ways = topology.links.iter();
            let lossy = ways.any(|&(from, to, link)| {
                [[a, b], [b, a]].contains(&[from, to])
                    && broadcast_loss(topology.phy, &link, 1500) > CLEAN_LOSS
            });
            !lossy || scenario.network.firmware.is_none()
        };
        for (node, router, held) in &mut self.0 {
            *held = router.neighbours(scenario)?;
            let missed = topology.links.iter().find(|&&(radio, peer, _)| {
                scenario.router_of(radio) == *node && !held.contains(&peer) && is_clean(radio, peer)
            });
            if let Some(&(radio, peer, _)) = missed {
                let [node, peer] = [radio, peer].map(|node| &scenario.nodes[node].name);
                bail!("routing on {node} did not find {peer} before the run");
            }
        }
        Ok(())
    }

    /// Counts the neighbours that were given up since the last call though their link is up,
    /// and notes where routes have moved.
    pub fn sample(
        &mut self,
        scenario: &Scenario,
        now: u64,
        out: &mut [NodeRecorder],
    ) -> Result<()> {
        for (node, router, held) in &mut self.0 {
            let current = router.neighbours(scenario)?;
            let gone = held.difference(&current);
            let radios = || scenario.radios_of(*node);
            let lost = gone.filter(|&&peer| radios().any(|own| is_up(scenario, own, peer, now)));
            out[*node].lost_neighbours(now, lost.count() as u32);
            *held = current;
            if router.has_rerouted() {
                out[*node].rerouted(now);
            }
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
