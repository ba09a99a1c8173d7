//! Counts what each flow delivered.

use crate::{
    classify,
    maps::{NodeId, Tables},
    packet::Packet,
};

/// TCP with all its options, over IPv6 inside WireGuard.
const LARGEST_ACK_BYTES: u32 = 180;

/// Counts one packet that arrived from the air.
#[inline(always)]
pub fn count(tables: &mut impl Tables, packet: &Packet) -> Option<()> {
    let config = tables.config()?;
    let flow = classify::flow(tables, &config, packet, NodeId::OTHERS)?;
    let flow = tables.flow(flow)?;
    flow.received_bytes += u64::from(packet.bytes);
    if packet.bytes > LARGEST_ACK_BYTES {
        flow.received_data_bytes += u64::from(packet.bytes);
    }
    Some(())
}
