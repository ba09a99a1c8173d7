//! How a limit is shared among clients and connections, in virtual time.

use std::net::IpAddr;

use fastrand::Rng;
use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    egress::{Inside, Verdict, decide_looking_inside},
    maps::{Config, Direction, FlowId, Limit, NodeId},
    packet::{Packet, UDP},
};
use meshpace_core::{MemoryPlatform, Platform};

const LIMITS: [u64; 3] = [500_000, 2_000_000, 20_000_000];

/// A sender that does not slow down.
#[derive(Clone, Copy)]
struct Source {
    client: u8,
    port: u32,
    inside: Inside,
    /// What it offers, as a part of the limit.
    load: f64,
    bytes: u32,
    /// Packets that it sends at once.
    burst: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct Fate {
    /// What it got, as a part of the limit.
    share: f64,
    lost: u32,
    longest_wait: Nanos,
}

fn floods(client: u8, count: u32) -> impl Iterator<Item = Source> {
    (1..=count).map(move |port| Source {
        client,
        port,
        inside: Inside::default(),
        load: 1.5 / f64::from(count),
        bytes: 1500,
        burst: 1,
    })
}

fn call(load: f64, bytes: u32, burst: u32) -> Source {
    Source {
        client: 1,
        port: 0,
        inside: Inside::default(),
        load,
        bytes,
        burst,
    }
}

/// A gateway that limits one node's downloads.
fn gateway(flags: u16, bits_per_second: u64) -> (MemoryPlatform, Limit) {
    let mut maps = MemoryPlatform::default();
    maps.set_config(Config {
        flags,
        ..Config::default()
    });
    let limit = Limit::new(bits_per_second, 15 * MILLISECOND, Nanos::MAX);
    maps.set_owner("10.1.0.0/24".parse().unwrap(), Some(NodeId(5)));
    maps.set_limit(FlowId::new(NodeId(5), Direction::Down), limit);
    (maps, limit)
}

fn packet_of(source: &Source) -> Packet {
    Packet {
        source: IpAddr::from([198, 51, 100, 1]).into(),
        destination: IpAddr::from([10, 1, 0, source.client]).into(),
        ports: source.port << 16,
        bytes: source.bytes,
        segments: 1,
        protocol: UDP,
        ecn_capable: false,
    }
}

/// When a source's packet leaves, unless it is dropped.
fn departure(maps: &mut MemoryPlatform, source: &Source, now: Nanos) -> Option<Nanos> {
    match decide_looking_inside(maps, Ok(&packet_of(source)), || source.inside, now, 0) {
        Verdict::Send(treatment) => Some(treatment.departure.unwrap_or(now)),
        Verdict::Drop => None,
    }
}

/// Runs downloads to one node, and judges the time after the first fifth.
fn run(flags: u16, bits_per_second: u64, sources: &[Source]) -> Vec<Fate> {
    let ((mut maps, limit), mut rng) = (gateway(flags, bits_per_second), Rng::with_seed(1));
    let span = (2000 * limit.cost(1500)).max(8 * SECOND);
    let judged = 10 * SECOND + span / 4;
    let mut next: Vec<_> = (sources.iter().map(|_| 10 * SECOND + rng.u64(..SECOND / 10))).collect();
    let mut fates = vec![Fate::default(); sources.len()];
    loop {
        let (index, &now) = next.iter().enumerate().min_by_key(|(_, at)| **at).unwrap();
        if now >= judged + span {
            let total: f64 = fates.iter().map(|fate| fate.share).sum();
            assert!((0.98..1.02).contains(&total), "{total} of the limit");
            return fates;
        }
        let (source, fate) = (sources[index], &mut fates[index]);
        let cost = limit.cost(source.bytes) as f64;
        for _ in 0..source.burst {
            match departure(&mut maps, &source, now) {
                _ if now < judged => {}
                None => fate.lost += 1,
                Some(at) => {
                    fate.longest_wait = fate.longest_wait.max(at - now);
                    fate.share += cost / span as f64;
                }
            }
        }
        let gap = cost * f64::from(source.burst) / source.load;
        next[index] += (gap * (0.9 + 0.2 * rng.f64())) as Nanos;
    }
}

fn assert_untouched(flags: u16, limit: u64, call: Source, others: impl Iterator<Item = Source>) {
    let sources: Vec<_> = [call].into_iter().chain(others).collect();
    let fate = run(flags, limit, &sources)[0];
    assert!(
        fate.share > 0.0 && (fate.lost, fate.longest_wait) == (0, 0),
        "{fate:?} for {} bytes under {limit} with flags {flags}, one of {}",
        call.bytes,
        sources.len()
    );
}

#[test]
fn a_connection_under_its_share_neither_waits_nor_loses_whatever_its_packets() {
    for (flags, limit) in [0, Config::POLICE].into_iter().flat_map(with_each_limit) {
        for (bytes, burst) in [(200, 1), (600, 1), (1128, 1), (1500, 1), (400, 2)] {
            for (others, load) in [(1, 0.4), (4, 0.15), (12, 0.05)] {
                assert_untouched(flags, limit, call(load, bytes, burst), floods(1, others));
            }
        }
    }
}

#[test]
fn a_connection_that_is_alone_never_bursts() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let (mut maps, limit) = gateway(0, rng.u64(50_000..1_000_000));
        let (cost, source) = (limit.cost(1500), call(1.0, 1500, 1));
        let (mut now, mut last) = (10 * SECOND, 0);
        for _ in 0..1000 {
            now += rng.u64(..3 * cost);
            if let Some(at) = departure(&mut maps, &source, now) {
                // The shaper's own credit is 4 ms.
                assert!(at + 4 * MILLISECOND >= last + cost, "seed {seed}");
                last = at;
            }
        }
    }
}

#[test]
fn a_light_connection_overtakes_even_a_single_packet_of_another() {
    let (mut maps, limit) = gateway(0, 500_000);
    let (light, other) = (call(0.1, 1200, 1), floods(1, 1).next().unwrap());
    for round in 0..10 {
        let now = 10 * SECOND + round * 10 * limit.cost(1500);
        assert_eq!(departure(&mut maps, &other, now), Some(now));
        let at = departure(&mut maps, &light, now);
        assert_eq!(at == Some(now), round > 0, "round {round}");
    }
}

#[test]
fn one_inside_a_tunnel_neither_waits_nor_loses() {
    let tunnelled = floods(1, 4).map(|source| Source {
        port: 0,
        inside: Inside {
            connection: source.port,
            receiver: 0,
        },
        ..source
    });
    assert_untouched(0, 2_000_000, call(0.15, 1200, 1), tunnelled);
}

#[test]
fn many_light_connections_take_nothing_from_a_calls_share() {
    let light = (100..130).map(|port| Source {
        port,
        ..call(0.002, 100, 1)
    });
    assert_untouched(0, 2_000_000, call(0.15, 1200, 1), floods(1, 4).chain(light));
}

#[test]
fn a_client_with_sixteen_connections_gets_no_more_than_one_with_one() {
    let on_batman_adv = |source: Source| Source {
        client: 1,
        port: source.port + 100 * u32::from(source.client),
        inside: Inside {
            connection: 0,
            receiver: source.client.into(),
        },
        ..source
    };
    for (flags, limit) in [0, Config::POLICE].into_iter().flat_map(with_each_limit) {
        let routed: Vec<_> = floods(1, 1).chain(floods(2, 16)).collect();
        for sources in [routed.iter().copied().map(on_batman_adv).collect(), routed] {
            let one = run(flags, limit, &sources)[0].share;
            let ratio = (1.0 - one) / one;
            assert!((1.0 / 1.3..1.3).contains(&ratio), "{ratio} under {limit}");
        }
    }
}

fn with_each_limit(flags: u16) -> [(u16, u64); 3] {
    LIMITS.map(|limit| (flags, limit))
}
