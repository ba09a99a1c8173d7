//! Sharing an interface with other people's qdiscs and filters.

use std::net::UdpSocket;

use meshpace_kernel_tests::{
    node::{GATEWAY, Node, pause, within},
    stream::{LIMIT_KBIT, LIMITED, OFFERED_KBIT, Stream},
};
use rustix::process::Signal;

#[test]
#[ignore = "needs root"]
fn a_filter_of_another_kind_at_the_first_priority_keeps_working() {
    let [mut member, gateway] = Node::pair();
    member.sh("tc qdisc add dev mesh0 clsact
        tc filter add dev mesh0 egress prio 1 protocol ip u32 match ip dport 9 0xffff action drop");
    let (before, stream) = (member.footprint(), Stream::start(&member, &gateway));
    member.start(LIMITED, "mesh0");
    stream.assert_kbit(LIMIT_KBIT);

    let sender = member.enter(|| UdpSocket::bind("0.0.0.0:0").unwrap());
    let arrived = [9, 10].map(|port| {
        let receiver = gateway.enter(|| UdpSocket::bind((GATEWAY, port)).unwrap());
        receiver.set_nonblocking(true).unwrap();
        sender.send_to(b"hello", (GATEWAY, port)).unwrap();
        pause(0.5);
        receiver.recv(&mut [0; 5]).is_ok()
    });
    assert_eq!(arrived, [false, true]);
    assert!(member.end(Signal::TERM));
    assert_eq!(member.footprint(), before);
}

#[test]
#[ignore = "needs root"]
fn slow_cake_is_replaced_only_when_allowed_and_comes_back_after_a_crash() {
    let [mut member, gateway] = Node::pair();
    member.sh("tc qdisc add dev mesh0 root cake bandwidth 7mbit diffserv4 dual-srchost overhead 30 rtt 50ms");
    let (before, stream) = (member.footprint(), Stream::start(&member, &gateway));
    member.start(LIMITED, "mesh0");
    assert!(member.footprint().contains("qdisc cake"));
    assert!(member.warns_of("replace_qdisc = true"));
    stream.assert_kbit(LIMIT_KBIT);

    member.reload(&format!("replace_qdisc = true\n{LIMITED}"));
    within(2, || member.status().mode == "shaping");
    stream.assert_kbit(LIMIT_KBIT);
    member.end(Signal::KILL);
    pause(3.0);
    stream.assert_kbit(OFFERED_KBIT);
    assert_ne!(member.footprint(), before);
    assert_eq!(member.sh("meshpace detach"), "mesh0 is as it was found\n");
    assert_eq!(member.footprint(), before);
    assert!(member.sh("meshpace detach mesh0").contains("holds nothing"));
    stream.assert_never_stalled();
}

#[test]
#[ignore = "needs root"]
fn slow_a_qdisc_that_comes_or_goes_under_the_daemon_is_noticed() {
    let [mut member, gateway] = Node::pair();
    let stream = Stream::start(&member, &gateway);
    member.start(&format!("replace_qdisc = true\n{LIMITED}"), "mesh0");
    member.sh("tc qdisc replace dev mesh0 root netem");
    within(2, || member.warns_of("could not put it back"));
    assert!(member.footprint().contains("qdisc netem"));
    member.sh("tc qdisc del dev mesh0 root");
    within(2, || member.status().mode == "shaping");
    stream.assert_kbit(LIMIT_KBIT);
    stream.assert_never_stalled();
}

#[test]
#[ignore = "needs root"]
fn slow_without_fq_cake_stays_the_limit_holds_and_nobody_is_told_to_remove_it() {
    let [mut member, gateway] = Node::pair();
    member.sh("tc qdisc add dev mesh0 root cake diffserv4 nowash ack-filter nat; rmmod sch_fq");
    let (before, stream) = (member.footprint(), Stream::start(&member, &gateway));
    member.start(LIMITED, "mesh0");
    member.sh("insmod /modules/sch_fq.ko");
    assert!(member.warns_of("leave it there") && !member.warns_of("tc qdisc del"));
    stream.assert_kbit(LIMIT_KBIT);
    assert!(member.end(Signal::TERM));
    assert_eq!(member.footprint(), before);
}
