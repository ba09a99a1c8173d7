//! Finds the flow and the connection that a packet belongs to.

use crate::{
    Nanos, batman,
    maps::{
        CLIENT_SLOTS, CONNECTION_SLOTS, Config, Direction, FlowId, NodeId, PAIR_SLOTS, Pair, Tables,
    },
    packet::{Address, Packet},
};

/// The owners of a packet's addresses. Prefix lookups cost several times the
/// rest of the datapath, so their results are cached.
#[inline(always)]
pub fn owners(tables: &mut impl Tables, config: &Config, packet: &Packet) -> Option<Pair> {
    let hash = hash_addresses(config.pair_seed, packet);
    let slot = (hash >> 32) as u32 % PAIR_SLOTS;
    // Never 0, which an unused slot holds.
    let tag = hash as u32 | 1;
    let cached = *tables.pair(slot)?;
    if cached.tag == tag {
        return Some(cached);
    }
    let source = tables.owner(&packet.source);
    let pair = Pair {
        tag,
        source,
        destination: tables.owner(&packet.destination),
    };
    *tables.pair(slot)? = pair;
    Some(pair)
}

/// The flow of a packet. `unknown_sender` pays when no node owns either address,
/// so a made-up source address escapes no limit.
#[inline(always)]
pub fn flow(
    tables: &mut impl Tables,
    config: &Config,
    packet: &Packet,
    unknown_sender: NodeId,
) -> Option<FlowId> {
    if packet.destination.is_link_scoped() {
        return Some(FlowId::LINK);
    }
    let pair = owners(tables, config, packet)?;
    Some(match (pair.source, pair.destination) {
        (NodeId::OUTSIDE, NodeId::OUTSIDE) => FlowId::new(unknown_sender, Direction::Up),
        (NodeId::OUTSIDE, node) => FlowId::new(node, Direction::Down),
        (node, NodeId::OUTSIDE) => FlowId::new(node, Direction::Up),
        (node, _) => FlowId::new(node, Direction::Across),
    })
}

/// The slot and tag of a packet's connection. It has two slots to choose from, so that a call
/// seldom inherits a download's backlog.
#[inline(always)]
pub fn connection(
    tables: &impl Tables,
    config: &Config,
    packet: &Packet,
    _now: Nanos,
) -> (u32, u16) {
    inner_connection(tables, config, packet, 0)
}

/// The same for the connection `inner` of a tunnel.
#[inline(always)]
pub(crate) fn inner_connection(
    tables: &impl Tables,
    config: &Config,
    packet: &Packet,
    inner: u32,
) -> (u32, u16) {
    let addresses = hash_addresses(config.connection_seed, packet);
    // Fragments must stay together.
    let (ports, inner) = if packet.protocol == batman::OPAQUE {
        (0, 0)
    } else {
        (packet.ports, inner)
    };
    let hash = fold(mix(addresses, ports, u32::from(packet.protocol) ^ inner));
    let (slot, tag) = ((hash >> 32) as u32 % CONNECTION_SLOTS, hash as u16);
    let claim = |slot| {
        let connection = tables.connection(slot);
        connection.map_or(0, |c| claim(c.tag == tag, c.last_departure))
    };
    (slot ^ u32::from(claim(slot ^ 1) < claim(slot)), tag)
}

/// The slot and tag of the host in the mesh that a packet is from or for.
#[inline(always)]
pub(crate) fn client(
    tables: &mut impl Tables,
    config: &Config,
    flow: FlowId,
    packet: &Packet,
    receiver: u32,
) -> (u32, u64) {
    // On 32 bits, which every router can divide.
    let is_down = flow.0 % Direction::ALL.len() as u32 == Direction::Down as u32;
    let (Address([a, b, c, d]), receiver) = if is_down {
        (packet.destination, receiver)
    } else {
        (packet.source, 0)
    };
    let host = mix(mix(u64::from(config.connection_seed), a, b), c, d);
    let tag = fold(mix(host, flow.0, receiver));
    let slot = (tag >> 32) as u32 % CLIENT_SLOTS;
    let first = tables.client(slot);
    let first = first.map_or(0, |c| claim(c.tag == tag, c.seen_at()));
    let second = tables.client(slot ^ 1);
    let second = second.map_or(0, |c| claim(c.tag == tag, c.seen_at()));
    (slot ^ u32::from(second < first), tag)
}

/// Of two slots the lower is taken: one's own, or else the one that was used longer ago.
#[inline(always)]
fn claim(is_own: bool, used_at: Nanos) -> Nanos {
    if is_own { 0 } else { used_at | 1 }
}

#[inline(always)]
fn hash_addresses(seed: u32, packet: &Packet) -> u64 {
    let ([a, b, c, d], [e, f, g, h]) = (packet.source.0, packet.destination.0);
    let mut hash = u64::from(seed);
    // IPv4's other words never differ, and a 32-bit router multiplies 64 bits in four steps.
    if !(packet.source.is_v4() && packet.destination.is_v4()) {
        hash = mix(mix(mix(hash, a, b), c, e), f, g);
    }
    fold(mix(hash, d, h))
}

/// 2⁶⁴ divided by the golden ratio: its products spread neighbouring inputs far apart.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline(always)]
pub(crate) fn mix(hash: u64, high: u32, low: u32) -> u64 {
    let product = (hash ^ (u64::from(high) << 32 | u64::from(low))).wrapping_mul(SPREAD);
    product ^ product >> 32
}

#[inline(always)]
fn fold(hash: u64) -> u64 {
    mix(hash, 0, 0)
}
