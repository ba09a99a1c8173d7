//! Crafted packets through the lanes of the loaded programs.

use meshpace::datapath::{EGRESS, TC_INGRESS, now};
use meshpace_common::{
    SECOND,
    lanes::{LaneConfig, Tariff},
    link::LinkId,
    maps::Config,
    packet::TCP,
};
use meshpace_core::Platform;
use meshpace_kernel_tests::{
    bench::{Bench, Skb, UP},
    frame::{Frame, ethernet},
};

const UNTOUCHED: u32 = 0;
const BEST_EFFORT: u32 = 256;
const VIDEO: u32 = 261;
const VOICE: u32 = 262;
const TIMESTAMP: [u8; 12] = [1, 1, 8, 10, 0, 0, 0, 7, 0, 0, 0, 9];

fn bench(flags: u16, byte_time: u32) -> Bench {
    let mut bench = Bench::new(flags);
    bench.0.set_lanes(LaneConfig {
        expires: now() + 60 * SECOND,
        flags: LaneConfig::STEER | LaneConfig::THIN,
    });
    bench.0.set_tariff(
        LinkId::OTHERS,
        Tariff {
            byte_time,
            frame_time: 0,
            closed_lanes: 0,
        },
    );
    bench
}

fn small(port: u16) -> Frame {
    Frame {
        ip_bytes: 200,
        ports: (port, 5060),
        ..Frame::udp("10.1.0.7", "192.0.2.1")
    }
}

/// Each way in which a frame reaches a radio.
fn wrappings() -> [fn(&Frame) -> Vec<u8>; 4] {
    fn batman(tags: usize, frame: &Frame) -> Vec<u8> {
        let header = [0x40, 15, 50, 0, 2, 0xba, 0, 0, 0, 1];
        ethernet(tags, 0x4305, &[&header[..], &frame.bytes()].concat())
    }
    [
        Frame::bytes,
        |frame| {
            Frame {
                vlan_tags: 2,
                ..frame.clone()
            }
            .bytes()
        },
        |frame| batman(0, frame),
        |frame| batman(1, frame),
    ]
}

#[test]
#[ignore = "needs root"]
fn a_call_is_voice_and_a_download_starts_as_video_in_any_wrapping_and_without_fq() {
    for flags in [0, Config::POLICE] {
        let mut bench = bench(flags, 1);
        for (port, wrap) in (1000..).zip(wrappings()) {
            assert_eq!(bench.send(&wrap(&small(port))).skb.priority, VOICE);
            let bulk = Frame {
                ports: (port, 443),
                ..Frame::udp("fd01::7", "2001:db8::1")
            };
            let mut lanes: Vec<_> = (0..600)
                .map(|_| bench.send(&wrap(&bulk)).skb.priority)
                .collect();
            assert_eq!(lanes[140], VIDEO);
            lanes.dedup();
            assert_eq!(lanes, [VIDEO, UNTOUCHED]);
        }
        assert!(bench.0.flow_state(UP).bulk_bytes >= 2 * 300 * 1500);
    }
}

#[test]
#[ignore = "needs root"]
fn an_observer_and_a_dead_daemon_change_nothing() {
    let mut observer = bench(Config::OBSERVE, 1);
    assert_eq!(observer.send(&small(1).bytes()).skb, Skb::default());
    let mut dead = bench(0, 1);
    dead.0.set_lanes(LaneConfig {
        expires: now(),
        flags: LaneConfig::STEER,
    });
    assert_eq!(dead.send(&small(1).bytes()).skb.priority, UNTOUCHED);
}

#[test]
#[ignore = "needs root"]
fn a_chosen_class_is_kept_until_it_floods_its_lane() {
    // A full packet takes 15 ms.
    let mut bench = bench(0, 10_000);
    let mut send = |frame: &Frame, priority, dscp: u8| {
        let mut bytes = frame.bytes();
        bytes[15] = dscp << 2;
        bench
            .run(
                EGRESS,
                &bytes,
                Skb {
                    priority,
                    ..Skb::default()
                },
            )
            .skb
            .priority
    };
    for (port, priority, dscp) in [
        (1, 257, 0),
        (2, 0x1_0002, 0),
        (3, 0, 8),
        (4, 0, 46),
        (5, 260, 0),
    ] {
        assert_eq!(send(&small(port), priority, dscp), priority);
    }
    let flood = Frame::udp("10.1.0.7", "192.0.2.1");
    let mut lanes: Vec<_> = (0..200).map(|_| send(&flood, 0, 46)).collect();
    lanes.dedup();
    assert_eq!(lanes, [UNTOUCHED, VIDEO, BEST_EFFORT]);
}

/// A segment with the given sequence or acknowledgement number, flags, window and options.
fn segment(
    wrap: fn(&Frame) -> Vec<u8>,
    frame: &Frame,
    number: u32,
    header: (u8, u16, [u8; 12]),
) -> Vec<u8> {
    let mut bytes = wrap(frame);
    let at = bytes.len() - frame.ip_bytes + 20;
    let field = if frame.ip_bytes > 52 { 4 } else { 8 };
    bytes[at + field..][..4].copy_from_slice(&number.to_be_bytes());
    bytes[at + 13] = header.0;
    bytes[at + 14..][..2].copy_from_slice(&header.1.to_be_bytes());
    bytes[at + 20..][..12].copy_from_slice(&header.2);
    bytes
}

#[test]
#[ignore = "needs root"]
fn only_plain_acknowledgements_that_are_not_the_last_are_dropped() {
    let plain = (0x10, 500, TIMESTAMP);
    let sack = (0x10, 500, [1, 1, 5, 10, 0, 0, 0, 1, 0, 0, 0, 2]);
    let unknown = (0x10, 500, [1, 1, 254, 10, 0, 0, 0, 1, 0, 0, 0, 2]);
    let (ece, fin, wider) = (
        (0x50, 500, TIMESTAMP),
        (0x11, 500, TIMESTAMP),
        (0x10, 501, TIMESTAMP),
    );
    let mut bench = bench(0, 1);
    let mut port = 40_000;
    for wrap in wrappings() {
        for header in [plain, sack, unknown, ece, fin, wider] {
            // The rule that at least one passes every 4 ms must not decide the outcome.
            let dropped = (0..100).find_map(|_| {
                port += 1;
                let data = Frame {
                    protocol: TCP,
                    ports: (443, port),
                    ..Frame::udp("192.0.2.1", "10.1.0.7")
                };
                let ack = Frame {
                    protocol: TCP,
                    ports: (port, 443),
                    ip_bytes: 52,
                    ..Frame::udp("10.1.0.7", "192.0.2.1")
                };
                bench.run(
                    TC_INGRESS,
                    &segment(wrap, &data, 1_012_000 - 1448, plain),
                    Skb::default(),
                );
                let began = now();
                let acks = [
                    (1, plain),
                    (1_000_000, plain),
                    (1_003_000, header),
                    (1_012_000, plain),
                ];
                let dropped = acks.map(|(number, header)| {
                    bench.send(&segment(wrap, &ack, number, header)).dropped
                });
                (now() < began + SECOND / 250).then_some(dropped)
            });
            assert_eq!(
                dropped,
                Some([false, false, header == plain, false]),
                "{header:?}"
            );
        }
    }
}

/// The verifier gives up at a million, and a router checks some ten thousand a second.
#[test]
#[ignore = "needs root"]
fn the_verifier_has_room_to_spare() {
    let mut bench = bench(0, 1);
    for name in [EGRESS, TC_INGRESS] {
        let info = bench.0.classifier(name).unwrap().info().unwrap();
        let checked = info.verified_instruction_count().unwrap();
        assert!(checked < 400_000, "{name}: {checked}");
    }
}
