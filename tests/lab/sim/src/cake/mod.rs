//! CAKE with a bandwidth, `ack-filter` and Linux's defaults: `diffserv3`, `triple-isolate`, `rtt 100ms`.
//!
//! After Høiland-Jørgensen, Täht and Morton, "Piece of CAKE".

mod ack_filter;
mod cobalt;
mod tin;

use crate::Packet;
use meshpace_air::Nanos;
use tin::Tin;

const ETHERNET_HEADER: u32 = 14;
const MTU: u32 = 1500 + ETHERNET_HEADER;
/// Full-size packets in CAKE's smallest memory limit, 4 MiB.
const MIN_LIMIT: usize = 1820;
/// The limit grows to hold this much time at the set rate.
const LIMIT_SECONDS: f64 = 0.4;
const PACKET_MEMORY: f64 = 2304.0;

#[derive(Debug)]
pub struct Cake {
    nanos_per_byte: f64,
    next_departure: Nanos,
    limit: usize,
    /// Best effort, bulk and voice. Of those within their share, the last goes first.
    tins: [Tin; 3],
}

impl Cake {
    pub fn new(mbps: f64) -> Self {
        Self {
            nanos_per_byte: 8e3 / mbps,
            next_departure: 0,
            limit: MIN_LIMIT.max((mbps * 125e3 * LIMIT_SECONDS / PACKET_MEMORY) as usize),
            tins: [1.0, 1.0 / 16.0, 1.0 / 4.0].map(|share| Tin::new(mbps * share)),
        }
    }

    pub fn len(&self) -> usize {
        self.tins.iter().map(|tin| tin.packets).sum()
    }

    /// Returns a packet that had to make room, or an acknowledgement that this one replaces.
    pub fn enqueue(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let tin = match packet.dscp {
            1 | 8 => 1,
            4 | 44 | 46 | 48 | 56 => 2,
            _ => 0,
        };
        let replaced = self.tins[tin].enqueue(now, packet);
        if replaced.is_some() || self.len() <= self.limit {
            return replaced;
        }
        self.tins
            .iter_mut()
            .max_by_key(|tin| tin.packets)?
            .shed(now)
    }

    /// When the shaper next lets a packet go.
    pub fn next_departure(&self) -> Option<Nanos> {
        (self.len() > 0).then_some(self.next_departure)
    }

    /// Call at [`Self::next_departure`].
    pub fn dequeue(
        &mut self,
        now: Nanos,
        rng: &mut fastrand::Rng,
        dropped: &mut Vec<Packet>,
    ) -> Option<Packet> {
        let waiting = self.tins.iter_mut().rev().filter(|tin| tin.packets > 0);
        let tin = waiting.min_by_key(|tin| tin.on_schedule_at.saturating_sub(now))?;
        let packet = tin.dequeue(now, rng, dropped)?;
        self.next_departure = now + (f64::from(wire_bytes(&packet)) * self.nanos_per_byte) as Nanos;
        Some(packet)
    }
}

fn wire_bytes(packet: &Packet) -> u32 {
    u32::from(packet.length) + ETHERNET_HEADER
}
