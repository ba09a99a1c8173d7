//! Counts what each flow delivered.

use crate::{
    classify,
    maps::{NodeId, Tables},
    packet::Packet,
};

/// Counts one packet that arrived from the air.
#[inline(always)]
pub fn count(tables: &mut impl Tables, packet: &Packet) -> Option<()> {
    let config = tables.config()?;
    let flow = classify::flow(tables, &config, packet, NodeId::OTHERS)?;
    tables.flow(flow)?.received_bytes += u64::from(packet.bytes);
    Some(())
}
