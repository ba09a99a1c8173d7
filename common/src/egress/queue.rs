//! The way of a packet whose flow is at its limit.

use super::{Inside, Passage, SHAPER_CREDIT, SPARSE_BYTES};
use crate::{
    Nanos, SECOND,
    aqm::Judgement,
    bucket::charge,
    classify,
    maps::{Clock, Config, Connection, FlowId, FlowState, Limit, Tables},
    packet::Packet,
};

/// While nothing of a flow waits, no connection has a backlog and there is nothing to share out.
#[inline(always)]
pub(super) fn take_free_turn(
    flow: &mut FlowState,
    limit: &Limit,
    packet: &Packet,
    now: Nanos,
) -> bool {
    let free = flow.paid_until <= now;
    if free {
        let cost = limit.cost(packet.bytes);
        charge(&mut flow.paid_until, now, SHAPER_CREDIT, cost);
        flow.last_ports = packet.ports.into();
    }
    free
}

/// Finds a packet's turn, judges its wait, and charges its flow, client and connection.
#[inline(always)]
pub(super) fn enter(
    tables: &mut impl Tables,
    config: &Config,
    (id, limit): (FlowId, &Limit),
    packet: &Packet,
    inside: Inside,
    now: Nanos,
) -> Option<Passage> {
    let (client_slot, client_tag) = classify::client(tables, config, id, packet, inside.receiver);
    let (slot, tag) = classify::inner_connection(tables, config, packet, inside.connection);
    let (policing, ceiling) = (config.has(Config::POLICE), limit.ceiling());
    // Without a queue, only deep buckets let TCP's bursts through.
    let credit = if policing {
        ceiling
    } else {
        3 * Nanos::from(limit.target)
    };
    // A newcomer has yet to show that it is light. Where it can wait, it does.
    let newcomers_patience = if policing { ceiling / 2 } else { 0 };

    let end_of_queue = tables.flow(id)?.paid_until.max(now);
    let (mut clients_clock, mut patience) = (Clock::new(now), newcomers_patience);
    match tables.client(client_slot) {
        Some(client) if client.tag == client_tag => {
            (clients_clock, patience) = (client.clock, 3 * ceiling);
        }
        Some(client) => client.reset(client_tag, now),
        None => {}
    }
    let clients_turn = clients_clock.turn(end_of_queue, now, credit, patience);
    let (flow, connection) = tables.queue(id, slot)?;
    let mut patience = 2 * ceiling;
    if connection.tag != tag && connection.last_departure <= now {
        connection.reset(tag, now);
        patience = newcomers_patience;
    }
    let mut turn = connection
        .clock
        .turn(clients_turn.at, now, credit, patience);

    let cost = limit.cost(packet.bytes);
    // With only itself to overtake, going early would be a burst. On a chain those collide.
    if !policing
        && flow.last_ports == u64::from(packet.ports)
        && end_of_queue < connection.last_departure.max(now) + 2 * cost
    {
        turn.at = end_of_queue;
    }
    let mut departure = turn.at.max(connection.last_departure);
    let mut marked = false;
    if packet.is_later_fragment() {
        // A packet's fragments are all sent or all dropped, as some of them would only waste air.
        // Those whose first never came would otherwise queue without bound.
        if flow.dropping_fragments != 0 || end_of_queue > now + 3 * ceiling {
            return Some(Passage::Refused);
        }
    } else if policing {
        if turn.at > now {
            return Some(Passage::Refused);
        }
    } else if departure > now && take_sparse_lane(flow, connection, limit, packet, now) {
        departure = now;
    } else {
        match connection.judge(limit, now, turn.at - now) {
            Judgement::Admit => {}
            Judgement::Signal if packet.ecn_capable => marked = true,
            Judgement::Signal | Judgement::Overflow => return Some(Passage::Refused),
        }
    }
    if policing {
        departure = now;
    }
    connection.admit(now, departure, cost);
    let flows_credit = if policing { ceiling } else { SHAPER_CREDIT };
    charge(&mut flow.paid_until, now, flows_credit, cost);
    flow.last_ports = packet.ports.into();

    // No share is over half, so one that is alone keeps to its flow's even pace.
    let clients_cost =
        flow.clients
            .stretch(repaying(cost, end_of_queue, now + ceiling + ceiling / 2));
    let ran = clients_clock.advance(clients_turn, clients_cost.max(2 * cost), now);
    flow.clients.count(ran, limit, now);
    let stride = match tables.client(client_slot) {
        Some(client) => client
            .connections
            .stretch(repaying(clients_cost, clients_turn.at, now + ceiling))
            .max(2 * cost),
        None => SECOND,
    };
    let ran = tables.queue(id, slot)?.1.clock.advance(turn, stride, now);
    if let Some(client) = tables.client(client_slot) {
        client.clock = clients_clock;
        client.connections.count(ran, limit, now);
    }
    Some(if marked {
        Passage::MarkedAt(departure)
    } else {
        Passage::At(departure)
    })
}

/// Shares are smaller while their parent's queue ends after `too_late`. Its debt so stops short of
/// the point at which clocks no longer count.
#[inline(always)]
fn repaying(cost: Nanos, end_of_queue: Nanos, too_late: Nanos) -> Nanos {
    if end_of_queue > too_late {
        cost + cost / 4
    } else {
        cost
    }
}

/// A small packet goes ahead if its connection has none waiting, also when it is the first. The
/// lane carries at most half of the limit, and one connection a quarter.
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

impl Connection {
    /// Gives the slot to another connection.
    #[inline(always)]
    fn reset(&mut self, tag: u16, now: Nanos) {
        let zero = crate::opaque_zero();
        *self = Self {
            last_departure: now,
            last_admitted: now,
            next_signal: zero,
            sparse_paid_until: zero,
            clock: Clock::new(now),
            backlog: 0,
            signals: 0,
            tag,
        };
    }
}
