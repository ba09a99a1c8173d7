//! `detach` undoes what a crashed daemon of 634a48e noted in the run folder.

use std::fs;

use meshpace_kernel_tests::node::Node;

macro_rules! note {
    ($name:literal) => {
        (
            $name,
            &include_bytes!(concat!("../../../promises/634a48e/notes/", $name))[..],
        )
    };
}

fn detach(node: &Node, notes: &[(&str, &[u8])]) {
    let index = node.sh("mkdir run; cat /sys/class/net/mesh0/ifindex");
    for (name, bytes) in notes {
        fs::write(node.path(&format!("run/{name}-{}", index.trim())), bytes).unwrap();
    }
    assert_eq!(node.sh("meshpace detach"), "mesh0 is as it was found\n");
    assert_eq!(
        node.sh("ls run"),
        "",
        "a note goes when it has been acted on"
    );
}

#[test]
#[ignore = "needs root"]
fn the_replaced_qdisc_comes_back_and_clsact_goes() {
    let node = Node::create();
    // The note holds the interface's index.
    node.sh(
        "ip link add name mesh0 index 77 type dummy; ip link set mesh0 up
        tc qdisc add dev mesh0 root handle 6d70: fq; tc qdisc add dev mesh0 clsact",
    );
    detach(&node, &[note!("replaced-qdisc"), note!("made-clsact")]);
    let qdiscs = node.sh("tc qdisc show dev mesh0");
    for setting in [
        "cake",
        "bandwidth 7Mbit",
        "diffserv4",
        "rtt 50ms",
        "overhead 30",
    ] {
        assert!(qdiscs.contains(setting), "{qdiscs}");
    }
    assert!(!qdiscs.contains("clsact"), "{qdiscs}");
}

#[test]
#[ignore = "needs root"]
fn an_access_point_gets_its_contention_window_back() {
    let [node] = Node::with_radios();
    node.sh("iw dev mesh0 set type __ap; ip link set mesh0 up");
    detach(&node, &[note!("usual-cwmin")]);
}
