//! Crafted batman-adv frames through the loaded programs.

use std::net::IpAddr;

use meshpace::datapath::{TC_INGRESS, now};
use meshpace_common::{
    MILLISECOND,
    maps::{Config, FlowId},
    packet::Address,
};
use meshpace_core::Platform;
use meshpace_kernel_tests::{
    bench::{Bench, DOWN, Skb, UP},
    frame::{Frame, ethernet},
};

const VOICE: u32 = 262;
const NODE: [u8; 6] = [2, 0xba, 0, 0, 0, 5];
const GATEWAY: [u8; 6] = [2, 0xba, 0, 0, 0, 1];
/// The source address that `ethernet` writes.
const CLIENT: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// 1,500 bytes take 100 ms.
fn bench(flags: u16) -> Bench {
    let mut bench = Bench::new(flags);
    for mac in [NODE, CLIENT] {
        let address = IpAddr::from(Address::of_mac(mac));
        bench.0.set_owner(address.into(), Some(UP.node()));
    }
    bench.limit(120_000);
    bench
}

fn batman(tags: usize, kind: u8, fourth_byte: u8, rest: &[&[u8]]) -> Vec<u8> {
    let payload = [&[kind, 15, 50, fourth_byte][..], &rest.concat()].concat();
    ethernet(tags, 0x4305, &payload)
}

fn unicast(tags: usize, inner: &[u8]) -> Vec<u8> {
    batman(tags, 0x40, 0, &[&GATEWAY, inner])
}

fn four_address(tags: usize, inner: &[u8]) -> Vec<u8> {
    batman(tags, 0x42, 0, &[&GATEWAY, &NODE, &[1, 0], inner])
}

fn fragment(number: u8, to: [u8; 6], from: [u8; 6]) -> Vec<u8> {
    batman(0, 0x41, number << 4, &[&to, &from, &[0; 4], &[0; 750]])
}

/// No node owns these addresses.
fn both_families() -> [Frame; 2] {
    [
        Frame::udp("192.0.2.7", "198.51.100.1"),
        Frame::udp("2001:db8::7", "2001:db8::1"),
    ]
}

#[test]
#[ignore = "needs root"]
fn the_originator_pays_whatever_the_frame_encloses() {
    let mut bench = bench(Config::OBSERVE);
    let [v4, v6] = both_families();
    let tagged = Frame {
        vlan_tags: 1,
        ..v4.clone()
    };
    let not_ip = [0x0806, 0x88b5].map(|ether_type| ethernet(0, ether_type, &[0; 1500]));
    let mut expected = 0;
    for inner in [v4, v6, tagged].map(|f| f.bytes()).iter().chain(&not_ip) {
        for tags in 0..=2 {
            for frame in [unicast(tags, inner), four_address(tags, inner)] {
                bench.send(&frame);
                bench.run(TC_INGRESS, &frame, Skb::default());
                bench.run_xdp(&frame);
                expected += 1500;
                let flow = bench.0.flow_state(UP);
                assert_eq!(
                    (flow.sent_bytes, flow.received_bytes / 2),
                    (expected, expected)
                );
            }
        }
    }
    bench.send(&fragment(0, NODE, GATEWAY));
    bench.send(&fragment(1, NODE, GATEWAY));
    assert_eq!(bench.0.flow_state(DOWN).sent_bytes, 1500);
}

#[test]
#[ignore = "needs root"]
fn routing_goes_ahead_of_a_backlog_and_broadcasts_belong_to_no_node() {
    let mut bench = bench(0);
    for _ in 0..5 {
        bench.send(&unicast(0, &both_families()[0].bytes()));
    }
    let arp = unicast(1, &ethernet(0, 0x0806, &[0; 28]));
    let routing = [0x00, 0x03, 0x04, 0x44].map(|kind| batman(1, kind, 0, &[&[0; 40]]));
    for frame in routing.iter().chain([&arp]) {
        let skb = bench.send(frame).skb;
        assert!(skb.priority == VOICE && skb.tstamp <= now());
    }
    let broadcast = batman(0, 0x01, 0, &[&[0; 4], &NODE, &[0; 86]]);
    assert_eq!(bench.send(&broadcast).skb.priority, 0);
    assert_eq!(bench.0.flow_state(FlowId::LINK).sent_bytes, 100);
}

#[test]
#[ignore = "needs root"]
fn a_packets_fragments_share_one_fate() {
    for flags in [0, Config::POLICE] {
        let mut bench = bench(flags);
        let mut send = |number| bench.send(&fragment(number, GATEWAY, NODE)).dropped;
        let fates: Vec<_> = (0..40).map(|_| (send(0), send(1))).collect();
        assert!(fates.iter().all(|(first, second)| first == second));
        assert_eq!((fates[0].0, fates[39].0), (false, true));
    }
    let mut bench = bench(0);
    let orphans = (0..100).map(|_| bench.send(&fragment(1, GATEWAY, NODE)));
    let sent: Vec<_> = orphans.filter(|outcome| !outcome.dropped).collect();
    // Three ceilings of 1.2 s, at 50 ms each.
    assert!((70..80).contains(&sent.len()), "{} were sent", sent.len());
}

#[test]
#[ignore = "needs root"]
fn congestion_is_marked_on_the_enclosed_packet() {
    let wrappers = [unicast, four_address];
    for (frame, wrap) in both_families().into_iter().zip(wrappers) {
        let mut bench = bench(0);
        bench.limit(1_200_000);
        let inner = Frame {
            ecn_capable: true,
            ..frame
        };
        let sent = wrap(1, &inner.bytes());
        let changed = (0..400).find_map(|_| {
            let outcome = bench.send(&sent);
            if outcome.skb.tstamp > now() + 40 * MILLISECOND {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
            (outcome.frame != sent).then_some(outcome.frame)
        });
        let mut expected = sent.clone();
        let header = &mut expected[sent.len() - 1500..];
        if inner.source.is_ipv4() {
            // The header's sum rises by one, so its checksum of 0 falls by one.
            header[1] = 3;
            header[10..12].copy_from_slice(&[0xff, 0xfe]);
        } else {
            header[1] = 3 << 4;
        }
        assert_eq!(changed, Some(expected));
        assert_eq!(bench.0.flow_state(UP).marked_packets, 1);
    }
}
