//! Counts the bytes that belong to no IP packet, so that the status adds up to the interface's counters.

use crate::{
    maps::{FlowId, Tables},
    packet::Packet,
};

const ETHERNET_HEADER: u32 = 14;

/// Counts a frame of `length` bytes that leaves. `packet` is what it holds, if that is IP.
#[inline(always)]
pub fn sent(tables: &mut impl Tables, packet: Option<&Packet>, length: u32) -> Option<()> {
    let (flow, bytes) = uncounted(packet, length);
    tables.flow(flow)?.sent_bytes += u64::from(bytes);
    Some(())
}

/// The same for a frame that arrives.
#[inline(always)]
pub fn received(tables: &mut impl Tables, packet: Option<&Packet>, length: u32) -> Option<()> {
    let (flow, bytes) = uncounted(packet, length);
    tables.flow(flow)?.received_bytes += u64::from(bytes);
    Some(())
}

#[inline(always)]
fn uncounted(packet: Option<&Packet>, length: u32) -> (FlowId, u32) {
    match packet {
        None => (FlowId::NOT_IP, length),
        Some(packet) if packet.segments > 1 => (FlowId::HEADERS, packet.segments * ETHERNET_HEADER),
        Some(packet) => (FlowId::HEADERS, length.saturating_sub(packet.bytes)),
    }
}
