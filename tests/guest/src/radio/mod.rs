//! hwsim radios in an 802.11s mesh, on the modelled air.

mod frame;
mod hwsim;
mod medium;
mod mesh;
mod pcap;
mod rates;

use std::net::{SocketAddrV6, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use meshpace_air::{Link, Topology};
use meshpace_formats::{AirChange, NodeId, Scenario};

use crate::namespace::Namespace;
use crate::system::batch;
pub use medium::SharedMedium;
use mesh::MeshPoint;

/// Every radio's interface, in its node's namespace.
pub const INTERFACE: &str = "mesh0";

type Mac = [u8; 6];

pub struct Radios {
    pub medium: SharedMedium,
    points: Vec<MeshPoint>,
    macs: Vec<Mac>,
}

impl Radios {
    /// Gives each of the topology's nodes a radio that has peered with its neighbours.
    pub fn create(
        scenario: &Scenario,
        topology: &Topology,
        namespaces: &[Namespace],
        seed: u64,
        capture: bool,
    ) -> Result<Self> {
        let nodes = 0..topology.nodes.len();
        let macs: Vec<_> = nodes.map(|node| scenario.addresses(node).mac).collect();
        let medium = SharedMedium::start(topology, macs.clone(), seed, capture)?;
        let mut points = Vec::new();
        for (node, namespace) in namespaces[..macs.len()].iter().enumerate() {
            let mut point = MeshPoint::create(node, topology.phy, namespace)?;
            namespace.within(|| batch("ip", &[format!("link set {INTERFACE} up")]))?;
            point.join(node).context("cannot join the mesh")?;
            points.push(point);
        }
        let mut radios = Self {
            medium,
            points,
            macs,
        };
        for (from, to, link) in &topology.links {
            radios.peer(*from, *to, link)?;
        }
        Ok(radios)
    }

    pub fn ifindex(&self, node: NodeId) -> u32 {
        self.points[node].ifindex
    }

    /// Minstrel reports its slowest rate until it has seen some frames succeed. Sends them, so
    /// that nl80211 gives each fixed link's rate from the start of the run.
    pub fn settle_rates(
        &self,
        scenario: &Scenario,
        topology: &Topology,
        namespaces: &[Namespace],
    ) -> Result<()> {
        const DISCARD_PORT: u16 = 9;
        let open = |namespace: &Namespace| namespace.within(|| Ok(UdpSocket::bind("[::]:0")?));
        let sockets = namespaces.iter().map(open).collect::<Result<Vec<_>>>()?;
        for _ in 0..12 {
            for &(from, to, _) in topology.links.iter().filter(|(.., link)| !link.adaptive) {
                let peer = scenario.addresses(to).link_local();
                let peer = SocketAddrV6::new(peer, DISCARD_PORT, 0, self.ifindex(from));
                sockets[from].send_to(&[], peer)?;
            }
            std::thread::sleep(Duration::from_millis(30));
        }
        Ok(())
    }

    pub fn apply(&mut self, change: &AirChange) -> Result<()> {
        self.medium.lock().apply(change)?;
        match change {
            AirChange::Link {
                from,
                to,
                link: Some(link),
            } => self.peer(*from, *to, link),
            // As on a real mesh, a peer outlives its link.
            _ => Ok(()),
        }
    }

    fn peer(&mut self, node: NodeId, peer: NodeId, link: &Link) -> Result<()> {
        let (point, mac) = (&mut self.points[node], self.macs[peer]);
        if point.add_station(peer, mac, link)? {
            self.medium.lock().introduce(node, peer)?;
            point.establish(mac)?;
        }
        Ok(())
    }
}
