//! What a frame costs on the air, and so what a link carries.
//!
//! Equations (1) to (4) of Ferragut, García and Paganini, with each PHY's own
//! timings, aggregation and retries. Times are in seconds.

use crate::{
    platform::{Generation, Station},
    units::Rate,
};

pub(crate) const FULL_PACKET: f64 = 1500.0;
/// What 802.11s adds to an IP packet. An access point adds 12 bytes less.
pub(crate) const FRAMING: f64 = 50.0;
const TCP_ACK_BYTES: f64 = 40.0;
const MAC_ACK_BITS: f64 = 14.0 * 8.0;
const CW_MAX: f64 = 1023.0;
const RETRY_LIMIT: i32 = 7;
/// Linux keeps an aggregate this short.
const LONGEST_AGGREGATE: f64 = 4e-3;
const DSSS_RATES: [f64; 4] = [1e6, 2e6, 5.5e6, 11e6];

/// One link's way of sending.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exchange {
    phy: f64,
    /// Interframe spaces, the preamble and the acknowledgement.
    fixed: f64,
    slot: f64,
    cw_min: f64,
    framing: f64,
    /// The most packets, and bytes, in one transmission.
    aggregate: (f64, f64),
    /// TCP acknowledgements for each segment.
    tcp_acks: f64,
}

impl Exchange {
    /// With the standard's timings, and TCP acknowledging every second segment.
    pub fn of(station: &Station) -> Option<Self> {
        let phy = station.bitrate.filter(|rate| rate.0 > 0.0)?.0;
        Some(Self::at(phy, station.generation))
    }

    fn at(phy: f64, generation: Generation) -> Self {
        let ofdm = |preamble: f64, ack_bits: f64, aggregate| Self {
            phy,
            fixed: 43e-6 + preamble + 16e-6 + 24e-6 + ack_bits / phy.min(24e6),
            slot: 9e-6,
            cw_min: 15.0,
            framing: FRAMING,
            aggregate,
            tcp_acks: 0.5,
        };
        let (alone, block_ack) = ((1.0, f64::INFINITY), 32.0 * 8.0);
        match generation {
            Generation::Legacy if DSSS_RATES.contains(&phy) => Self {
                fixed: 70e-6 + 192e-6 + 10e-6 + 192e-6 + MAC_ACK_BITS / phy,
                slot: 20e-6,
                cw_min: 31.0,
                ..ofdm(0.0, 0.0, alone)
            },
            Generation::Legacy => ofdm(24e-6, MAC_ACK_BITS, alone),
            Generation::N => ofdm(40e-6, block_ack, (64.0, 65_535.0)),
            // From here on each frame of an aggregate holds two packets.
            Generation::Ac => ofdm(44e-6, block_ack, (128.0, 1_048_575.0)),
            Generation::Ax => ofdm(60e-6, block_ack + 24.0 * 8.0, (512.0, 6_500_631.0)),
        }
    }

    /// 802.11n's lowest rate, which stands in where a driver names none.
    pub fn slowest_aggregating() -> Self {
        Self::at(6.5e6, Generation::N)
    }

    /// With one TCP acknowledgement for each segment, and the paper's Table I where it applies.
    pub fn as_published(station: &Station) -> Option<Self> {
        let mut exchange = Self::of(station)?;
        exchange.tcp_acks = 1.0;
        if station.generation == Generation::Legacy && !DSSS_RATES.contains(&exchange.phy) {
            (exchange.fixed, exchange.framing) = (28e-6 + 24e-6 + 10e-6 + 24e-6, 0.0);
        }
        Some(exchange)
    }

    /// The time for each delivered packet of a sender that has the air to itself.
    /// `attempts` is the mean number for each delivered frame.
    pub fn packet_time(&self, bytes: f64, attempts: f64) -> f64 {
        let batch = self.batch(bytes);
        let backoff = if batch > 1.0 {
            // One block acknowledgement resets the window, however many frames it misses.
            attempts * self.backoff(0)
        } else {
            let loss = 1.0 - 1.0 / attempts;
            let each = (0..RETRY_LIMIT).map(|retry| loss.powi(retry) * self.backoff(retry));
            each.sum::<f64>() / (1.0 - loss.powi(RETRY_LIMIT))
        };
        attempts * self.body(bytes) + (attempts * self.fixed + backoff) / batch
    }

    /// Whether it sends several frames in one turn.
    pub fn aggregates(&self) -> bool {
        self.aggregate.0 > 1.0
    }

    /// The same link, sending each frame on its own.
    pub fn unaggregated(self) -> Self {
        Self {
            aggregate: (1.0, f64::INFINITY),
            ..self
        }
    }

    /// The time of one more attempt, once the contention window is at its widest.
    pub fn last_attempt_time(&self, bytes: f64) -> f64 {
        self.backoff(RETRY_LIMIT) + self.fixed + self.body(bytes)
    }

    /// Equation (3): the IP rate of one TCP connection. Its acknowledgements contend too.
    pub fn tcp_rate(&self, attempts: f64) -> Rate {
        let batch = self.batch(FULL_PACKET);
        let accesses = self.tcp_acks.min(1.0 / batch);
        let acks =
            self.tcp_acks * self.body(TCP_ACK_BYTES) + accesses * (self.fixed + self.backoff(0));
        Rate(8.0 * FULL_PACKET / (self.packet_time(FULL_PACKET, attempts) + acks))
    }

    fn body(&self, bytes: f64) -> f64 {
        8.0 * (bytes + self.framing) / self.phy
    }

    pub fn batch(&self, bytes: f64) -> f64 {
        let (most_packets, most_bytes) = self.aggregate;
        let fitting =
            (LONGEST_AGGREGATE / self.body(bytes)).min(most_bytes / (bytes + self.framing));
        fitting.floor().clamp(1.0, most_packets)
    }

    fn backoff(&self, retry: i32) -> f64 {
        ((self.cw_min + 1.0) * 2f64.powi(retry) - 1.0).min(CW_MAX) / 2.0 * self.slot
    }
}

impl Station {
    /// The IP rate of full packets when this link has the air to itself and loses nothing.
    pub(crate) fn solo_rate(&self) -> Option<Rate> {
        let time = Exchange::of(self)?.packet_time(FULL_PACKET, 1.0);
        Some(Rate(8.0 * FULL_PACKET / time))
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    fn station(generation: Generation, mbps: f64) -> Station {
        Station {
            bitrate: Some(Rate(mbps * 1e6)),
            generation,
            ..Station::default()
        }
    }

    /// Table II of Ferragut, García and Paganini.
    #[test]
    fn the_published_timings_give_the_published_rates() {
        for (phy, mac, effective) in [
            (54.0, 31.9, 22.4),
            (48.0, 29.7, 21.2),
            (36.0, 24.6, 18.5),
            (24.0, 18.4, 14.6),
            (18.0, 14.6, 12.1),
            (12.0, 10.4, 8.9),
            (6.0, 5.57, 5.08),
        ] {
            let link = Exchange::as_published(&station(Generation::Legacy, phy)).unwrap();
            let mac_rate = 12e-3 / link.packet_time(FULL_PACKET, 1.0);
            assert!((mac_rate - mac).abs() < 0.1, "{phy}: {mac_rate}");
            let tcp_rate = link.tcp_rate(1.0).0 / 1e6;
            assert!((tcp_rate - effective).abs() < 0.1, "{phy}: {tcp_rate}");
        }
    }

    /// Frames of 1,536 bytes a second over one link in ns-3.37.
    #[test]
    fn the_standard_timings_agree_with_ns3() {
        for (phy, frames) in [(1.0, 76.0), (11.0, 531.1), (6.0, 447.5), (54.0, 2541.6)] {
            let link = Exchange::of(&station(Generation::Legacy, phy)).unwrap();
            let ratio = 1.0 / link.packet_time(1536.0 - FRAMING, 1.0) / frames;
            assert!((ratio - 1.0).abs() < 0.04, "{phy}: {ratio}");
        }
    }

    #[test]
    fn aggregation_keeps_fast_links_efficient() {
        for (generation, phy) in [
            (Generation::N, 300.0),
            (Generation::Ac, 866.7),
            (Generation::Ax, 2402.0),
        ] {
            let link = Exchange::of(&station(generation, phy)).unwrap();
            let efficiency = link.tcp_rate(1.0).0 / 1e6 / phy;
            assert!((0.7..0.9).contains(&efficiency), "{phy}: {efficiency}");
        }
    }

    #[test]
    fn a_faster_or_cleaner_link_never_carries_less() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let generations = [
                Generation::Legacy,
                Generation::N,
                Generation::Ac,
                Generation::Ax,
            ];
            let generation = generations[rng.usize(..4)];
            let (phy, attempts) = (12.0 + 500.0 * rng.f64(), 1.0 + 9.0 * rng.f64());
            let rate = |phy, attempts| {
                let link = Exchange::of(&station(generation, phy)).unwrap();
                link.tcp_rate(attempts).0
            };
            assert!(rate(phy, attempts) < phy * 1e6 / attempts);
            assert!(rate(phy, attempts) < rate(1.2 * phy, attempts));
            assert!(rate(phy, attempts) > rate(phy, 1.2 * attempts));
        }
    }
}
