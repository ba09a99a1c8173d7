//! Thins TCP's acknowledgements.
//!
//! CAKE drops an acknowledgement when a newer one joins it in the queue. A TC program has no queue
//! and must decide at once. But it sees the data arrive. If more data has already come in than an
//! acknowledgement covers, the receiver will send another, so this one is not the last.

use super::{LaneTables, STREAM_SLOTS, stream::mix};
use crate::{
    MILLISECOND, Nanos,
    packet::Packet,
    tcp::{Segment, advance},
};

/// More than one segment, since a receiver may delay its answer to a single one.
const UNANSWERED_BYTES: u32 = 2 * 1200;
/// An acknowledgement passes once it covers this much more than the last that did.
const LONGEST_STRETCH_BYTES: u32 = 16_000;
/// Or once this long has gone by. Only answers to one burst follow each other so closely.
const LONGEST_GAP: Nanos = 4 * MILLISECOND;
/// Data that is further ahead belongs to another connection with the same ports.
const LARGEST_WINDOW: u32 = 1 << 24;

/// The data that arrived for one pair of ports, and its answers. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Exchange {
    passed_at: Nanos,
    /// As the data has them. Addresses are left out, as batman-adv's differ between the two ways.
    ports: u32,
    /// The end of the latest data.
    arrived: u32,
    /// What the last acknowledgement covered, and the last that passed.
    answered: u32,
    passed: u32,
    /// The window of the last acknowledgement, or more than any if that was not a plain one.
    window: u64,
}

const NOT_PLAIN: u64 = 1 << 16;

#[inline(always)]
fn slot(ports: u32) -> u32 {
    (mix(0, ports) >> 8) % STREAM_SLOTS
}

/// Takes a segment that arrived from the air.
#[inline(always)]
pub fn arrive(tables: &mut impl LaneTables, packet: &Packet, segment: &Segment) -> Option<()> {
    if segment.payload > 0 {
        let exchange = tables.exchange(slot(packet.ports))?;
        if exchange.ports != packet.ports {
            (exchange.ports, exchange.window) = (packet.ports, NOT_PLAIN);
        }
        // Data that is sent again moves it back, which lets the answers through.
        exchange.arrived = segment.end();
    }
    Some(())
}

/// Takes a segment at egress, and says whether it can be dropped.
///
/// It must be a plain acknowledgement, and so must the one before it: SACK blocks, ECN, other
/// flags and unknown options always pass. So do duplicates, and every change of window.
#[inline(always)]
pub(super) fn is_redundant(
    tables: &mut impl LaneTables,
    packet: &Packet,
    segment: &Segment,
    now: Nanos,
) -> bool {
    let ports = packet.ports.rotate_left(16);
    let Some(exchange) = tables.exchange(slot(ports)).filter(|e| e.ports == ports) else {
        return false;
    };
    let plain = segment.plain_ack && !packet.ecn_capable;
    let unanswered = advance(segment.acknowledged, exchange.arrived);
    let redundant = plain
        && exchange.window == u64::from(segment.window)
        && advance(exchange.answered, segment.acknowledged) > 0
        && (UNANSWERED_BYTES..LARGEST_WINDOW).contains(&unanswered)
        && segment.acknowledged.wrapping_sub(exchange.passed) < LONGEST_STRETCH_BYTES
        && now < exchange.passed_at + LONGEST_GAP;
    exchange.answered = segment.acknowledged;
    exchange.window = if plain {
        segment.window.into()
    } else {
        NOT_PLAIN
    };
    if !redundant {
        (exchange.passed, exchange.passed_at) = (segment.acknowledged, now);
    }
    redundant
}

const _: () = assert!(size_of::<Exchange>() == 8 + 4 * 4 + 8);
