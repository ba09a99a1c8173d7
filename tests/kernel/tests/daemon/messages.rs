//! Bad messages and floods on the real socket.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use meshpace_common::CONTROL_PORT;
use meshpace_kernel_tests::{
    frame::Frame,
    node::{MEMBER, Node, pause, within},
    stream::{LIMIT_KBIT, LIMITED, Stream},
};
use rustix::process::Signal;
use socket2::{Domain, Protocol, Socket, Type};

/// They run `ee`, whose gateway sends a message every slot.
fn keyed_pair() -> [Node; 2] {
    let nodes = Node::pair();
    nodes[0].sh(&format!(
        "meshpace keygen key; cp key {}",
        nodes[1].path("")
    ));
    nodes
}

#[test]
#[ignore = "needs root"]
fn forged_replayed_and_truncated_messages_are_counted_and_change_no_limit() {
    let [mut member, mut gateway] = keyed_pair();
    let stream = Stream::start(&member, &gateway);
    let recorder = member.enter(|| UdpSocket::bind(("::", CONTROL_PORT)).unwrap());
    gateway.start("", "mesh0 --gateway --key-file key --policy ee");
    let mut genuine = vec![0; 1500];
    let length = recorder.recv(&mut genuine).unwrap();
    genuine.truncate(length);
    drop(recorder);
    member.start(LIMITED, "mesh0 --key-file key --policy ee");
    within(5, || member.status().peers.len() == 1);
    // From here on nothing authentic arrives, and what was allocated runs out.
    gateway.signal(Signal::STOP);
    pause(5.0);

    let before = member.status();
    let socket = gateway.enter(|| UdpSocket::bind("0.0.0.0:0").unwrap());
    let mut forged = genuine.clone();
    // The sequence number, raised so that the message would be new.
    forged[16] = 0x7f;
    for message in [
        &genuine,
        &forged,
        &genuine[..20],
        &genuine[..length - 1],
        &[],
    ] {
        socket.send_to(message, (MEMBER, CONTROL_PORT)).unwrap();
    }
    stream.assert_kbit(LIMIT_KBIT);
    let after = member.status();
    let gained = |fate: &str| after.messages[fate] - before.messages[fate];
    let fates = ["accepted", "replayed", "bad_tag", "malformed"];
    assert_eq!(fates.map(gained), [0, 1, 2, 2]);
    assert_eq!(after.flows[0].limit_bps, Some(LIMIT_KBIT * 1e3));
}

#[test]
#[ignore = "needs root"]
fn slow_a_hundred_thousand_sources_and_a_flood_of_messages_leave_memory_flat() {
    let [mut member, mut gateway] = keyed_pair();
    let stream = Stream::start(&member, &gateway);
    gateway.start("", "mesh0 --gateway --key-file key --policy ee");
    member.start(LIMITED, "mesh0 --key-file key --policy ee");
    let raw = || Socket::new(Domain::IPV4, Type::from(3), Some(Protocol::from(255)));
    let socket = gateway.enter(raw).unwrap();
    let to = SocketAddr::new(MEMBER.parse().unwrap(), 0).into();
    let template = Frame {
        ip_bytes: 100,
        ..Frame::udp("198.18.0.0", MEMBER)
    };
    let mut packet = template.bytes().split_off(14);
    // The UDP length, and the version of the control protocol.
    (packet[25], packet[28]) = (80, 1);
    let mut flood = |sources: std::ops::Range<u32>| {
        for source in sources {
            let address = Ipv4Addr::new(198, 18, 0, 0).to_bits() + source;
            let port = if source % 5 == 0 { CONTROL_PORT } else { 9 };
            packet[12..16].copy_from_slice(&address.to_be_bytes());
            packet[22..24].copy_from_slice(&port.to_be_bytes());
            socket.send_to(&packet, &to).unwrap();
            if source % 100 == 0 {
                pause(0.005);
            }
        }
    };
    flood(0..2000);
    stream.assert_kbit(LIMIT_KBIT);
    let memory = || [&member, &gateway].map(|node| (node.status(), node.resident_kib()).1);
    let before = memory();

    let rate = stream.kbit_during(|| flood(2000..102_000));
    assert!((rate / LIMIT_KBIT - 1.0).abs() < 0.05, "{rate}");
    let (after, status) = (memory(), member.status());
    println!("resident KiB: {before:?} before, {after:?} after");
    assert!((0..2).all(|node| after[node] <= before[node] + 128));
    assert!(status.messages["bad_tag"] > 19_000, "{:?}", status.messages);
    assert!(status.peers[0].silent_s < 2.0);
    assert!(status.flows.len() < 8 && status.warnings.len() < 12);
    stream.assert_never_stalled();
}
