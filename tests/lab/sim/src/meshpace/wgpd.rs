//! wGPD's program, which runs after the pacing one.

use crate::Packet;
use crate::software::{Mac, Verdict};
use meshpace_air::{AccessCategory, Nanos};
use meshpace_common::overhear::Station;
use meshpace_common::radio;
use meshpace_common::wgpd::{self, Fate, Offer};
use meshpace_core::MemoryPlatform;

pub fn revise(
    maps: &mut MemoryPlatform,
    packet: &Packet,
    next_hop: Mac,
    now: Nanos,
    verdict: Verdict,
) -> Verdict {
    let headers = super::host::headers(packet);
    let mut sent = match verdict {
        Verdict::Send(sent) if sent.category != Some(AccessCategory::Voice) => sent,
        _ => return verdict,
    };
    let offer = Offer {
        packet: &headers,
        dscp: packet.dscp,
        successor: Station::new(next_hop),
        departure: sent.at,
    };
    match wgpd::decide(maps, &offer, now) {
        None => verdict,
        Some(Fate::Drop) => Verdict::Drop,
        Some(Fate::Send {
            departure,
            mark_congestion,
            hasten,
        }) => {
            (sent.at, sent.mark) = (departure, radio::stamp(departure));
            sent.mark_ce |= mark_congestion;
            sent.category = sent.category.or(hasten.then_some(AccessCategory::Video));
            Verdict::Send(sent)
        }
    }
}
