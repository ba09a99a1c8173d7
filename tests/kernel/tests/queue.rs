//! `fq` is on a radio only while something makes packets wait.

use meshpace_kernel_tests::{
    node::{GATEWAY, MEMBER, Node, pause, within},
    stream::{LIMIT_KBIT, LIMITED, OFFERED_KBIT, Stream},
};
use rustix::process::Signal;

const IBSS: [&str; 2] = ["ibss", "ibss join roof 2412 fixed-freq 02:00:00:00:00:99"];
const MESH: [&str; 2] = ["mesh", "mesh join roof freq 2437 mesh_fwding=0"];

fn join(node: &Node, [mode, join]: [&str; 2], address: &str) {
    node.sh(&format!(
        "iw dev mesh0 set type {mode}; ip link set mesh0 up; iw dev mesh0 {join}
        ip address add {address}/24 dev mesh0"
    ));
}

fn has_fq(node: &Node) -> bool {
    let root = node.sh("tc qdisc show dev mesh0 root");
    root.contains("qdisc fq ")
}

fn assert_attached_once(node: &Node) {
    let log = node.sh("cat log");
    assert_eq!(log.matches("shaping mesh0").count(), 1, "{log}");
}

#[test]
#[ignore = "needs root"]
fn fq_comes_with_a_limit_or_the_lanes_and_not_before() {
    let [mut member, gateway, mut steering] = Node::with_radios();
    join(&member, IBSS, MEMBER);
    join(&gateway, IBSS, GATEWAY);
    join(&steering, MESH, MEMBER);
    member.sh(&format!("ip route add default via {GATEWAY}"));
    steering.start("", "mesh0");
    member.start("", "mesh0");
    pause(3.0);
    assert!(has_fq(&steering) && !has_fq(&member));

    let stream = Stream::start(&member, &gateway);
    stream.assert_kbit(OFFERED_KBIT);
    member.reload(LIMITED);
    within(1, || has_fq(&member));
    stream.assert_kbit(LIMIT_KBIT);
    stream.assert_never_stalled();
    assert_attached_once(&member);
    assert!(member.end(Signal::TERM) && !has_fq(&member));
}

mod at_rest {
    use super::*;

    #[test]
    #[ignore = "needs root"]
    fn slow_fq_goes_a_minute_after_the_last_limit() {
        let [mut member] = Node::with_radios();
        join(&member, IBSS, MEMBER);
        member.sh(&format!("ip route add default via {GATEWAY}"));
        member.start(LIMITED, "mesh0");
        member.reload("");
        pause(55.0);
        assert!(has_fq(&member));
        pause(12.0);
        assert!(!has_fq(&member));
        assert_attached_once(&member);
    }
}
