//! The lanes' decisions in virtual time.

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    lanes::{self, Class, Lane, LaneConfig, Offer, Steering, Tariff, acks},
    link::LinkId,
    maps::{Config, Direction, FlowId, NodeId},
    packet::{Address, Packet, TCP, UDP},
    tcp::Segment,
};
use meshpace_core::{MemoryPlatform, Platform};

const START: Nanos = 100 * SECOND;
/// A link of 8 Mbit/s.
const TARIFF: Tariff = Tariff {
    byte_time: 1000,
    frame_time: 200_000,
    closed_lanes: 0,
};
const LANES: LaneConfig = LaneConfig {
    expires: Nanos::MAX,
    flags: LaneConfig::STEER | LaneConfig::THIN,
};

struct Radio(MemoryPlatform);

impl Radio {
    fn new() -> Self {
        let mut maps = MemoryPlatform::default();
        maps.set_config(Config {
            unknown_sender: NodeId::LOCAL,
            ..Config::default()
        });
        maps.set_tariff(LinkId::OTHERS, TARIFF);
        Self(maps)
    }

    fn offer(
        &mut self,
        now: Nanos,
        packet: &Packet,
        segment: Option<&Segment>,
        class: Class,
    ) -> Steering {
        lanes::steer(
            &mut self.0,
            &LANES,
            Offer {
                packet,
                segment,
                class,
            },
            || 1,
            now,
        )
        .unwrap_or_default()
    }

    fn lane(&mut self, now: Nanos, port: u32, bytes: u32, class: Class) -> Lane {
        let usual = if let Class::Fast(lane) = class {
            lane
        } else {
            Lane::BestEffort
        };
        self.offer(now, &packet(UDP, port, bytes), None, class)
            .lane
            .unwrap_or(usual)
    }
}

fn packet(protocol: u8, ports: u32, bytes: u32) -> Packet {
    let (source, destination) = (Address([0, 0, 0xffff, 1]), Address([0, 0, 0xffff, 2]));
    Packet {
        source,
        destination,
        ports,
        bytes,
        segments: 1,
        protocol,
        ..Packet::default()
    }
}

#[test]
fn no_crowd_or_marked_flood_takes_more_than_the_caps_or_pushes_a_call_out() {
    for seed in 0..12 {
        let (mut radio, mut rng) = (Radio::new(), fastrand::Rng::with_seed(seed));
        let class = [
            Class::Unset,
            Class::Fast(Lane::Voice),
            Class::Fast(Lane::Video),
        ][seed as usize % 3];
        let connections = [1, 30, 1000, 60_000][seed as usize % 4];
        let mut airtime = [0; 3];
        for tick in 0..60_000 {
            let now = START + tick * MILLISECOND / 2;
            if tick % 40 == 0 {
                assert_eq!(
                    radio.lane(now, 9, 200, Class::Unset),
                    Lane::Voice,
                    "seed {seed}, {tick}"
                );
            }
            if now > START + 2 * SECOND {
                let (port, bytes) = (rng.u32(1..=connections) << 16, rng.u32(60..600));
                let lane = radio.lane(now, port, bytes, class);
                airtime[lane as usize] += Nanos::from(bytes * TARIFF.byte_time);
            }
        }
        for lane in Lane::FAST {
            assert!(
                airtime[lane as usize] <= 28 * SECOND / lane.parts() + lane.burst(),
                "seed {seed}: {airtime:?}"
            );
        }
    }
}

#[test]
fn a_busy_connection_only_steps_down_and_then_waits_for_its_earlier_packets() {
    for seed in 0..50 {
        let (mut radio, mut rng) = (Radio::new(), fastrand::Rng::with_seed(seed));
        let (longest_gap, mut now, mut last) = (rng.u64(1..60) * MILLISECOND, START, Lane::Video);
        for _ in 0..3000 {
            now += rng.u64(..longest_gap);
            let steering = radio.offer(now, &packet(UDP, 1, 1500), None, Class::Unset);
            let lane = steering.lane.unwrap_or_default();
            assert!(lane <= last, "seed {seed}");
            assert!(steering.not_before <= now + 100 * MILLISECOND);
            if lane < last && longest_gap <= 2 * MILLISECOND {
                assert!(steering.not_before > now, "seed {seed}");
            }
            last = lane;
        }
    }
}

#[test]
fn bulk_and_its_acks_leave_the_lanes_only_where_the_policy_bars_them() {
    let (video, voice) = (Some(Lane::Video), Some(Lane::Voice));
    for (flags, expected) in [
        (0, [video, voice]),
        (LaneConfig::NO_BULK, [None, voice]),
        (LaneConfig::NO_BULK_ACKS, [video, None]),
    ] {
        let (mut radio, flags) = (Radio::new(), LANES.flags | flags);
        let lanes = [0, 1, 2, 3].map(|step| {
            let ack = Segment {
                acknowledged: 3000 * step,
                acknowledges: true,
                plain_ack: true,
                ..Segment::default()
            };
            let now = START + Nanos::from(step) * SECOND / 2;
            [
                (packet(UDP, 1, 1500), None),
                (packet(TCP, 2, 52), Some(&ack)),
            ]
            .map(|(packet, segment)| {
                let offer = Offer {
                    packet: &packet,
                    segment,
                    class: Class::Unset,
                };
                let config = LaneConfig { flags, ..LANES };
                let steering = lanes::steer(&mut radio.0, &config, offer, || 1, now);
                steering.unwrap().lane
            })
        });
        assert_eq!((lanes[0], lanes[3]), ([video, voice], expected));
    }
}

#[test]
fn a_connection_that_has_rested_is_new_again() {
    let mut radio = Radio::new();
    let lanes: Vec<_> = (0..400)
        .map(|n| radio.lane(START + n * MILLISECOND, 1, 1500, Class::Unset))
        .collect();
    assert_eq!((lanes[0], lanes[399]), (Lane::Video, Lane::BestEffort));
    assert_eq!(
        radio.lane(START + SECOND, 1, 1500, Class::Unset),
        Lane::BestEffort
    );
    assert_eq!(
        radio.lane(START + 7 * SECOND, 1, 1500, Class::Unset),
        Lane::Video
    );
}

#[test]
fn the_last_acknowledgement_of_a_burst_always_passes() {
    for seed in 0..50 {
        let (mut radio, mut rng) = (Radio::new(), fastrand::Rng::with_seed(seed));
        let (data, ack) = (
            packet(TCP, 443 << 16 | 5000, 1500),
            packet(TCP, 5000 << 16 | 443, 52),
        );
        // Close to where the numbers wrap.
        let (mut next, mut now, mut thinned) = (u32::MAX - rng.u32(..2_000_000), START, 0);
        for _ in 0..300 {
            now += rng.u64(..8 * MILLISECOND);
            let (first, segments) = (next, rng.u32(1..40));
            for _ in 0..segments {
                let segment = Segment {
                    sequence: next,
                    payload: 1448,
                    ..Segment::default()
                };
                acks::arrive(&mut radio.0, &data, &segment);
                next = segment.end();
            }
            let mut passed = 0;
            for covered in (1..=segments).filter(|n| n % 2 == 0 || *n == segments) {
                let acknowledged = first.wrapping_add(covered * 1448);
                let segment = Segment {
                    acknowledged,
                    acknowledges: true,
                    plain_ack: true,
                    ..Segment::default()
                };
                if radio
                    .offer(now, &ack, Some(&segment), Class::Unset)
                    .redundant
                {
                    thinned += 1;
                } else {
                    assert!(covered - passed <= 13, "seed {seed}");
                    passed = covered;
                }
            }
            assert_eq!(passed, segments, "seed {seed}");
        }
        assert!(thinned > 1500, "seed {seed}: {thinned}");
    }
}

#[test]
fn only_data_that_is_sent_again_after_a_silence_counts_as_a_timeout() {
    let mut radio = Radio::new();
    let sends = [
        (0, 0, 1448),
        (1, 1448, 1448),
        (2, 0, 1448),
        (900, 2896, 1448),
        (1900, 4343, 1),
        (2900, 2896, 1448),
    ];
    let timeouts = sends.map(|(ms, sequence, payload)| {
        let segment = Segment {
            sequence,
            payload,
            acknowledges: true,
            ..Segment::default()
        };
        radio.offer(
            START + ms * MILLISECOND,
            &packet(TCP, 1, payload + 52),
            Some(&segment),
            Class::Unset,
        );
        radio
            .0
            .flow_state(FlowId::new(NodeId::LOCAL, Direction::Up))
            .timeouts
    });
    assert_eq!(timeouts, [0, 0, 0, 0, 0, 1]);
}
