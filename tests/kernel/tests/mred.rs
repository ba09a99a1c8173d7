//! Multirate RED on crafted packets.

use std::{thread::sleep, time::Duration};

use meshpace::datapath::{EGRESS, MONITOR, now};
use meshpace_common::{
    CONTROL_PORT, MILLISECOND, SECOND,
    link::LinkId,
    maps::Config,
    mred::{Price, Queue},
    packet::TCP,
    radio,
};
use meshpace_core::{LinkPlatform, Mac, Platform};
use meshpace_kernel_tests::{
    bench::{Bench, Skb, UP},
    frame::Frame,
};

const KAPPA: f64 = 0.05;
const BACKLOG: f64 = 20.0;
/// Each station's address, number and effective rate in Mbit/s.
const FAST: (Mac, LinkId, f64) = (Mac([2, 0, 0, 0, 0, 1]), LinkId(1), 22.4);
const SLOW: (Mac, LinkId, f64) = (Mac([2, 0, 0, 0, 0, 9]), LinkId(2), 5.08);

fn cell(flags: u16) -> Bench {
    let mut bench = Bench::new(Config::MRED | flags);
    for (mac, link, mbps) in [FAST, SLOW] {
        bench.0.set_link_id(mac, Some(link));
        let price = Price::new(KAPPA / mbps, now() + 60 * SECOND);
        bench.0.set_price(link, price);
    }
    bench.0.set_link_queue(Queue::sampled(BACKLOG));
    bench
}

fn upload() -> Frame {
    Frame::udp("10.1.0.7", "198.51.100.1")
}

fn to(station: Mac, frame: &Frame) -> Vec<u8> {
    let mut bytes = frame.bytes();
    bytes[..6].copy_from_slice(&station.0);
    bytes
}

fn dropped_share(bench: &mut Bench, frame: &[u8], skb: Skb, packets: u32) -> f64 {
    let drops = (0..packets).filter(|_| bench.run(EGRESS, frame, skb).dropped);
    drops.count() as f64 / f64::from(packets)
}

#[track_caller]
fn assert_near(measured: f64, expected: f64) {
    println!("measured {measured:.4}, expected {expected:.4}");
    assert!((measured / expected - 1.0).abs() < 0.05);
}

#[test]
#[ignore = "needs root"]
fn each_next_hop_loses_kappa_b_over_c() {
    let mut bench = cell(0);
    for (mac, _, mbps) in [FAST, SLOW] {
        let share = dropped_share(&mut bench, &to(mac, &upload()), Skb::default(), 2000);
        assert_near(share, KAPPA * BACKLOG / mbps);
    }
    let drops = [FAST, SLOW].map(|(_, link, _)| bench.0.link_state(link).dropped);
    assert_eq!(bench.0.flow_state(UP).dropped_packets, drops[0] + drops[1]);
}

#[test]
#[ignore = "needs root"]
fn an_ecn_capable_packet_is_marked_instead() {
    let mut bench = cell(0);
    let frame = Frame {
        ecn_capable: true,
        ..upload()
    };
    let outcomes: Vec<_> = (0..500).map(|_| bench.send(&to(SLOW.0, &frame))).collect();
    assert!(outcomes.iter().all(|outcome| !outcome.dropped));
    let marked = outcomes.iter().filter(|outcome| outcome.frame[15] & 3 == 3);
    assert_near(marked.count() as f64 / 500.0, KAPPA * BACKLOG / SLOW.2);
}

#[test]
#[ignore = "needs root"]
fn a_gso_packet_draws_as_many_signals_as_its_segments() {
    // Six segments of 500 bytes with their headers: as much as two full packets.
    let frame = Frame {
        protocol: TCP,
        ip_bytes: 52 + 6 * 448,
        ..upload()
    };
    let skb = Skb {
        gso_size: 448,
        ..Skb::default()
    };
    let share = dropped_share(&mut cell(0), &to(FAST.0, &frame), skb, 1000);
    assert_near(share, 2.0 * KAPPA * BACKLOG / FAST.2);
}

#[test]
#[ignore = "needs root"]
fn transmit_status_gives_the_backlog() {
    let mut bench = cell(0);
    bench.0.classifier(MONITOR).unwrap();
    bench.0.set_link_queue(Queue::default());
    // A radiotap header with a rate and transmit flags, then a data frame for the slow station.
    let radiotap = [0, 0, 12, 0, 4, 0x80, 0, 0, 12, 0, 0, 0];
    let status = [&radiotap[..], &[0x08, 0, 0, 0], &SLOW.0.0, &[0; 60]].concat();
    let (frame, mut drops) = (to(SLOW.0, &upload()), 0);
    let mut finished = vec![now(); BACKLOG as usize + 1];
    for count in 0..700 {
        sleep(Duration::from_millis(2));
        // Each frame was handed over as the one 21 places ahead finished, so 20 wait.
        let mark = radio::stamp(finished[count]);
        let skb = Skb {
            mark,
            ..Skb::default()
        };
        bench.run(MONITOR, &status, skb);
        finished.push(now());
        drops += u32::from(count >= 200 && bench.send(&frame).dropped);
    }
    assert_near(f64::from(drops) / 500.0, KAPPA * BACKLOG / SLOW.2);
    assert_eq!(bench.0.link_state(SLOW.1).frames, 700);

    sleep(Duration::from_millis(200));
    let share = dropped_share(&mut bench, &frame, Skb::default(), 100);
    assert_eq!(share, 0.0, "an idle radio has no backlog");
}

#[test]
#[ignore = "needs root"]
fn a_wire_is_paced_at_its_speed_and_its_queue_ends() {
    let mut bench = Bench::new(Config::MRED);
    // With Ethernet's framing, a full packet takes 100 ms.
    bench.0.set_link_queue(Queue::wire(1538 * 80));
    let free = Price::new(0.0, now() + 60 * SECOND);
    bench.0.set_price(LinkId::OTHERS, free);
    let outcomes: Vec<_> = (0..7).map(|_| bench.send(&upload().bytes())).collect();
    for pair in outcomes[..6].windows(2) {
        let gap = pair[1].skb.tstamp - pair[0].skb.tstamp;
        assert!(!pair[1].dropped && gap.abs_diff(100 * MILLISECOND) < 1000);
    }
    assert!(outcomes[6].dropped);
}

#[test]
#[ignore = "needs root"]
fn control_packets_observing_and_an_expired_price_drop_nothing() {
    let share = |bench: &mut Bench, frame: &Frame| {
        dropped_share(bench, &to(SLOW.0, frame), Skb::default(), 100)
    };
    assert_eq!(share(&mut cell(Config::OBSERVE), &upload()), 0.0);

    let mut bench = cell(0);
    let control = Frame {
        ports: (CONTROL_PORT, CONTROL_PORT),
        ip_bytes: 300,
        ..upload()
    };
    assert_eq!(share(&mut bench, &control), 0.0);
    assert!(share(&mut bench, &upload()) > 0.1);
    bench.0.set_price(SLOW.1, Price::new(1.0, now()));
    assert_eq!(share(&mut bench, &upload()), 0.0);
}
