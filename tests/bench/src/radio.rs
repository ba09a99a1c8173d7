//! The whole cost on a radio, with mac80211's copies to the monitor. hwsim passes each frame
//! straight from a sender to a receiver and a bystander.

use std::net::UdpSocket;

use meshpace_kernel_tests::node::{Node, pause};
use rustix::process::Signal;

use crate::{
    Targets, heading,
    rig::{DISCARD, back_to_back},
    row,
};

pub fn run(targets: &mut Targets) {
    let mut nodes = Node::with_radios::<3>();
    for (node, host) in nodes.iter().zip(1..) {
        node.sh(&format!(
            "iw dev mesh0 set type ibss; ip link set mesh0 up; ip address add 10.0.0.{host}/24 dev mesh0
            iw dev mesh0 ibss join bench 2412 fixed-freq 02:00:00:00:00:99"
        ));
    }
    pause(3.0);
    let _listener = nodes[1].enter(|| UdpSocket::bind(("0.0.0.0", DISCARD)).expect("a socket"));
    let sockets = [nodes[0].enter(|| UdpSocket::bind("0.0.0.0:0").expect("a socket"))];
    sockets[0].connect(("10.0.0.2", DISCARD)).expect("a route");
    let cost = || {
        // Lets a daemon see the traffic before it is measured.
        back_to_back(&sockets, 200, 50);
        pause(1.5);
        [200, 1500].map(|bytes| back_to_back(&sockets, bytes, 500))
    };
    heading("Nanoseconds a frame on hwsim", &["", "200 B", "1,500 B"]);
    let base = cost();
    row("plain Wi-Fi, all three nodes", &base);
    let added = |name: &str| {
        let with = cost();
        row(
            &format!("+ {name}"),
            &[0, 1].map(|size| with[size] - base[size]),
        );
        with[0] - base[0]
    };

    nodes[0].sh("tc qdisc add dev mesh0 root cake bandwidth 50gbit");
    let cake = added("CAKE on the sender");
    nodes[0].sh("tc qdisc del dev mesh0 root");
    let [sender, _, receiver, _] = [
        ("meshpace on the sender", 0, ""),
        ("meshpace on the receiver, with XDP", 1, "ingress = \"xdp\""),
        ("meshpace on the receiver, with TC", 1, "ingress = \"tc\""),
        ("meshpace on the bystander", 2, ""),
    ]
    .map(|(name, node, config)| {
        nodes[node].start(config, "mesh0");
        let cost = added(name);
        if node == 2 {
            pause(62.0);
            added("the same, once its monitor rests");
        }
        nodes[node].end(Signal::TERM);
        cost
    });
    println!();
    targets.at_most("the sender's cost over CAKE's", sender / cake, 0.4);
    targets.at_most("the receiver's", receiver / cake, 0.2);
}
