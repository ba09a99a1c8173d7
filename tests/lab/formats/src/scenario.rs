//! A scenario after validation: names are resolved to indices and defaults are filled in.

use crate::{Driver, Network, Target};
use serde::{Deserialize, Serialize};

/// An index into [`Scenario::nodes`].
pub type NodeId = usize;

/// A mesh, its traffic, and what a run of it should achieve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scenario {
    /// The file's name without its extension.
    pub name: String,
    pub description: String,
    pub phy: Phy,
    pub duration_s: u32,
    /// Seconds left out of every summary figure.
    pub warmup_s: u32,
    pub rts: bool,
    /// The radio queue under meshpace's policies. See [`crate::Policy::radio_queue`].
    pub radio_queue: RadioQueue,
    /// Too large or too fast for the `vm` engine.
    pub sim_only: bool,
    pub optimum: OptimumMethod,
    #[serde(default, skip_serializing_if = "Network::is_plain")]
    pub network: Network,
    /// Nodes with a radio come first, so their index is also their index in the air model.
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// Pairs that defer to and disturb each other, but cannot decode.
    pub senses: Vec<[NodeId; 2]>,
    pub wires: Vec<Wire>,
    pub interferers: Vec<Interferer>,
    pub flows: Vec<Flow>,
    /// The flows before a firmware changed their IP versions, for another firmware to start from.
    #[serde(skip)]
    pub written_flows: Option<Vec<Flow>>,
    /// In order of time.
    pub events: Vec<Event>,
    /// Daemon configuration for every node. See [`Scenario::daemon_config`].
    pub meshpace: toml::Table,
    pub targets: Vec<Target>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phy {
    A,
    B,
    G,
    /// With aggregation.
    N,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RadioQueue {
    /// One 50-frame drop-tail queue.
    Fifo,
    /// fq_codel for each station under an airtime-fair scheduler.
    #[default]
    Stock,
}

/// How the optimum of a scenario is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OptimumMethod {
    /// A search over fixed source rates.
    #[default]
    Search,
    /// Equal shares of time at the goodput that each flow reaches alone. For single cells.
    Alone,
    /// A search for the weighted max-min fair rates.
    #[serde(rename = "max_min")]
    MaxMin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub gateway: bool,
    /// An access point. The nodes that it has links with are its stations.
    pub ap: bool,
    pub role: Role,
    /// The mesh's driver, unless the node names its own. A host has no radio, and keeps the default.
    #[serde(default, skip_serializing_if = "Driver::is_ideal")]
    pub driver: Driver,
    /// It is no node of its own, but a further radio of that one. A wire joins the two.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub radio_of: Option<NodeId>,
    /// It has an uplink that it does not share with the mesh.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub private_uplink: bool,
    /// This node's overrides of [`Scenario::meshpace`], or `None` if it runs no daemon.
    pub meshpace: Option<toml::Table>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// A mesh node, with a radio.
    Radio,
    /// A host with only wires, behind a mesh node that is no gateway.
    Client { behind: NodeId },
    /// A host with only wires, behind a gateway.
    Server { behind: NodeId },
}

/// Two radios that decode each other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub between: [NodeId; 2],
    /// `rate[i]` is the rate at which `between[i]` sends.
    pub rate: [LinkRate; 2],
    /// `loss[i]` is the chance that one attempt by `between[i]` fails.
    pub loss: [f64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkRate {
    /// Always this rate, in Mbit/s.
    Fixed(f64),
    /// Minstrel chooses, and each rate loses frames as this signal-to-noise ratio dictates.
    Minstrel { snr_db: f64 },
}

/// A full-duplex cable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wire {
    pub between: [NodeId; 2],
    pub mbps: f64,
    /// One way.
    pub delay_ms: f64,
    /// Under `mred`, meshpace runs on both of its ends.
    pub meshpace: bool,
}

/// A transmitter outside the mesh that nobody can decode and that defers to nobody.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interferer {
    /// The radios that sense it and are disturbed by it.
    pub near: Vec<NodeId>,
    /// The share of time it is on the air.
    pub duty: f64,
    pub burst_ms: f64,
    pub start_s: f64,
    pub stop_s: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    pub kind: FlowKind,
    /// From the sender to the receiver; at least two nodes.
    pub path: Vec<NodeId>,
    /// The payload rate offered. UDP always has one; TCP without one sends all it can.
    pub mbps: Option<f64>,
    pub start_s: f64,
    /// The scenario's duration, unless the flow stops earlier.
    pub stop_s: f64,
    pub weight: Option<f64>,
    pub min_mbps: Option<f64>,
    /// A fixed limit that meshpace puts on the flow's mesh node.
    pub max_mbps: Option<f64>,
    /// TCP connections or UDP sockets, which share `mbps` and `bytes` equally.
    pub connections: u32,
    pub ipv6: bool,
    pub congestion: Congestion,
    pub ecn: bool,
    /// The size of a finite transfer.
    pub bytes: Option<u64>,
    /// Bytes in each UDP datagram or probe, or in each full TCP segment.
    pub payload: u32,
    pub dscp: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FlowKind {
    Tcp,
    #[default]
    Udp,
    /// Small UDP echoes, one every [`PROBE_INTERVAL`].
    Probe,
}

impl FlowKind {
    /// What fills a 1,500-byte packet. TCP carries time stamps.
    pub(crate) fn full_payload(self, ipv6: bool) -> u32 {
        let room = if ipv6 { 1460 } else { 1480 };
        room - if self == Self::Tcp { 32 } else { 8 }
    }
}

/// Nanoseconds between a probe's echoes.
pub const PROBE_INTERVAL: u64 = 100_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Congestion {
    #[default]
    Cubic,
    Reno,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub at_s: f64,
    pub change: Change,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// The whole new state of `Scenario::links[index]`. While not `up`, its ends are hidden.
    Link {
        index: usize,
        link: Link,
        up: bool,
    },
    Daemon {
        node: NodeId,
        action: DaemonAction,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DaemonAction {
    /// SIGKILL: the datapath stays attached.
    Kill,
    /// SIGSTOP.
    Stop,
    /// SIGCONT.
    Cont,
    /// SIGTERM: the daemon restores the interface.
    Term,
    /// Starts a new daemon.
    Start,
}

impl Scenario {
    /// The number of nodes with a radio. They are `0..radios()`.
    pub fn radios(&self) -> usize {
        self.nodes.partition_point(|node| node.role == Role::Radio)
    }

    /// The index of the link between two nodes, in either order.
    pub fn link_between(&self, a: NodeId, b: NodeId) -> Option<usize> {
        let joins = |link: &Link| link.between == [a, b] || link.between == [b, a];
        self.links.iter().position(joins)
    }

    /// The index of the wire between two nodes, in either order. Routes prefer it to a link.
    pub fn wire_between(&self, a: NodeId, b: NodeId) -> Option<usize> {
        let joins = |wire: &Wire| wire.between == [a, b] || wire.between == [b, a];
        self.wires.iter().position(joins)
    }

    /// The access point that a node is a station of.
    pub fn access_point_of(&self, node: NodeId) -> Option<NodeId> {
        let ends = self.links.iter().map(|link| link.between);
        ends.flat_map(|[a, b]| [(a, b), (b, a)])
            .find_map(|(near, far)| (near == node && self.nodes[far].ap).then_some(far))
    }

    /// The mesh node that a host sits behind, or the node itself if it has a radio.
    pub fn mesh_node(&self, node: NodeId) -> NodeId {
        match self.nodes[node].role {
            Role::Radio => node,
            Role::Client { behind } | Role::Server { behind } => behind,
        }
    }

    /// The mesh node whose share a flow uses: its receiver for a download, else its sender.
    pub fn owner(&self, flow: &Flow) -> NodeId {
        let entry = self.mesh_node(flow.source());
        if self.nodes[entry].gateway {
            self.mesh_node(flow.destination())
        } else {
            entry
        }
    }

    /// Whether a node's daemon runs from the start, rather than from its first `start` event.
    pub fn daemon_runs_at_start(&self, node: NodeId) -> bool {
        let first = self.events.iter().find_map(|event| match event.change {
            Change::Daemon { node: at, action } if at == node => Some(action),
            _ => None,
        });
        self.nodes[node].meshpace.is_some() && first != Some(DaemonAction::Start)
    }
}

impl Flow {
    pub fn source(&self) -> NodeId {
        self.path[0]
    }

    pub fn destination(&self) -> NodeId {
        self.path[self.path.len() - 1]
    }

    /// Bulk flows count towards the fair rate. Probes and finite transfers do not.
    pub fn is_bulk(&self) -> bool {
        self.kind != FlowKind::Probe && self.bytes.is_none()
    }

    /// The port on which the receiver of `Scenario::flows[index]` listens.
    pub fn port(index: usize) -> u16 {
        10_000 + index as u16
    }
}
