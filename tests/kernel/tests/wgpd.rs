//! wGPD's program in the kernel, on crafted packets.

use meshpace::{datapath::now, wgpd::WGPD};
use meshpace_common::{
    MILLISECOND, SECOND,
    maps::{Limit, NodeId},
    packet::TCP,
    wgpd::{Class, MULTICAST, Schedule},
};
use meshpace_core::{Platform, WgpdPlatform};
use meshpace_kernel_tests::{
    bench::{Bench, Outcome, Skb},
    frame::Frame,
};

/// A full packet takes 100 ms.
const SLOW: u64 = 120_000;
const FAST: u64 = 1_000_000_000;

fn limit(bits_per_second: u64) -> Limit {
    Limit::new(bits_per_second, 15 * MILLISECOND, now() + 60 * SECOND)
}

fn schedule(service: u64, admission: u64) -> Schedule {
    Schedule {
        service: limit(service)
            .with_room(10)
            .with_room(if service == FAST { 9999 } else { 0 }),
        admission: limit(admission),
        ..Schedule::default()
    }
}

fn bench(schedule: Schedule) -> Bench {
    let mut bench = Bench::new(0);
    bench
        .0
        .set_owner("10.2.0.0/24".parse().unwrap(), Some(NodeId::LOCAL));
    bench.0.set_schedule(NodeId::OUTSIDE, schedule);
    bench
}

fn own() -> Frame {
    Frame::udp("10.2.0.1", "198.51.100.1")
}

fn relayed() -> Frame {
    Frame::udp("10.1.0.7", "198.51.100.1")
}

/// What passes of twenty such packets.
fn burst(bench: &mut Bench, frame: &[u8]) -> Vec<Outcome> {
    let outcomes = (0..20).map(|_| bench.run(WGPD, frame, Skb::default()));
    outcomes.filter(|outcome| !outcome.dropped).collect()
}

#[test]
#[ignore = "needs root"]
fn a_destinations_queue_paces_then_overflows_and_can_start_afresh() {
    let bench = &mut bench(schedule(SLOW, FAST));
    let sent = burst(bench, &relayed().bytes());
    assert_eq!(
        (sent.len(), bench.0.queue_state(NodeId::OUTSIDE).overflowed),
        (11, 9)
    );
    assert_eq!((sent[5].skb.tstamp - sent[4].skb.tstamp) / MILLISECOND, 100);
    let elsewhere = Frame::udp("198.51.100.1", "10.1.0.7").bytes();
    assert_eq!(burst(bench, &elsewhere).len(), 20);

    let afresh = Schedule {
        epoch: 1,
        urgent: 1,
        ..schedule(SLOW, FAST)
    };
    bench.0.set_schedule(NodeId::OUTSIDE, afresh);
    let first = &burst(bench, &relayed().bytes())[0];
    assert!(first.skb.tstamp <= now());
    assert_eq!(first.skb.priority, 256 + 5);
}

#[test]
#[ignore = "needs root"]
fn own_udp_is_dropped_at_entry_and_own_tcp_waits() {
    let admitted = |frame: Frame| burst(&mut bench(schedule(FAST, SLOW)), &frame.bytes());
    assert_eq!(admitted(own()).len(), 2);
    assert_eq!(admitted(relayed()).len(), 20);
    let tcp = admitted(Frame {
        protocol: TCP,
        ..own()
    });
    assert_eq!((tcp[5].skb.tstamp - tcp[4].skb.tstamp) / MILLISECOND, 100);

    let mut expired = schedule(SLOW, SLOW);
    expired.service.expires = now();
    assert_eq!(burst(&mut bench(expired), &own().bytes()).len(), 20);
}

#[test]
#[ignore = "needs root"]
fn classes_are_found_by_port_dscp_and_address() {
    let inelastic = Class {
        inelastic: 1,
        inverse_weight: 256,
        ..Class::default()
    };
    let address = |last| Class {
        address: [0, 0, 0xffff, last],
        address_mask: [!0; 4],
        ..inelastic
    };
    let mut packet = own().bytes();
    packet[15] = 18 << 2;
    for (class, admitted) in [
        (
            Class {
                port: 5001,
                ..inelastic
            },
            20,
        ),
        (
            Class {
                port: 5002,
                ..inelastic
            },
            2,
        ),
        (
            Class {
                dscp: 18 + 1,
                ..inelastic
            },
            20,
        ),
        (
            Class {
                dscp: 1,
                ..inelastic
            },
            2,
        ),
        (address(0xc633_6401), 20),
        (address(0xc633_6402), 2),
        // Half a second of tokens at 20 packets a second, and what may wait 120 ms.
        (
            Class {
                inelastic: 0,
                minimum: limit(2 * SLOW),
                ..inelastic
            },
            13,
        ),
    ] {
        let bench = &mut bench(schedule(FAST, SLOW));
        bench.0.set_class(
            0,
            Class {
                port: 1,
                ..inelastic
            },
        );
        bench.0.set_class(1, class);
        assert_eq!(burst(bench, &packet).len(), admitted, "{class:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn multicast_has_a_queue_and_an_admission_of_its_own() {
    let bench = &mut bench(schedule(FAST, FAST));
    bench.0.set_schedule(MULTICAST, schedule(FAST, SLOW));
    let mut packet = Frame::udp("10.1.0.7", "239.0.0.1").bytes();
    packet[0] = 1;
    assert_eq!(burst(bench, &packet).len(), 2);
    assert_eq!(burst(bench, &own().bytes()[..200]).len(), 20);
}
