//! hwsim radios in an 802.11s mesh or in cells, on the modelled air.

mod cell;
mod frame;
mod hwsim;
mod joining;
mod medium;
mod mesh;
mod pcap;
mod rates;
mod status;

use std::collections::HashMap;
use std::net::{SocketAddrV6, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use meshpace_air::{Link, Rate, Topology};
use meshpace_formats::{AirChange, NodeId, Scenario, Wifi};

use crate::namespace::Namespace;
use crate::system::batch;
pub use medium::{SharedMedium, broadcast_loss};
use mesh::MeshPoint;

/// Every radio's interface, in its node's namespace, unless a firmware names it.
pub const INTERFACE: &str = "mesh0";

type Mac = [u8; 6];

pub struct Radios {
    pub medium: SharedMedium,
    points: Vec<MeshPoint>,
    macs: Vec<Mac>,
    /// Whether the lab adds the peers, rather than the radios finding them.
    adds_peers: bool,
    /// Each radio of a cell, with its association unless it is the access point.
    cells: HashMap<NodeId, Option<cell::Client>>,
    /// The rate of each direction of their links.
    cell_rates: HashMap<(NodeId, NodeId), Rate>,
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
        let drivers = scenario.nodes.iter().map(|node| node.driver).collect();
        let medium = SharedMedium::start(topology, macs.clone(), drivers, seed, capture)?;
        medium.lock().rehearses = !scenario.network.is_plain();
        let adds_peers = scenario.network.wifi == Wifi::Mesh;
        let mut points = Vec::new();
        let mut cells = HashMap::new();
        for (node, namespace) in namespaces[..macs.len()].iter().enumerate() {
            let in_cell = scenario.nodes[node].ap || scenario.access_point_of(node).is_some();
            medium.lock().in_cell[node] = in_cell;
            let iftype = if in_cell {
                mesh::IFTYPE_STATION
            } else {
                mesh::IFTYPE_MESH_POINT
            };
            let interface = scenario.interface(node);
            let mut point = MeshPoint::create(node, &interface, topology.phy, iftype, namespace)?;
            if topology.rts {
                point.protect_every_frame()?;
            }
            namespace.within(|| batch("ip", &[format!("link set {interface} up")]))?;
            if scenario.nodes[node].ap {
                cell::start_access_point(scenario, node)?;
                cells.insert(node, None);
            } else if !in_cell && adds_peers {
                point.join(node).context("cannot join the mesh")?;
            }
            points.push(point);
        }
        for node in 0..macs.len() {
            if let Some(access_point) = scenario.access_point_of(node) {
                cells.insert(
                    node,
                    Some(cell::Client::join(scenario, node, access_point)?),
                );
            }
        }
        if !adds_peers {
            joining::join_all(scenario, namespaces)?;
        }
        let mut radios = Self {
            adds_peers,
            medium,
            points,
            macs,
            cells,
            cell_rates: HashMap::new(),
        };
        for (from, to, link) in &topology.links {
            radios.peer(*from, *to, link)?;
        }
        if scenario.network.firmware.is_some() {
            radios.medium.lock().rehearsed_losses = Some(fastrand::Rng::with_seed(seed));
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

    /// Gives the air each radio's RTS threshold. The kernel announces no change of it, and leaves
    /// it out of an 802.11n frame's flags (`rate_fixup_ratelist`), so it has to be asked for.
    pub fn follow_rts_thresholds(&mut self) -> Result<()> {
        for (node, point) in self.points.iter_mut().enumerate() {
            let bytes = point.rts_threshold()?;
            self.medium.lock().set_rts_threshold(node, bytes);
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
        if self.cells.contains_key(&node) {
            let before = self.cell_rates.insert((node, peer), link.rate);
            if before.is_none_or(|rate| rate == link.rate) {
                return Ok(());
            }
            let mut clients = [node, peer]
                .into_iter()
                .filter_map(|end| self.cells[&end].as_ref());
            return clients.try_for_each(cell::Client::rejoin);
        }
        let (point, mac) = (&mut self.points[node], self.macs[peer]);
        if self.adds_peers && point.add_station(peer, mac, link)? {
            self.medium.lock().introduce(node, peer)?;
            point.establish(mac)?;
        }
        Ok(())
    }
}
