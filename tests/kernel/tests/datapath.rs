//! Crafted packets through the loaded programs.

use std::{thread::sleep, time::Duration};

use meshpace::datapath::{EGRESS, MONITOR, TC_INGRESS, now};
use meshpace_common::{
    MILLISECOND, SECOND,
    maps::{Config, Direction, FlowId, Limit, NodeId},
    packet::TCP,
};
use meshpace_core::Platform;
use meshpace_kernel_tests::{
    bench::{Bench, DOWN, Skb, UP},
    frame::{Frame, ethernet},
};

const VOICE: u32 = 262;
/// 1,500 bytes take 100 ms, far longer than a test takes to send them.
const SLOW: u64 = 120_000;
const FULL_PACKET: u64 = 100 * MILLISECOND;

fn both_families() -> [Frame; 2] {
    [
        Frame::udp("10.1.0.7", "198.51.100.1"),
        Frame::udp("fd01::7", "2001:db8::1"),
    ]
}

fn v4() -> Frame {
    both_families()[0].clone()
}

fn slow(flags: u16) -> Bench {
    let mut bench = Bench::new(flags);
    bench.limit(SLOW);
    bench
}

/// The time between two departures, to the microsecond.
fn gap(bench: &mut Bench, first: &[u8], skb: Skb) -> u64 {
    let leaves = bench.run(EGRESS, first, skb).skb.tstamp;
    (bench.send(&v4().bytes()).skb.tstamp - leaves) / 1000 * 1000
}

#[test]
#[ignore = "needs root"]
fn a_nodes_packets_share_one_bucket_whatever_their_family_or_tags() {
    for frame in both_families() {
        for vlan_tags in 0..=2 {
            let mut bench = slow(0);
            bench.send(&v4().bytes());
            assert_eq!(
                gap(
                    &mut bench,
                    &Frame {
                        vlan_tags,
                        ..frame.clone()
                    }
                    .bytes(),
                    Skb::default()
                ),
                FULL_PACKET
            );
            assert_eq!(bench.0.flow_state(UP).sent_bytes, 4500);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_gso_packet_pays_for_every_segment_and_header() {
    for (frame, headers) in both_families().into_iter().zip([52, 72]) {
        let mut bench = slow(0);
        bench.send(&v4().bytes());
        let gso_size = 750 - headers;
        let gso = Frame {
            protocol: TCP,
            ip_bytes: (headers + 4 * gso_size) as usize,
            ..frame
        };
        assert_eq!(
            gap(
                &mut bench,
                &gso.bytes(),
                Skb {
                    gso_size,
                    ..Skb::default()
                }
            ),
            2 * FULL_PACKET
        );
        assert_eq!(bench.0.flow_state(UP).sent_packets, 6);
    }
}

#[test]
#[ignore = "needs root"]
fn an_expired_limit_holds_nothing_back() {
    let mut bench = Bench::new(0);
    bench.0.set_limit(UP, Limit::new(SLOW, 0, now()));
    for _ in 0..50 {
        let outcome = bench.send(&v4().bytes());
        assert!(!outcome.dropped && outcome.skb.tstamp <= now());
    }
}

#[test]
#[ignore = "needs root"]
fn a_flood_is_cut_short_and_others_get_past_it() {
    let mut bench = slow(0);
    let admitted = (0..50)
        .filter(|_| !bench.send(&v4().bytes()).dropped)
        .count() as u64;
    assert!(
        (6..=8).contains(&admitted),
        "half of a 1.2 s queue, not {admitted} packets"
    );
    assert_eq!(bench.0.flow_state(UP).dropped_packets, 50 - admitted);

    let debt = bench.0.flow_state(UP).paid_until;
    let ping = bench.send(
        &Frame {
            ports: (1, 2),
            ip_bytes: 150,
            ..v4()
        }
        .bytes(),
    );
    assert!(!ping.dropped && ping.skb.tstamp <= now());
    assert_eq!(
        (bench.0.flow_state(UP).paid_until - debt) / MILLISECOND,
        10,
        "and is charged"
    );

    let newcomer = bench.send(
        &Frame {
            ports: (3, 4),
            ..v4()
        }
        .bytes(),
    );
    assert!(!newcomer.dropped && newcomer.skb.tstamp > debt);
}

#[test]
#[ignore = "needs root"]
fn a_standing_queue_marks_where_it_can_and_drops_elsewhere() {
    for frame in both_families() {
        for ecn_capable in [true, false] {
            let mut bench = slow(0);
            let bytes = Frame {
                ecn_capable,
                ..frame.clone()
            }
            .bytes();
            // Four packets stay in the queue for longer than CoDel's interval of 800 ms.
            let outcomes: Vec<_> = (0..14)
                .map(|index| {
                    sleep(Duration::from_nanos(if index < 4 {
                        0
                    } else {
                        FULL_PACKET
                    }));
                    bench.send(&bytes)
                })
                .collect();
            let ecn_bits = if frame.source.is_ipv4() { 0x03 } else { 0x30 };
            let marked = outcomes
                .iter()
                .filter(|outcome| outcome.frame[15] & ecn_bits == ecn_bits)
                .count();
            let dropped = outcomes.iter().filter(|outcome| outcome.dropped).count();
            assert_eq!((marked, dropped), if ecn_capable { (1, 0) } else { (0, 1) });
        }
    }
}

#[test]
#[ignore = "needs root"]
fn control_packets_go_first_up_to_their_cap() {
    let mut bench = slow(0);
    (0..5).for_each(|_| drop(bench.send(&v4().bytes())));
    let babel = Frame {
        ports: (6696, 6696),
        ip_bytes: 1000,
        ..v4()
    }
    .bytes();
    let solicitation = Frame {
        protocol: 58,
        ports: (135 << 8, 0),
        ip_bytes: 72,
        ..Frame::udp("fe80::1", "ff02::1")
    };
    for frame in [
        &ethernet(0, 0x0806, &[0; 28]),
        &solicitation.bytes(),
        &babel,
    ] {
        let outcome = bench.send(frame);
        assert!(!outcome.dropped && outcome.skb.priority == VOICE && outcome.skb.tstamp <= now());
    }
    let expedited = (0..100)
        .filter(|_| bench.send(&babel).skb.priority == VOICE)
        .count() as u64;
    assert!(
        (30..=34).contains(&expedited),
        "a second's 32 kB, not {expedited} kB"
    );
    assert_eq!(
        bench.0.interface_totals().control_overflow_packets,
        100 - expedited
    );
}

#[test]
#[ignore = "needs root"]
fn unknown_and_truncated_frames_pass_and_are_counted() {
    let mut bench = slow(0);
    assert!(!bench.send(&ethernet(0, 0x88b5, &[0; 100])).dropped);
    // Tagged, as some kernels refuse to test-run a cut IP header that they can see.
    assert!(
        !bench
            .send(
                &Frame {
                    vlan_tags: 1,
                    ..v4()
                }
                .bytes()[..30]
            )
            .dropped
    );
    let totals = bench.0.interface_totals();
    assert_eq!((totals.unknown_packets, totals.truncated_packets), (1, 1));
}

#[test]
#[ignore = "needs root"]
fn a_made_up_source_is_charged_to_this_node() {
    let mut bench = Bench::new(0);
    bench.send(&Frame::udp("203.0.113.9", "198.51.100.1").bytes());
    assert_eq!(
        bench
            .0
            .flow_state(FlowId::new(NodeId::LOCAL, Direction::Up))
            .sent_bytes,
        1500
    );
}

#[test]
#[ignore = "needs root"]
fn a_sockets_pacing_stays_and_a_wall_clock_time_goes() {
    let mut bench = Bench::new(0);
    let mut departure = |tstamp| {
        bench
            .run(
                EGRESS,
                &v4().bytes(),
                Skb {
                    tstamp,
                    ..Skb::default()
                },
            )
            .skb
            .tstamp
    };
    let soon = now() + 500 * MILLISECOND;
    assert_eq!(departure(soon), soon);
    assert!(departure(1_800_000_000 * SECOND) <= now());
}

#[test]
#[ignore = "needs root"]
fn policing_drops_past_a_burst_and_sets_no_time() {
    let mut bench = slow(Config::POLICE);
    let outcomes: Vec<_> = (0..50).map(|_| bench.send(&v4().bytes())).collect();
    assert!(outcomes.iter().all(|outcome| outcome.skb.tstamp == 0));
    assert_eq!(
        outcomes.iter().filter(|outcome| !outcome.dropped).count(),
        13
    );
}

#[test]
#[ignore = "needs root"]
fn observing_counts_and_touches_nothing() {
    let mut bench = slow(Config::OBSERVE | Config::TIME_RADIO);
    for frame in [
        v4().bytes(),
        Frame {
            ports: (6696, 6696),
            ..v4()
        }
        .bytes(),
    ]
    .iter()
    .cycle()
    .take(50)
    {
        let outcome = bench.send(frame);
        assert!(!outcome.dropped && outcome.skb == Skb::default() && outcome.frame == *frame);
    }
    assert_eq!(bench.0.flow_state(UP).sent_packets, 50);
}

#[test]
#[ignore = "needs root"]
fn both_ingress_programs_count_by_direction() {
    const XDP_PASS: u32 = 2;
    let mut bench = Bench::new(0);
    for up in both_families() {
        let down = Frame {
            source: up.destination,
            destination: up.source,
            ip_bytes: 100,
            ..up.clone()
        };
        for frame in [up.bytes(), down.bytes()] {
            assert_eq!(bench.run_xdp(&frame), XDP_PASS);
            assert!(!bench.run(TC_INGRESS, &frame, Skb::default()).dropped);
        }
    }
    assert_eq!(
        [UP, DOWN].map(|flow| bench.0.flow_state(flow).received_bytes),
        [6000, 400]
    );
}

#[test]
#[ignore = "needs root"]
fn the_monitor_times_stamped_frames_and_a_firewalls_mark_stays() {
    let mut bench = Bench::new(Config::TIME_RADIO);
    bench.0.classifier(MONITOR).unwrap();
    let foreign = Skb {
        mark: 7,
        ..Skb::default()
    };
    assert_eq!(bench.run(EGRESS, &v4().bytes(), foreign).skb.mark, 7);
    bench.run(MONITOR, &[0; 64], foreign);

    let mark = bench.send(&v4().bytes()).skb.mark;
    for _ in 0..2 {
        sleep(Duration::from_millis(100));
        bench.run(
            MONITOR,
            &[0; 64],
            Skb {
                mark,
                ..Skb::default()
            },
        );
    }
    let radio = bench.0.radio_state();
    assert_eq!(
        (
            radio.frames,
            radio.busy / FULL_PACKET,
            radio.waited / FULL_PACKET
        ),
        (2, 2, 1)
    );
}

#[test]
#[ignore = "needs root"]
fn a_call_passes_a_download_in_the_same_tunnel() {
    const IPIP: u8 = 4;
    let tunnelled = |port| {
        let inner = Frame {
            ports: (port, 5001),
            ip_bytes: 1480,
            ..Frame::udp("192.168.1.2", "203.0.113.1")
        };
        let mut bytes = Frame {
            protocol: IPIP,
            ..v4()
        }
        .bytes();
        bytes[14 + 20..].copy_from_slice(&inner.bytes()[14..]);
        bytes
    };
    let mut bench = slow(0);
    for port in [1, 1, 2] {
        bench.send(&tunnelled(port));
    }
    // By now the call's first packet has left, and its next is due.
    sleep(Duration::from_nanos(5 * FULL_PACKET / 2));
    let download = (0..6).map(|_| bench.send(&tunnelled(1)).skb.tstamp).max();
    assert!(download > Some(now() + 3 * FULL_PACKET));
    let call = bench.send(&tunnelled(2));
    assert!(!call.dropped && call.skb.tstamp <= now());
}
