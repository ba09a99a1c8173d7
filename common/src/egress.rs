//! Decides when a packet leaves, or that it does not.

mod queue;

use crate::{
    MILLISECOND, Nanos, SECOND,
    bucket::charge,
    classify,
    maps::{Config, FlowId, Tables},
    packet::{NotIp, Packet},
    radio,
};

/// The largest packet, in IP bytes, that may take the sparse lane.
pub const SPARSE_BYTES: u32 = 512;
/// The control lane's cap, in IP bytes a second.
pub const CONTROL_BYTES_PER_SECOND: u64 = 32_000;
/// What the control lane charges for a frame that is not IP.
const LINK_CONTROL_BYTES: u32 = 64;

/// Unused time that a shaped flow may catch up on, so that a radio which
/// aggregates still gets bursts.
const SHAPER_CREDIT: Nanos = 4 * MILLISECOND;

/// What to do with a packet that is not dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Treatment {
    /// When it may leave. `None` leaves the packet's own time alone.
    pub departure: Option<Nanos>,
    /// The mark that times it at the radio, or 0.
    pub stamp: u32,
    /// Set "congestion experienced".
    pub mark_congestion: bool,
    /// Send it in the voice access category.
    pub expedite: bool,
}

/// The fate of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Hand it to the qdisc.
    Send(Treatment),
    /// Drop it.
    Drop,
}

const UNTOUCHED: Verdict = Verdict::Send(Treatment {
    departure: None,
    stamp: 0,
    mark_congestion: false,
    expedite: false,
});

/// What the kernel knows of a packet inside another. Zeros stand for nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inside {
    /// Tells the connections in one tunnel apart.
    pub connection: u32,
    /// Tells apart the hosts behind the node that a batman-adv frame goes to.
    pub receiver: u32,
}

/// Decides on one packet. `requested` is the departure time it came with, if any.
#[inline(always)]
pub fn decide(
    tables: &mut impl Tables,
    packet: Result<&Packet, NotIp>,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    decide_looking_inside(tables, packet, Inside::default, now, requested)
}

/// [`decide`], which calls `inside` only for a packet whose flow is at its limit.
#[inline(always)]
pub fn decide_looking_inside(
    tables: &mut impl Tables,
    packet: Result<&Packet, NotIp>,
    inside: impl FnOnce() -> Inside,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    match packet {
        Ok(packet) => match flow(tables, packet) {
            Some(flow) => decide_in_flow(tables, flow, packet, inside, now, requested),
            None => UNTOUCHED,
        },
        Err(kind) => {
            let Some(config) = tables.config() else {
                return UNTOUCHED;
            };
            conclude(&config, pass_other(tables, kind, now), now, requested)
        }
    }
}

/// The flow of a packet at egress.
#[inline(always)]
pub fn flow(tables: &mut impl Tables, packet: &Packet) -> Option<FlowId> {
    let config = tables.config()?;
    classify::flow(tables, &config, packet, config.unknown_sender)
}

/// Whether a packet of this [`flow`] is a node's traffic, and not the link's or a protocol's.
#[inline(always)]
pub fn is_data(flow: FlowId, packet: &Packet) -> bool {
    flow != FlowId::LINK && !packet.is_control()
}

/// A short cut for a packet that [`is_data`], while its flow has no limit and no policy looks at
/// packets. It counts and treats that as [`decide`] would, and leaves any other alone.
#[inline(always)]
pub fn pass_freely(
    tables: &mut impl Tables,
    flow: FlowId,
    packet: &Packet,
    now: Nanos,
    requested: Nanos,
) -> Option<Treatment> {
    let config = tables.config()?;
    if config.has(!Config::POLICE) || now < tables.limit(flow)?.expires {
        return None;
    }
    count(tables, flow, packet, Passage::At(now), now);
    match conclude(&config, None, now, requested) {
        Verdict::Send(treatment) => Some(treatment),
        Verdict::Drop => None,
    }
}

/// [`decide_looking_inside`] for a packet whose [`flow`] is known.
#[inline(always)]
pub fn decide_in_flow(
    tables: &mut impl Tables,
    flow: FlowId,
    packet: &Packet,
    inside: impl FnOnce() -> Inside,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    let Some(config) = tables.config() else {
        return UNTOUCHED;
    };
    let passage = pass_ip(tables, &config, flow, packet, inside, now);
    conclude(&config, passage, now, requested)
}

/// Without a `passage`, the packet may leave at once.
#[inline(always)]
fn conclude(config: &Config, passage: Option<Passage>, now: Nanos, requested: Nanos) -> Verdict {
    if config.has(Config::OBSERVE) {
        return UNTOUCHED;
    }
    let passage = passage.unwrap_or(Passage::At(now));
    let departure = match passage {
        Passage::At(time) | Passage::MarkedAt(time) => time,
        Passage::Expedited => now,
        Passage::Refused => return Verdict::Drop,
    };
    // A local socket's own pacing is kept. Anything further off is a wall-clock
    // receive time, for which `fq` would drop the packet.
    let shaping = !config.has(Config::POLICE);
    let paced_by_socket = shaping && requested < now + SECOND;
    let departure = if paced_by_socket {
        departure.max(requested)
    } else {
        departure
    };
    Verdict::Send(Treatment {
        departure: shaping.then_some(departure),
        stamp: if config.has(Config::TIME_RADIO) {
            radio::stamp(departure)
        } else {
            0
        },
        mark_congestion: matches!(passage, Passage::MarkedAt(_)),
        expedite: matches!(passage, Passage::Expedited),
    })
}

/// The departure time that a packet came with, put off until `not_before`.
#[inline(always)]
pub fn no_sooner(requested: Nanos, not_before: Nanos, now: Nanos) -> Nanos {
    // A time that far off is a receive time on the wall clock, and no request.
    if requested < now + SECOND {
        requested.max(not_before)
    } else {
        not_before
    }
}

#[derive(Clone, Copy)]
enum Passage {
    At(Nanos),
    MarkedAt(Nanos),
    Expedited,
    Refused,
}

#[inline(always)]
fn pass_other(tables: &mut impl Tables, kind: NotIp, now: Nanos) -> Option<Passage> {
    match kind {
        NotIp::LinkControl if take_control_lane(tables, LINK_CONTROL_BYTES, now)? => {
            return Some(Passage::Expedited);
        }
        NotIp::LinkControl => {}
        NotIp::Unknown => tables.totals()?.unknown_packets += 1,
        NotIp::Truncated => tables.totals()?.truncated_packets += 1,
    }
    Some(Passage::At(now))
}

#[inline(always)]
fn pass_ip(
    tables: &mut impl Tables,
    config: &Config,
    id: FlowId,
    packet: &Packet,
    inside: impl FnOnce() -> Inside,
    now: Nanos,
) -> Option<Passage> {
    let limit = tables.limit(id)?;
    let limited = now < limit.expires && !config.has(Config::OBSERVE);
    let passage = if packet.is_control() && take_control_lane(tables, packet.bytes, now)? {
        let flow = tables.flow(id)?;
        // Still charged, but never into a debt that would stall the flow.
        if limited && flow.paid_until < now + limit.ceiling() {
            charge(
                &mut flow.paid_until,
                now,
                SHAPER_CREDIT,
                limit.cost(packet.bytes),
            );
        }
        if must_outlast_hidden_frames(packet) {
            Passage::At(now)
        } else {
            Passage::Expedited
        }
    } else if !limited
        || (!config.has(Config::POLICE)
            && !packet.is_later_fragment()
            && queue::take_free_turn(tables.flow(id)?, &limit, packet, now))
    {
        Passage::At(now)
    } else {
        queue::enter(tables, config, (id, &limit), packet, inside(), now)?
    };
    count(tables, id, packet, passage, now)?;
    Some(passage)
}

/// Voice has so short a backoff that all its retries fit inside one frame of a hidden
/// node. A message that must cross several hops fares better as a sparse best-effort flow.
#[inline(always)]
fn must_outlast_hidden_frames(packet: &Packet) -> bool {
    packet.ports as u16 == crate::CONTROL_PORT && !packet.destination.is_link_scoped()
}

#[inline(always)]
fn take_control_lane(tables: &mut impl Tables, bytes: u32, now: Nanos) -> Option<bool> {
    let totals = tables.totals()?;
    let room = totals.control_paid_until <= now;
    if room {
        let cost = Nanos::from(bytes) * (SECOND / CONTROL_BYTES_PER_SECOND);
        charge(&mut totals.control_paid_until, now, SECOND, cost);
        totals.control_packets += 1;
    } else {
        totals.control_overflow_packets += 1;
    }
    Some(room)
}

#[inline(always)]
fn count(
    tables: &mut impl Tables,
    id: FlowId,
    packet: &Packet,
    passage: Passage,
    now: Nanos,
) -> Option<()> {
    let flow = tables.flow(id)?;
    let segments = u64::from(packet.segments);
    if packet.is_first_fragment() {
        flow.dropping_fragments = matches!(passage, Passage::Refused).into();
    }
    match passage {
        Passage::Refused => {
            flow.dropped_packets += segments;
            return Some(());
        }
        Passage::At(departure) => flow.waited += (departure - now) * segments,
        Passage::MarkedAt(departure) => {
            flow.waited += (departure - now) * segments;
            flow.marked_packets += segments;
        }
        Passage::Expedited => {}
    }
    flow.sent_bytes += u64::from(packet.bytes);
    flow.sent_packets += segments;
    Some(())
}
