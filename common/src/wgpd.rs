//! wGPD's per-packet half (Akyol and others, "Joint Scheduling and Congestion Control in
//! Mobile Ad-Hoc Networks"): admission at the source, then one paced queue for each destination.

use crate::{
    MILLISECOND, Nanos,
    aqm::Judgement,
    bucket::charge,
    classify,
    maps::{Config, Connection, FlowId, Limit, MAX_NODES, NodeId, Tables},
    overhear::Station,
    packet::{Address, Packet, TCP, UDP},
};

/// Classes that can be configured.
pub const MAX_CLASSES: u32 = 8;
/// Admission buckets: one for each destination, and as many again shared out among classes.
pub const SOURCE_SLOTS: u32 = 2 * MAX_NODES;
/// No packet is sent to this node itself, so its queue holds multicast.
pub const MULTICAST: NodeId = NodeId::LOCAL;

/// Unused time that a bucket may catch up on.
const CREDIT: Nanos = 4 * MILLISECOND;
/// The token counter K holds this much of a minimum rate.
const TOKENS: Nanos = 500 * MILLISECOND;
/// UDP may be this much, and one packet, early. It then waits; anything earlier is dropped.
const UDP_SLACK: Nanos = 20 * MILLISECOND;
/// Acknowledgements and pings are charged, but need not wait for admission.
const TINY_BYTES: u32 = 128;
/// Weights count 1/256.
const WEIGHT_BITS: u32 = 8;

/// How one destination's queue is run. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Schedule {
    /// The rate at which it is served. Its target is the longest wait, and its expiry
    /// voids all of this.
    pub service: Limit,
    /// The rate x at which U′(x) = βq, for a flow of weight 1.
    pub admission: Limit,
    /// A new value lets new packets overtake those that were given late departures.
    pub epoch: u32,
    /// Not 0 if this is the most urgent queue in its neighbourhood.
    pub urgent: u32,
}

/// One destination's queue. The program writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct DestinationQueue {
    /// When everything in it has left.
    pub paid_until: Nanos,
    /// The next hop of its latest packet.
    pub successor: Station,
    /// IP bytes that joined it.
    pub bytes: u64,
    /// Packets that joined it.
    pub packets: u64,
    /// Own packets that were not admitted.
    pub refused: u64,
    /// Packets that found it full.
    pub overflowed: u64,
    /// The schedule's epoch at the latest packet.
    pub epoch: u64,
}

/// The admission of this node's traffic of one class to one destination.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Source {
    /// The filtered rate x is below the admission rate from this time on.
    paid_until: Nanos,
    /// For TCP, which is delayed and signalled.
    connection: Connection,
}

/// Which packets make a class, and what it is due. The daemon writes it. Masks of zero
/// match everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Class {
    /// The minimum rate. It is void once expired.
    pub minimum: Limit,
    /// Either address, under `address_mask`.
    pub address: [u32; 4],
    /// See `address`.
    pub address_mask: [u32; 4],
    /// 256 over the weight. 0 ends the list of classes.
    pub inverse_weight: u32,
    /// Either TCP or UDP port, or 0 for any packet.
    pub port: u16,
    /// The DSCP plus one, or 0 for any.
    pub dscp: u8,
    /// Not 0 if it is always admitted.
    pub inelastic: u8,
}

/// A class's token counter. The program writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Tokens {
    /// K is above zero from this time on.
    pub paid_until: Nanos,
    /// IP bytes admitted.
    pub bytes: u64,
}

/// wGPD's maps, as the per-packet decision sees them.
pub trait WgpdTables: Tables {
    /// A destination's schedule, expired or not.
    fn schedule(&self, destination: NodeId) -> Option<Schedule>;
    /// Its queue.
    fn destination_queue(&mut self, destination: NodeId) -> Option<&mut DestinationQueue>;
    /// An admission bucket.
    fn source(&mut self, slot: u32) -> Option<&mut Source>;
    /// A class.
    fn class(&self, index: u32) -> Option<&Class>;
    /// Its token counter.
    fn tokens(&mut self, index: u32) -> Option<&mut Tokens>;
}

/// A packet that the flow's own limit has let through.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a> {
    /// Its headers.
    pub packet: &'a Packet,
    /// Its DSCP.
    pub dscp: u8,
    /// The link-layer address it goes to.
    pub successor: Station,
    /// The departure time it has so far.
    pub departure: Nanos,
}

/// What becomes of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// Drop it.
    Drop,
    /// Send it.
    Send {
        /// When it may leave.
        departure: Nanos,
        /// Set "congestion experienced".
        mark_congestion: bool,
        /// Send it in the video access category.
        hasten: bool,
    },
}

/// Decides on one packet. `None` leaves it as it is.
#[inline(always)]
pub fn decide(tables: &mut impl WgpdTables, offer: &Offer<'_>, now: Nanos) -> Option<Fate> {
    let (config, packet) = (tables.config()?, offer.packet);
    let flow = classify::flow(tables, &config, packet, config.unknown_sender)?;
    let (destination, own) = if offer.successor.is_group() {
        (MULTICAST, true)
    } else if flow == FlowId::LINK || packet.is_later_fragment() {
        return None;
    } else {
        let pair = classify::owners(tables, &config, packet)?;
        // A gateway's own traffic is the outside's. Elsewhere unknown senders are local.
        let from_outside = pair.source == NodeId::OUTSIDE
            && (config.unknown_sender != NodeId::LOCAL || pair.destination == NodeId::OUTSIDE);
        (
            pair.destination,
            pair.source == NodeId::LOCAL || from_outside,
        )
    };
    let schedule = tables.schedule(destination)?;
    let in_force = now < schedule.service.expires && !config.has(Config::OBSERVE);
    let queue = tables.destination_queue(destination)?;
    queue.successor = offer.successor;
    if queue.epoch != schedule.epoch.into() || !in_force {
        (queue.epoch, queue.paid_until) = (schedule.epoch.into(), now);
    }
    let turn = queue.paid_until.max(now);
    let (admitted, mark_congestion) = if turn - now > schedule.service.target.into() {
        queue.overflowed += u64::from(packet.segments);
        return Some(drop(tables, flow, packet));
    } else if !own || !in_force {
        (now, false)
    } else if let Some(admission) = admit(tables, offer, destination, &schedule.admission, now) {
        admission
    } else {
        tables.destination_queue(destination)?.refused += u64::from(packet.segments);
        return Some(drop(tables, flow, packet));
    };
    let queue = tables.destination_queue(destination)?;
    queue.bytes += u64::from(packet.bytes);
    queue.packets += u64::from(packet.segments);
    if !in_force {
        return None;
    }
    let cost = schedule.service.cost(packet.bytes);
    charge(&mut queue.paid_until, now, CREDIT, cost);
    // Calls are charged like the rest, but keep their precedence.
    let is_voice = offer.dscp >= 44 && packet.bytes <= crate::egress::SPARSE_BYTES;
    let turn = if is_voice && own { now } else { turn };
    let departure = turn.max(admitted).max(offer.departure);
    let state = tables.flow(flow)?;
    state.waited += (departure - offer.departure) * u64::from(packet.segments);
    state.marked_packets += u64::from(mark_congestion);
    Some(Fate::Send {
        departure,
        mark_congestion,
        hasten: schedule.urgent != 0 && offer.dscp == 0,
    })
}

/// The pacing program has counted the packet as sent.
#[inline(always)]
fn drop(tables: &mut impl WgpdTables, flow: FlowId, packet: &Packet) -> Fate {
    if let Some(state) = tables.flow(flow) {
        state.sent_bytes = state.sent_bytes.saturating_sub(packet.bytes.into());
        state.sent_packets = state.sent_packets.saturating_sub(packet.segments.into());
        state.dropped_packets += u64::from(packet.segments);
        state.dropping_fragments = packet.is_first_fragment().into();
    }
    Fate::Drop
}

/// When g(βK) + U′(x) − βq is next above zero, and whether to mark the packet. With a steep g
/// that is as soon as there are tokens, or x has fallen to the admission rate.
#[inline(always)]
fn admit(
    tables: &mut impl WgpdTables,
    offer: &Offer<'_>,
    destination: NodeId,
    admission: &Limit,
    now: Nanos,
) -> Option<(Nanos, bool)> {
    let packet = offer.packet;
    let mut cost = admission.cost(packet.bytes);
    let (mut slot, mut tokens_from, mut token_cost) = (destination.0.into(), Nanos::MAX, 0);
    let index = class_of(tables, offer);
    if let Some(class) = tables.class(index) {
        if class.inelastic != 0 {
            tables.tokens(index)?.bytes += u64::from(packet.bytes);
            return Some((now, false));
        }
        slot = MAX_NODES + (slot * (MAX_CLASSES + 1) + index) % MAX_NODES;
        cost = (cost * u64::from(class.inverse_weight)) >> WEIGHT_BITS;
        if now < class.minimum.expires {
            token_cost = class.minimum.cost(packet.bytes);
            tokens_from = tables.tokens(index)?.paid_until;
        }
    }
    let source = tables.source(slot)?;
    // What was charged at a price that has since collapsed is forgiven.
    let owed_until = source.paid_until.min(now + admission.ceiling() + 2 * cost);
    let time = owed_until.min(tokens_from).max(now);
    let mut mark = false;
    if packet.protocol == TCP && packet.bytes > TINY_BYTES {
        match source.connection.judge(admission, now, time - now) {
            Judgement::Admit => {}
            Judgement::Signal if packet.ecn_capable => mark = true,
            Judgement::Signal | Judgement::Overflow => return None,
        }
        source.connection.admit(now, time, cost);
    } else if time - now
        > if packet.bytes > TINY_BYTES {
            cost + UDP_SLACK
        } else {
            admission.ceiling()
        }
    {
        return None;
    }
    source.paid_until = owed_until.min(time);
    charge(&mut source.paid_until, now, CREDIT, cost);
    if let Some(tokens) = tables.tokens(index) {
        // K never falls below zero.
        tokens.paid_until = tokens.paid_until.min(time);
        charge(&mut tokens.paid_until, now, TOKENS, token_cost);
        tokens.bytes += u64::from(packet.bytes);
    }
    Some((if packet.bytes > TINY_BYTES { time } else { now }, mark))
}

/// The first class that takes the packet, or [`MAX_CLASSES`].
#[inline(always)]
fn class_of(tables: &impl WgpdTables, offer: &Offer<'_>) -> u32 {
    for index in 0..MAX_CLASSES {
        match tables.class(index) {
            Some(class) if class.inverse_weight == 0 => break,
            Some(class) if class.takes(offer) => return index,
            _ => {}
        }
    }
    MAX_CLASSES
}

impl Class {
    /// The `inverse_weight` of a weight.
    pub fn invert(weight: f64) -> u32 {
        ((f64::from(1 << WEIGHT_BITS) / weight) as u32).max(1)
    }

    #[inline(always)]
    fn takes(&self, offer: &Offer<'_>) -> bool {
        let packet = offer.packet;
        let holds = |address: &Address| {
            let word = |at: usize| (address.0[at] ^ self.address[at]) & self.address_mask[at];
            word(0) | word(1) | word(2) | word(3) == 0
        };
        let ports = [(packet.ports >> 16) as u16, packet.ports as u16];
        let has_port = || {
            matches!(packet.protocol, TCP | UDP) && (ports[0] == self.port || ports[1] == self.port)
        };
        (self.dscp == 0 || self.dscp == offer.dscp + 1)
            && (self.port == 0 || has_port())
            && (holds(&packet.source) || holds(&packet.destination))
    }
}

const _: () = {
    assert!(size_of::<Schedule>() == 2 * size_of::<Limit>() + 8);
    assert!(size_of::<Class>() == size_of::<Limit>() + 32 + 8);
};
