//! The overhearing estimator in the kernel: packets go out through egress, and come
//! back as crafted monitor frames.

use std::{net::IpAddr, thread::sleep, time::Duration};

use aya::programs::{TestRun, TestRunOptions};
use meshpace::{
    datapath::now,
    overhear::{SENT, TC_HEAR},
};
use meshpace_common::{
    MILLISECOND,
    overhear::Track,
    packet::{Address, TCP},
};
use meshpace_core::{HopPlatform, Platform};
use meshpace_kernel_tests::{
    bench::{Bench, Skb, UP},
    frame::{Frame, ethernet},
    wifi::{Air, Sender},
};

const ETHERNET: usize = 14;
const XDP_PASS: u32 = 2;
const BATMAN_UNICAST: u8 = 0x40;
const BATMAN_FRAGMENT: u8 = 0x41;
const BATMAN_FOUR_ADDRESS: u8 = 0x42;

/// The TC and the XDP program share their maps, and take turns.
struct Node {
    bench: Bench,
    frames: u32,
}

impl Node {
    fn new() -> Self {
        let bench = Bench::new(0);
        Self { bench, frames: 0 }
    }

    /// The senders that [`batman`] names are the node whose flow is tracked.
    fn behind_batman() -> Self {
        let mut node = Self::new();
        for mac in [[2; 6], [2, 0, 0, 0, 0, 2]] {
            let address = IpAddr::from(Address::of_mac(mac));
            node.bench.0.set_owner(address.into(), Some(UP.node()));
        }
        node
    }

    fn send(&mut self, packet: &[u8], skb: Skb) {
        assert!(!self.bench.run(SENT, packet, skb).dropped);
    }

    fn monitor(&mut self, frame: &[u8]) {
        self.frames += 1;
        if self.frames.is_multiple_of(2) {
            assert!(!self.bench.run(TC_HEAR, frame, Skb::default()).dropped);
        } else {
            let options = TestRunOptions {
                data_in: Some(frame),
                ..TestRunOptions::new()
            };
            let outcome = self.bench.0.xdp_hear().unwrap().test_run(options);
            assert_eq!(outcome.unwrap().return_value, XDP_PASS);
        }
    }

    /// Sends packets, and has the radio report each as acknowledged.
    fn deliver(&mut self, packets: &[Vec<u8>]) {
        for packet in packets {
            self.send(packet, Skb::default());
            self.monitor(&Air::default().frame(Sender::Own, &[packet]));
        }
    }

    /// The matches and the sum of their backlogs that a frame brings.
    fn hear_frame(&mut self, frame: &[u8]) -> (u32, u32) {
        let before = self.track();
        self.monitor(frame);
        let after = self.track();
        (
            after.matches - before.matches,
            after.backlog_sum - before.backlog_sum,
        )
    }

    fn hear(&mut self, packet: &[u8]) -> (u32, u32) {
        self.hear_frame(&Air::default().frame(Sender::Successor, &[packet]))
    }

    fn track(&self) -> Track {
        self.bench.0.track_state(Track::index(UP, 0))
    }
}

fn families(protocol: u8, ip_bytes: usize) -> [(Frame, usize); 2] {
    let with = |frame| Frame {
        protocol,
        ip_bytes,
        ..frame
    };
    [
        (with(Frame::udp("10.1.0.7", "198.51.100.1")), ETHERNET + 20),
        (with(Frame::udp("fd01::7", "2001:db8::1")), ETHERNET + 40),
    ]
}

/// Packets that differ only in the two bytes at `offset`.
fn numbered(frame: &Frame, offset: usize, count: u16) -> Vec<Vec<u8>> {
    let packet = |number: u16| {
        let mut bytes = frame.bytes();
        bytes[offset..][..2].copy_from_slice(&number.to_be_bytes());
        bytes
    };
    (1..=count).map(packet).collect()
}

fn datagrams(count: u16) -> Vec<Vec<u8>> {
    let [(frame, transport), _] = families(17, 201);
    numbered(&frame, transport + 8, count)
}

#[test]
#[ignore = "needs root"]
fn any_one_difference_tells_packets_apart() {
    let mut node = Node::new();
    // Protocol and offset: UDP's checksum, payload head and tail, TCP's sequence and
    // acknowledgement numbers, ESP's sequence number, ICMP's.
    for (protocol, field) in [
        (17, 6),
        (17, 22),
        (17, 0xffff),
        (6, 6),
        (6, 10),
        (50, 6),
        (1, 6),
    ] {
        for (frame, transport) in families(protocol, 200) {
            let packets = numbered(&frame, (transport + field).min(ETHERNET + 198), 5);
            node.deliver(&packets);
            assert_eq!(node.hear(&packets[1]), (1, 3), "{protocol} at {field}");
        }
    }
    let [(v4, _), _] = families(17, 28);
    let by_identification = numbered(&v4, ETHERNET + 4, 5);
    node.deliver(&by_identification);
    assert_eq!(node.hear(&by_identification[0]), (1, 4));
}

/// A batman-adv frame of this kind, as it is sent with `ttl` hops left. A relay may also renew the
/// version of the translation table, which is the fourth byte of all but a fragment.
fn batman(tags: usize, kind: u8, ttl: u8, rest: &[u8]) -> Vec<u8> {
    let (fourth, addresses) = match kind {
        BATMAN_UNICAST => (ttl, 6),
        BATMAN_FOUR_ADDRESS => (ttl, 14),
        _ => (rest[4] << 4, 12),
    };
    let payload = [
        &[kind, 15, ttl, fourth],
        &[4, 4, 4, 4, 4, 4, 2, 2, 2, 2, 2, 2, 1, 0][..addresses],
        rest,
    ]
    .concat();
    ethernet(tags, 0x4305, &payload)
}

#[test]
#[ignore = "needs root"]
fn packets_are_matched_inside_batman_adv() {
    let mut node = Node::behind_batman();
    let mut first = 0;
    for kind in [BATMAN_UNICAST, BATMAN_FOUR_ADDRESS] {
        for (outer_tags, vlan_tags, protocol) in [(0, 0, 17), (0, 1, TCP), (1, 1, 17), (2, 0, TCP)]
        {
            for (frame, transport) in families(protocol, 201) {
                // UDP's checksum, or TCP's sequence number.
                let field = transport + 4 * vlan_tags + 6;
                let inner = numbered(&Frame { vlan_tags, ..frame }, field, first + 5);
                let wrap = |ttl| {
                    let wrap = |inner: &Vec<u8>| batman(outer_tags, kind, ttl, inner);
                    Vec::from_iter(inner[first.into()..].iter().map(wrap))
                };
                node.deliver(&wrap(50));
                let forwarded = wrap(49);
                let case = format!("{kind:#x} in {outer_tags} tags around {vlan_tags}");
                assert_eq!(node.hear(&forwarded[1]), (1, 3), "{case}");
                let both = Air::default().frame(Sender::Successor, &[&forwarded[2], &forwarded[3]]);
                assert_eq!(node.hear_frame(&both), (2, 2 + 1), "{case}");
                first += 5;
            }
        }
    }
}

#[test]
#[ignore = "needs root"]
fn batman_advs_fragments_are_matched_one_by_one() {
    let mut node = Node::behind_batman();
    // The sequence number, the whole packet's size, and the fragment's number as its payload.
    let fragment = |ttl, index: u8| {
        let rest = [&[0, index / 2, 6, 0][..], &[index % 2; 760]].concat();
        batman(0, BATMAN_FRAGMENT, ttl, &rest)
    };
    node.deliver(&Vec::from_iter((0..6).map(|index| fragment(50, index))));
    assert_eq!(node.hear(&fragment(49, 2)), (1, 3));
    assert_eq!(node.hear(&fragment(49, 3)), (1, 2));
    assert_eq!(node.hear(&fragment(49, 6)), (0, 0), "it was never sent");
}

#[test]
#[ignore = "needs root"]
fn every_header_layout_is_read() {
    let (mut node, packets) = (Node::new(), datagrams(256));
    node.deliver(&packets);
    for (bits, packet) in (0..256).zip(&packets) {
        let air = Air::from_bits(bits);
        let frame = air.frame(Sender::Successor, &[packet]);
        assert_eq!(node.hear_frame(&frame), (1, 255 - bits), "{air:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn each_subframe_of_an_amsdu_is_a_match_and_a_retry_is_none() {
    let (mut node, packets) = (Node::new(), datagrams(4));
    node.deliver(&packets);
    let frame = Air::default().frame(Sender::Successor, &[&packets[0], &packets[1], &packets[2]]);
    assert_eq!(node.hear_frame(&frame), (3, 3 + 2 + 1));
    assert_eq!(node.hear_frame(&frame), (0, 0));
}

#[test]
#[ignore = "needs root"]
fn a_gso_packet_is_matched_segment_by_segment() {
    for (frame, transport) in families(TCP, 3000) {
        let (mut node, headers) = (Node::new(), transport + 32 - ETHERNET);
        let sized = |payload: usize| Frame {
            ip_bytes: headers + payload,
            ..frame.clone()
        };
        let skb = Skb {
            gso_size: 500,
            ..Skb::default()
        };
        node.send(&sized(2200).bytes(), skb);
        let segment = |index: u16| {
            let mut bytes = sized(if index == 4 { 200 } else { 500 }).bytes();
            bytes[transport + 6..][..2].copy_from_slice(&(500 * index).to_be_bytes());
            // The checksum that offload has filled in since.
            bytes[transport + 16] = 0x5a + index as u8;
            bytes
        };
        for index in 0..5 {
            node.monitor(&Air::default().frame(Sender::Own, &[&segment(index)]));
        }
        assert_eq!(node.hear(&segment(1)), (1, 3));
        assert_eq!(node.hear(&segment(4)), (1, 0));
    }
}

#[test]
#[ignore = "needs root"]
fn a_udp_checksum_may_be_filled_in_after_egress() {
    let [(frame, transport), _] = families(17, 200);
    let (mut node, mut packet) = (Node::new(), frame.bytes());
    let pseudo_header: u32 = 0x0a01 + 7 + 0xc633 + 0x6401 + 17 + 180;
    let folded = (pseudo_header + (pseudo_header >> 16)) as u16;
    packet[transport + 4..][..4].copy_from_slice(&[180, folded].map(u16::to_be_bytes).concat());
    node.send(&packet, Skb::default());
    packet[transport + 6] ^= 0x77;
    assert_eq!(node.hear(&packet), (1, 0));
}

#[test]
#[ignore = "needs root"]
fn packets_that_have_not_reached_the_successor_are_not_its_backlog() {
    let (mut node, packets) = (Node::new(), datagrams(10));
    node.deliver(&packets[..3]);
    for packet in &packets[3..] {
        node.send(packet, Skb::default());
    }
    node.monitor(&Air::default().frame(Sender::OwnFailed, &[&packets[3]]));
    assert_eq!(node.hear(&packets[0]), (1, 2));

    // With no transmit status, departure times decide: one a second, and two more have passed.
    let mut node = Node::new();
    // Programs are loaded at their first use, and the verifier's time is not the packet's.
    for program in [SENT, TC_HEAR] {
        node.bench.0.classifier(program).unwrap();
    }
    let start = now() + 500 * MILLISECOND;
    for (index, packet) in (0..).zip(&packets[..9]) {
        let tstamp = start + index * 1000 * MILLISECOND;
        node.send(
            packet,
            Skb {
                tstamp,
                ..Skb::default()
            },
        );
    }
    sleep(Duration::from_nanos(start + 2000 * MILLISECOND - now()));
    assert_eq!(node.hear(&packets[0]), (1, 2));
    // The datapath counts in 1,024 ns, and an emulated router takes its time.
    let waited = ((2000 * MILLISECOND) >> 10) - 1..=((now() - start) >> 10) + 1;
    assert!(waited.contains(&node.track().sojourn_sum.into()));
}

#[test]
#[ignore = "needs root"]
fn a_thousand_packets_are_remembered() {
    let (mut node, packets) = (Node::new(), datagrams(1000));
    node.deliver(&packets);
    assert_eq!(node.hear(&packets[0]), (1, 999));
    let matches: u32 = packets.iter().map(|packet| node.hear(packet).0).sum();
    assert!(matches >= 995, "{matches}");
}

#[test]
#[ignore = "needs root"]
fn what_cannot_be_trusted_gives_no_sample() {
    let (mut node, packets) = (Node::new(), datagrams(2));
    node.deliver(&[packets[0].clone(), packets[1].clone(), packets[1].clone()]);
    assert_eq!(node.hear(&packets[1]), (0, 0), "two identical packets");
    for sender in [Sender::Stranger, Sender::Corrupt, Sender::Encrypted] {
        let frame = Air::default().frame(sender, &[&packets[0]]);
        assert_eq!(node.hear_frame(&frame), (0, 0), "{sender:?}");
    }
    assert_eq!(node.bench.0.monitor_state().protected, 1);
    let whole = Air::default().frame(Sender::Successor, &[&packets[0]]);
    for length in ETHERNET + 20..100 {
        assert_eq!(node.hear_frame(&whole[..length]), (0, 0), "cut at {length}");
    }
    assert_eq!(node.hear_frame(&whole), (1, 2));
}
