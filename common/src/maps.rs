//! What the programs and the daemon share. No layout has hidden padding, and
//! every field is in the host's byte order.

use crate::{Nanos, packet::Address};

/// Mesh nodes that get flows of their own. Any more share [`NodeId::OTHERS`].
pub const MAX_NODES: u32 = 512;
/// Entries in the flow and limit maps.
pub const MAX_FLOWS: u32 = MAX_NODES * Direction::ALL.len() as u32;
/// Address prefixes that can be assigned to nodes.
pub const MAX_PREFIXES: u32 = 4096;
/// Entries in the cache of classified address pairs. A power of two.
pub const PAIR_SLOTS: u32 = 16_384;
/// Entries in the table of connections that wait under a limit. A power of two.
pub const CONNECTION_SLOTS: u32 = 4096;
/// Entries in the table of clients that wait under a limit. A power of two.
pub const CLIENT_SLOTS: u32 = 1024;

/// A mesh node, as numbered by this node's daemon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The gateways and everything beyond them.
    pub const OUTSIDE: Self = Self(0);
    /// Mesh addresses with no known owner, and nodes that did not fit.
    pub const OTHERS: Self = Self(1);
    /// This node and its clients, unless it is a gateway.
    pub const LOCAL: Self = Self(2);
}

/// Which way a node's traffic goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// From the node to a gateway.
    Up,
    /// From a gateway to the node.
    Down,
    /// From the node to another mesh node.
    Across,
}

impl Direction {
    /// Every direction, in the order of the flow map.
    pub const ALL: [Self; 3] = [Self::Up, Self::Down, Self::Across];
}

/// One node's traffic in one direction: an index into the flow and limit maps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub u32);

impl FlowId {
    /// Multicast, broadcast and link-local traffic, which belongs to no node.
    pub const LINK: Self = Self::new(NodeId::OUTSIDE, Direction::Up);
    /// Counts the whole of each frame that holds no IP packet.
    pub const NOT_IP: Self = Self::new(NodeId::OUTSIDE, Direction::Down);
    /// Counts the Ethernet, VLAN and batman-adv headers of the other frames.
    pub const HEADERS: Self = Self::new(NodeId::OUTSIDE, Direction::Across);

    /// The flow of `node` in `direction`.
    pub const fn new(node: NodeId, direction: Direction) -> Self {
        Self(node.0 as u32 * Direction::ALL.len() as u32 + direction as u32)
    }

    /// The node whose traffic this is.
    pub const fn node(self) -> NodeId {
        NodeId((self.0 / Direction::ALL.len() as u32) as u16)
    }

    /// The way it goes.
    pub const fn direction(self) -> Direction {
        Direction::ALL[self.0 as usize % Direction::ALL.len()]
    }
}

/// Settings of the whole datapath. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Config {
    /// Keys the pair cache. A new value forgets every cached classification.
    pub pair_seed: u32,
    /// Keys the connection table, so that collisions cannot be chosen.
    pub connection_seed: u32,
    /// Who pays for a packet sent between two addresses that no node owns.
    pub unknown_sender: NodeId,
    /// The bits below.
    pub flags: u16,
}

impl Config {
    /// No `fq` honours departure times, so the excess is dropped instead.
    pub const POLICE: u16 = 1;
    /// Count, but change and drop nothing.
    pub const OBSERVE: u16 = 2;
    /// Stamp packets so that their transmit status can be timed.
    pub const TIME_RADIO: u16 = 4;
    /// The overhearing estimator is attached.
    pub const OVERHEAR: u16 = 8;
    /// Drop or mark by Multirate RED.
    pub const MRED: u16 = 64;

    /// Whether `flag` is set.
    pub const fn has(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }
}

/// A flow's rate limit. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Limit {
    /// The limit is void from this time on, so a dead daemon limits nothing.
    pub expires: Nanos,
    /// Time per byte, in 1/1024 ns.
    pub byte_time: u32,
    /// The wait above which the AQM starts to signal, in ns.
    pub target: u32,
}

/// A flow's token bucket and counters. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct FlowState {
    /// When everything admitted so far has been paid for.
    pub paid_until: Nanos,
    /// The same for the flow's sparse lane.
    pub sparse_paid_until: Nanos,
    /// IP bytes admitted at egress.
    pub sent_bytes: u64,
    /// Packets admitted at egress, each GSO segment counted.
    pub sent_packets: u64,
    /// The sum of those packets' waits for their departure times.
    pub waited: Nanos,
    /// Packets dropped at egress.
    pub dropped_packets: u64,
    /// Packets marked "congestion experienced".
    pub marked_packets: u64,
    /// IP bytes that arrived at ingress.
    pub received_bytes: u64,
    /// Not 0 if its latest fragmented batman-adv packet lost its first fragment here.
    pub dropping_fragments: u64,
    /// The ports of the packet that its limit last charged.
    pub last_ports: u64,
    /// IP bytes offered at egress by connections that carry bulk, or are stalling.
    pub bulk_bytes: u64,
    /// The part of them that is not TCP, and so may be sent faster than it arrives.
    pub bulk_datagram_bytes: u64,
    /// The [`key`](crate::link::key) of the next hop that they last went to.
    pub bulk_next_hop: u64,
    /// The times that one of its TCP connections sent data again after a timeout.
    pub timeouts: u64,
    /// The part of `received_bytes` that came in packets larger than acknowledgements.
    pub received_data_bytes: u64,
    /// The clients that share its limit.
    pub clients: Crowd,
}

/// The owners of a source and a destination address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Pair {
    /// Tells this pair of addresses from others that share its slot.
    pub tag: u32,
    /// The owner of the source address.
    pub source: NodeId,
    /// The owner of the destination address.
    pub destination: NodeId,
}

/// One connection's place in its flow's paced queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Connection {
    /// When its newest packet leaves.
    pub last_departure: Nanos,
    /// When that packet was admitted.
    pub last_admitted: Nanos,
    /// When the AQM next signals, or 0 while the wait is under target.
    pub next_signal: Nanos,
    /// Its own share of the sparse lane is spent until then.
    pub sparse_paid_until: Nanos,
    /// When its next packet is due by its fair share.
    pub clock: Clock,
    /// The queue time its packets held at `last_admitted`, in ns.
    pub backlog: u32,
    /// Signals since the wait went over target.
    pub signals: u16,
    /// Tells it from other connections that share its slot.
    pub tag: u16,
}

/// Paces a client or a connection at its fair share. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Clock {
    pub(crate) due: Nanos,
    /// Its crowd knows how long it has run up to this time.
    pub(crate) counted_until: Nanos,
}

/// How many share something. The programs write it, by the rules of `shares.rs`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Crowd {
    pub(crate) updated_at: Nanos,
    pub(crate) size: u64,
}

/// One host behind a limited node. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Client {
    /// When its next packet is due by its fair share.
    pub(crate) clock: Clock,
    pub(crate) connections: Crowd,
    /// Tells it from other clients that share its slot.
    pub(crate) tag: u64,
}

/// State and counters of the interface as a whole. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Totals {
    /// The control lane's token bucket.
    pub control_paid_until: Nanos,
    /// Packets that took the control lane.
    pub control_packets: u64,
    /// Control packets past the lane's cap, which were treated as data.
    pub control_overflow_packets: u64,
    /// Frames that are neither IP nor a known control protocol.
    pub unknown_packets: u64,
    /// Frames that end inside their headers.
    pub truncated_packets: u64,
}

/// What transmit status tells about the radio's queue. The monitor program writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct RadioState {
    /// When the radio last finished a frame.
    pub last_status: Nanos,
    /// Frames it finished.
    pub frames: u64,
    /// Time during which it held at least one frame.
    pub busy: Nanos,
    /// Time during which it held none.
    pub idle: Nanos,
    /// The sum of the times that frames spent behind other frames.
    pub waited: Nanos,
}

/// The maps, as the per-packet decisions see them. `None` means that an index
/// is out of range, and lets the packet pass.
pub trait Tables {
    /// The datapath's settings.
    fn config(&self) -> Option<Config>;
    /// The owner of the longest prefix that holds `address`.
    fn owner(&self, address: &Address) -> NodeId;
    /// A slot of the pair cache.
    fn pair(&mut self, slot: u32) -> Option<&mut Pair>;
    /// A flow's limit, expired or not.
    fn limit(&self, flow: FlowId) -> Option<Limit>;
    /// A flow's bucket and counters.
    fn flow(&mut self, flow: FlowId) -> Option<&mut FlowState>;
    /// A slot of the connection table.
    fn connection(&self, slot: u32) -> Option<&Connection>;
    /// A flow and a connection, to be changed together.
    fn queue(&mut self, flow: FlowId, slot: u32) -> Option<(&mut FlowState, &mut Connection)>;
    /// A slot of the client table. Without one, a limit is first come, first served.
    fn client(&mut self, _slot: u32) -> Option<&mut Client> {
        None
    }
    /// The interface's own state.
    fn totals(&mut self) -> Option<&mut Totals>;
    /// The radio's state.
    fn radio(&mut self) -> Option<&mut RadioState>;
}

const _: () = {
    assert!(size_of::<Config>() == 4 + 4 + 2 + 2);
    assert!(size_of::<Limit>() == 8 + 4 + 4);
    assert!(size_of::<Client>() == 5 * 8);
    assert!(size_of::<Pair>() == 4 + 2 + 2);
    assert!(size_of::<Connection>() == 6 * 8 + 4 + 2 + 2);
};
