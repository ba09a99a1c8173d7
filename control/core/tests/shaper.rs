//! The per-packet decisions under random traffic, in virtual time.

use std::{collections::BTreeMap, net::IpAddr};

use fastrand::Rng;
use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    egress::{Verdict, decide, pass_freely},
    maps::{Config, Direction, FlowId, Limit, NodeId},
    packet::{Packet, UDP},
};
use meshpace_core::{MemoryPlatform, Platform};

struct Sent {
    arrival: Nanos,
    departure: Nanos,
    packet: Packet,
}

/// Offers three times the limit for the time of 20,000 full packets, and returns that time too.
fn overload(rng: &mut Rng, flags: u16, bits_per_second: u64) -> (Limit, Nanos, Vec<Sent>) {
    let mut maps = MemoryPlatform::default();
    maps.set_config(Config {
        unknown_sender: NodeId::LOCAL,
        flags,
        ..Config::default()
    });
    let limit = Limit::new(bits_per_second, 15 * MILLISECOND, Nanos::MAX);
    maps.set_limit(FlowId::new(NodeId::LOCAL, Direction::Up), limit);
    let (start, span) = (10 * SECOND, (20_000 * limit.cost(1500)).max(10 * SECOND));
    let (connections, smallest) = (rng.u32(1..200), rng.u32(60..1400));
    let (mut now, mut sent) = (start, Vec::new());
    while now < start + span {
        let packet = Packet {
            source: IpAddr::from([10, 0, 0, 2]).into(),
            destination: IpAddr::from([198, 51, 100, 1]).into(),
            ports: rng.u32(..connections) << 16,
            bytes: if rng.bool() { smallest } else { 1500 },
            segments: 1,
            protocol: UDP,
            ecn_capable: rng.bool(),
        };
        if let Verdict::Send(treatment) = decide(&mut maps, Ok(&packet), now, 0) {
            sent.push(Sent {
                arrival: now,
                departure: treatment.departure.unwrap_or(now),
                packet,
            });
        }
        now += rng.u64(..2 * limit.cost(packet.bytes) / 3);
    }
    (limit, span, sent)
}

#[test]
fn any_overload_gets_its_limit_a_bounded_wait_and_no_reordering() {
    let mut rng = Rng::with_seed(1);
    for flags in [0, Config::POLICE] {
        for bits_per_second in [100_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000] {
            let (limit, span, sent) = overload(&mut rng, flags, bits_per_second);
            let bits: f64 = sent
                .iter()
                .map(|sent| 8.0 * f64::from(sent.packet.bytes))
                .sum();
            let share = bits / (span as f64 / SECOND as f64) / bits_per_second as f64;
            assert!(
                (0.98..1.02).contains(&share),
                "{share} of {bits_per_second} with flags {flags}"
            );

            let mut last_departures = BTreeMap::new();
            let mut reordered = 0;
            for sent in &sent {
                assert!(sent.departure - sent.arrival <= limit.ceiling());
                reordered += usize::from(
                    last_departures.insert(sent.packet.ports, sent.departure)
                        > Some(sent.departure),
                );
            }
            // Only a connection that moves between two slots of the table can overtake itself.
            assert!(
                reordered * 1000 < sent.len(),
                "{reordered} of {}",
                sent.len()
            );
        }
    }
}

#[test]
fn the_short_cut_for_unlimited_packets_does_what_the_long_way_does() {
    let (mut rng, mut taken) = (Rng::with_seed(7), 0);
    let (mut short, mut long) = (MemoryPlatform::default(), MemoryPlatform::default());
    let flow = FlowId::new(NodeId::LOCAL, Direction::Up);
    for now in (0..5_000).map(|step| 10 * SECOND + step * MILLISECOND) {
        let flags = [0, Config::POLICE, Config::OBSERVE, Config::TIME_RADIO][rng.usize(..4)];
        let limit = Limit::new(1_000_000, 15 * MILLISECOND, now + rng.u64(..2));
        for maps in [&mut short, &mut long] {
            maps.set_config(Config {
                unknown_sender: NodeId::LOCAL,
                flags,
                ..Config::default()
            });
            maps.set_limit(flow, limit);
        }
        let packet = Packet {
            source: IpAddr::from([10, 0, 0, 2]).into(),
            destination: IpAddr::from([198, 51, 100, 1]).into(),
            bytes: rng.u32(60..3000),
            segments: rng.u32(1..3),
            protocol: UDP,
            ..Packet::default()
        };
        let requested = [0, now + MILLISECOND, now + 99 * SECOND][rng.usize(..3)];
        let freely = pass_freely(&mut short, flow, &packet, now, requested);
        taken += usize::from(freely.is_some());
        let the_long_way = |maps| decide(maps, Ok(&packet), now, requested);
        let verdict = freely.map_or_else(|| the_long_way(&mut short), Verdict::Send);
        assert_eq!(verdict, decide(&mut long, Ok(&packet), now, requested));
        assert_eq!(short.flow_state(flow), long.flow_state(flow));
    }
    assert!((1_000..1_500).contains(&taken), "{taken}");
}
