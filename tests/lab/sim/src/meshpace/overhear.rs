//! Feeds the overhearing estimator as the egress and monitor programs do.

use crate::Packet;
use crate::software::{Mac, Overheard, TxStatus};
use meshpace_air::Nanos;
use meshpace_common::classify;
use meshpace_common::maps::Config;
use meshpace_common::overhear::{self, Fingerprint, OverhearTables, Sent, Station};
use meshpace_core::{MemoryPlatform, Platform};

/// Simulated packets have no bytes, so these fields stand for the ones that are hashed.
fn fingerprint(packet: &Packet) -> Fingerprint {
    let counters = packet.sequence ^ packet.acknowledgement.rotate_left(16);
    let low = packet.hash ^ u32::from(packet.identification);
    Fingerprint {
        hash: u64::from(counters) << 32 | u64::from(low),
        checksum: packet.checksum,
    }
}

fn is_on(maps: &MemoryPlatform) -> bool {
    maps.config().has(Config::OVERHEAR)
}

pub fn sent(
    maps: &mut MemoryPlatform,
    packet: &Packet,
    next_hop: Mac,
    now: Nanos,
    departure: Nanos,
) {
    let (config, successor) = (maps.config(), Station::new(next_hop));
    let headers = &super::host::headers(packet);
    if is_on(maps)
        && !successor.is_group()
        && !headers.is_control()
        && let Some(flow) = classify::flow(maps, &config, headers, config.unknown_sender)
    {
        let sent = Sent {
            flow,
            successor,
            departure,
            bytes: headers.bytes,
            segments: 1,
        };
        overhear::remember(maps, &sent, now, |_| fingerprint(packet));
    }
}

pub fn finished(maps: &mut MemoryPlatform, now: Nanos, status: &TxStatus<'_>) {
    if is_on(maps) {
        let (packet, successor) = (fingerprint(status.packet), Station::new(status.to));
        overhear::confirm(maps, packet, successor, status.acked, now);
    }
}

pub fn heard(maps: &mut MemoryPlatform, now: Nanos, frame: &Overheard<'_>) {
    if is_on(maps) {
        let transmitter = Station::new(frame.transmitter);
        overhear::hear(maps, fingerprint(frame.packet), transmitter, now);
    }
}

/// Any frame shows that the monitor is not deaf.
pub fn count_frame(maps: &mut MemoryPlatform) {
    if let Some(totals) = maps.monitor_totals() {
        totals.heard += 1;
    }
}
