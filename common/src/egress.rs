//! Decides when a packet leaves, or that it does not.

use crate::{
    MILLISECOND, Nanos, SECOND,
    aqm::Judgement,
    bucket::charge,
    classify,
    maps::{Config, Connection, FlowId, FlowState, Limit, Tables},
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

/// Decides on one packet. `requested` is the departure time it came with, if any.
#[inline(always)]
pub fn decide(
    tables: &mut impl Tables,
    packet: Result<&Packet, NotIp>,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    let untouched = Verdict::Send(Treatment::default());
    let Some(config) = tables.config() else {
        return untouched;
    };
    let passage = match packet {
        Ok(packet) => pass_ip(tables, &config, packet, now),
        Err(kind) => pass_other(tables, kind, now),
    }
    .unwrap_or(Passage::At(now));
    if config.has(Config::OBSERVE) {
        return untouched;
    }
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
    packet: &Packet,
    now: Nanos,
) -> Option<Passage> {
    let id = classify::flow(tables, config, packet, config.unknown_sender)?;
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
    } else if !limited {
        Passage::At(now)
    } else if packet.is_later_fragment() {
        follow_first_fragment(tables.flow(id)?, &limit, packet, now)
    } else if config.has(Config::POLICE) {
        police(tables.flow(id)?, &limit, packet, now)
    } else if take_free_turn(tables.flow(id)?, &limit, packet, now) {
        Passage::At(now)
    } else {
        let (slot, tag) = classify::connection(tables, config, packet, now);
        let (flow, connection) = tables.queue(id, slot)?;
        if connection.tag != tag && connection.last_departure <= now {
            let zero = crate::opaque_zero();
            *connection = Connection {
                last_departure: zero,
                last_admitted: zero,
                next_signal: zero,
                sparse_paid_until: zero,
                backlog: 0,
                signals: 0,
                tag,
            };
        }
        shape(flow, connection, &limit, packet, now)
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

/// A packet's fragments are all sent or all dropped, as some of them would only waste air.
#[inline(always)]
fn follow_first_fragment(
    flow: &mut FlowState,
    limit: &Limit,
    packet: &Packet,
    now: Nanos,
) -> Passage {
    let departure = flow.paid_until.max(now);
    // Fragments whose first never came would otherwise queue without bound.
    if flow.dropping_fragments != 0 || departure > now + 2 * limit.ceiling() {
        return Passage::Refused;
    }
    let cost = limit.cost(packet.bytes);
    charge(&mut flow.paid_until, now, limit.ceiling(), cost);
    Passage::At(departure)
}

/// While nothing of a flow waits, no connection has a backlog and the AQM has nothing to judge.
#[inline(always)]
fn take_free_turn(flow: &mut FlowState, limit: &Limit, packet: &Packet, now: Nanos) -> bool {
    let free = flow.paid_until <= now;
    if free {
        let cost = limit.cost(packet.bytes);
        charge(&mut flow.paid_until, now, SHAPER_CREDIT, cost);
    }
    free
}

/// Without a queue, only a deep bucket lets TCP's bursts through.
#[inline(always)]
fn police(flow: &mut FlowState, limit: &Limit, packet: &Packet, now: Nanos) -> Passage {
    if flow.paid_until > now {
        return Passage::Refused;
    }
    charge(
        &mut flow.paid_until,
        now,
        limit.ceiling(),
        limit.cost(packet.bytes),
    );
    Passage::At(now)
}

#[inline(always)]
fn shape(
    flow: &mut FlowState,
    connection: &mut Connection,
    limit: &Limit,
    packet: &Packet,
    now: Nanos,
) -> Passage {
    let cost = limit.cost(packet.bytes);
    let departure = flow.paid_until.max(now);
    if departure > now && take_sparse_lane(flow, connection, limit, packet, now) {
        charge(&mut flow.paid_until, now, SHAPER_CREDIT, cost);
        return Passage::At(now);
    }
    let passage = match connection.judge(limit, now, departure - now) {
        Judgement::Admit => Passage::At(departure),
        Judgement::Signal if packet.ecn_capable => Passage::MarkedAt(departure),
        Judgement::Signal | Judgement::Overflow => return Passage::Refused,
    };
    charge(&mut flow.paid_until, now, SHAPER_CREDIT, cost);
    connection.admit(now, departure, cost);
    passage
}

/// A small packet goes ahead if its connection has none waiting. The lane carries
/// at most half of the limit, and one connection a quarter.
#[inline(always)]
fn take_sparse_lane(
    flow: &mut FlowState,
    connection: &mut Connection,
    limit: &Limit,
    packet: &Packet,
    now: Nanos,
) -> bool {
    let spent_until = flow.sparse_paid_until.max(connection.sparse_paid_until);
    if packet.bytes > SPARSE_BYTES || connection.last_departure.max(spent_until) > now {
        return false;
    }
    let (cost, credit) = (limit.cost(packet.bytes), limit.ceiling() / 2);
    charge(&mut flow.sparse_paid_until, now, credit, 2 * cost);
    charge(&mut connection.sparse_paid_until, now, credit, 4 * cost);
    true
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
