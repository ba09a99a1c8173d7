//! The whole cost on a radio. hwsim passes each frame straight from a sender to a receiver and a
//! bystander.

use std::net::UdpSocket;

use meshpace_kernel_tests::node::{Node, pause};
use rustix::process::Signal;

use crate::{
    Targets, heading,
    rig::{DISCARD, back_to_back},
    row,
};

const IBSS: [&str; 2] = ["ibss", "ibss join bench 2412 fixed-freq 02:00:00:00:00:99"];
const MESH: [&str; 2] = ["mesh", "mesh join bench freq 2412 mesh_fwding=0"];
const SENDER: usize = 0;
const RECEIVER: usize = 1;
const BYSTANDER: usize = 2;

pub fn run(targets: &mut Targets) {
    let mut air = Air::new("Nanoseconds a frame on hwsim", IBSS);
    let cake = air.cake("CAKE on the sender");
    let sender = air.meshpace("meshpace on the sender", SENDER, "");
    let (xdp, tc) = ("ingress = \"xdp\"", "ingress = \"tc\"");
    air.meshpace("meshpace on the receiver, with XDP", RECEIVER, xdp);
    let receiver = air.meshpace("meshpace on the receiver, with TC", RECEIVER, tc);
    air.nodes[BYSTANDER].start("", "mesh0");
    let bystander = air.added("meshpace on the bystander");
    pause(62.0);
    air.added("the same, a minute later");
    drop(air);

    let mut air = Air::new("Sending on 802.11s, where the lanes need fq", MESH);
    let mesh_cake = air.cake("CAKE");
    let steering = air.meshpace("meshpace", SENDER, "");
    air.meshpace("meshpace without lanes", SENDER, "layers.lanes = false");
    println!();
    targets.at_most("the sender's cost over CAKE's", sender / cake, 0.4);
    targets.at_most("the receiver's", receiver / cake, 0.2);
    // No program runs there, but its daemon turns on checks in the kernel that all three share.
    targets.at_most("the bystander's", bystander / cake, 0.03);
    targets.at_most("on 802.11s, sending", steering / mesh_cake, 0.4);
}

struct Air {
    nodes: [Node; 3],
    sockets: [UdpSocket; 1],
    _listener: UdpSocket,
    base: [f64; 2],
}

impl Air {
    /// Starts a table with the cost of plain Wi-Fi.
    fn new(title: &str, [mode, join]: [&str; 2]) -> Self {
        let nodes = Node::with_radios::<3>();
        for (node, host) in nodes.iter().zip(1..) {
            node.sh(&format!(
                "iw dev mesh0 set type {mode}; ip link set mesh0 up
                ip address add 10.0.0.{host}/24 dev mesh0; iw dev mesh0 {join}"
            ));
        }
        // The kernel takes a slower path to a neighbour that it is not sure of.
        let mac = nodes[RECEIVER].sh("cat /sys/class/net/mesh0/address");
        nodes[SENDER].sh(&format!("ip neighbour add 10.0.0.2 dev mesh0 lladdr {mac}"));
        pause(3.0);
        let open = |node: usize, port| {
            nodes[node].enter(|| UdpSocket::bind(("0.0.0.0", port)).expect("a socket"))
        };
        let (sockets, listener) = ([open(SENDER, 0)], open(RECEIVER, DISCARD));
        sockets[0].connect(("10.0.0.2", DISCARD)).expect("a route");
        let base = cost(&sockets);
        heading(title, &["", "200 B", "1,500 B"]);
        row("plain Wi-Fi, all three nodes", &base);
        Self {
            nodes,
            sockets,
            _listener: listener,
            base,
        }
    }

    /// Prints what a frame costs beyond plain Wi-Fi, and returns that for a small one.
    fn added(&self, name: &str) -> f64 {
        let with = cost(&self.sockets);
        let added = [0, 1].map(|size| with[size] - self.base[size]);
        row(&format!("+ {name}"), &added);
        added[0]
    }

    fn cake(&self, name: &str) -> f64 {
        self.nodes[SENDER].sh("tc qdisc add dev mesh0 root cake bandwidth 50gbit");
        let added = self.added(name);
        self.nodes[SENDER].sh("tc qdisc del dev mesh0 root");
        added
    }

    fn meshpace(&mut self, name: &str, node: usize, config: &str) -> f64 {
        self.nodes[node].start(config, "mesh0");
        let added = self.added(name);
        self.nodes[node].end(Signal::TERM);
        added
    }
}

/// The least of three tries, since a daemon's slot or a beacon falls into some.
fn cost(sockets: &[UdpSocket]) -> [f64; 2] {
    // Lets a daemon see the traffic before it is measured.
    back_to_back(sockets, 200, 50);
    pause(1.5);
    // The lanes hold a connection back as it steps down, which takes time but not the processor's.
    back_to_back(sockets, 1500, 200);
    pause(0.15);
    [200, 1500].map(|bytes| {
        let tries = [(); 3].map(|()| back_to_back(sockets, bytes, 200));
        tries.into_iter().fold(f64::INFINITY, f64::min)
    })
}
