//! A router with one way out, flows through it, and the shapers to compare.

use std::{
    hint::black_box,
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use aya::programs::TcAttachType;
use meshpace::datapath::{Datapath, EGRESS, now};
use meshpace_common::{
    MILLISECOND, SECOND,
    maps::{Config, Direction, FlowId, Limit, NodeId},
};
use meshpace_core::Platform;
use meshpace_kernel_tests::node::Node;
use socket2::{Domain, Socket, Type};

const OUTSIDE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
pub const DISCARD: u16 = 9;
/// IP and UDP.
pub const HEADERS: usize = 28;
/// A limit that nothing here reaches, in bit/s.
pub const UNREACHED: f64 = 50e9;

#[derive(Clone, Copy, PartialEq)]
pub enum Shaper {
    None,
    Fq,
    Htb,
    Cake,
    Meshpace,
}

/// The address of mesh node number `node`.
pub fn address(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 2, (node / 250) as u8, (node % 250 + 1) as u8)
}

/// Flows go in pairs, up and down.
pub fn flow(index: usize) -> (usize, Direction) {
    (index / 2, [Direction::Down, Direction::Up][index % 2])
}

pub struct Rig {
    pub router: Node,
    /// Sends through the router, if packets are to be forwarded.
    source: Option<Node>,
}

impl Rig {
    /// The way out is `mesh0`: a dummy device, or a veth to `sink`.
    pub fn new(forwarded: bool, sink: Option<&Node>) -> Self {
        let (router, source) = (Node::create(), forwarded.then(Node::create));
        let device = sink.map_or("dummy".into(), |sink| {
            format!(
                "veth peer name mesh0 address 02:00:00:00:00:01 netns {}",
                sink.name
            )
        });
        router.sh(&format!(
            "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
            echo 1 >/proc/sys/net/ipv4/ip_forward
            ip link add name mesh0 up txqueuelen 1000 type {device}
            ip address add 10.0.0.1/30 dev mesh0
            ip neighbour add 10.0.0.2 lladdr 02:00:00:00:00:01 dev mesh0
            ip route add default via 10.0.0.2"
        ));
        if let Some(source) = &source {
            router.sh(&format!(
                "ip link add name in0 up type veth peer name in0 netns {}
                ip address add 10.3.0.1/30 dev in0",
                source.name
            ));
            source.sh("ip link set in0 up; ip address add 10.3.0.2/30 dev in0
                ip route add default via 10.3.0.1");
        }
        Self { router, source }
    }

    fn sender(&self) -> &Node {
        self.source.as_ref().unwrap_or(&self.router)
    }

    /// One connected socket for each flow.
    pub fn sockets(&self, flows: usize) -> Vec<UdpSocket> {
        let open = |(node, direction)| {
            let (from, to) = match direction {
                Direction::Up => (address(node), OUTSIDE),
                _ => (OUTSIDE, address(node)),
            };
            let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).expect("a socket");
            // Lets it send from an address that is not the node's own.
            socket.set_ip_transparent_v4(true).expect("root");
            let endpoint = |address, port| SocketAddr::from((address, port)).into();
            socket.bind(&endpoint(from, 0)).expect("a port");
            socket.connect(&endpoint(to, DISCARD)).expect("a route");
            UdpSocket::from(socket)
        };
        self.sender()
            .enter(|| (0..flows).map(flow).map(open).collect())
    }

    /// Limits `flows` flows to `bits` a second in all. meshpace stays until the result is dropped.
    pub fn shape(&self, shaper: Shaper, flows: usize, bits: f64, flags: u16) -> Option<Datapath> {
        let add = "tc qdisc add dev mesh0 root";
        let policing = flags & Config::POLICE != 0;
        let setup = match shaper {
            Shaper::None => String::new(),
            Shaper::Meshpace if policing => String::new(),
            Shaper::Fq | Shaper::Meshpace => format!("{add} fq flow_limit 4000 timer_slack 100us"),
            Shaper::Cake => format!("{add} cake bandwidth {bits}bit overhead 0"),
            Shaper::Htb => format!(
                "{add} handle 1: htb default 1
                tc class add dev mesh0 parent 1: classid 1:1 htb rate {bits}bit quantum 1514 burst {}
                tc qdisc add dev mesh0 parent 1:1 {}",
                (bits / 8e4).max(1600.0),
                if policing { "pfifo" } else { "fq_codel" }
            ),
        };
        let clear = "tc qdisc del dev mesh0 root 2>/dev/null || true";
        self.router.sh(&format!("{clear}\n{setup}"));
        (shaper == Shaper::Meshpace).then(|| {
            let mut datapath = limited(flows, bits, flags);
            self.attach(&mut datapath, EGRESS, "mesh0", TcAttachType::Egress);
            datapath
        })
    }

    pub fn attach(&self, datapath: &mut Datapath, name: &str, device: &str, side: TcAttachType) {
        let program = datapath.classifier(name).expect("the program");
        self.router
            .enter(|| program.attach(device, side).expect("tcx"));
    }

    /// Packets that have left.
    pub fn sent(&self) -> f64 {
        let read = || std::fs::read_to_string("/proc/thread-self/net/dev").expect("procfs");
        let devices = self.router.enter(read);
        let counts = devices
            .lines()
            .find_map(|line| line.trim().strip_prefix("mesh0:"));
        let packets = counts.and_then(|counts| counts.split_whitespace().nth(9)?.parse().ok());
        packets.expect("a count")
    }
}

/// A datapath that gives each flow an equal part of `bits`.
pub fn limited(flows: usize, bits: f64, flags: u16) -> Datapath {
    let mut datapath = Datapath::load().expect("the maps");
    datapath.set_config(Config {
        pair_seed: 1,
        connection_seed: 2,
        flags,
        ..Config::default()
    });
    let (each, expires) = ((bits / flows as f64) as u64, now() + 600 * SECOND);
    for (node, direction) in (0..flows).map(flow) {
        let id = NodeId(NodeId::LOCAL.0 + 1 + node as u16);
        datapath.set_owner(IpAddr::from(address(node)).into(), Some(id));
        let limit = Limit::new(each, 15 * MILLISECOND, expires);
        datapath.set_limit(FlowId::new(id, direction), limit);
    }
    datapath
}

pub fn send(sockets: &[UdpSocket], ip_bytes: usize, packets: std::ops::Range<usize>) {
    static PAYLOAD: [u8; 1500] = [0; 1500];
    for index in packets {
        let socket = &sockets[index % sockets.len()];
        socket.send(&PAYLOAD[HEADERS..ip_bytes]).expect("a send");
    }
}

/// Nanoseconds a packet when they are sent back to back, once every flow has had one.
pub fn back_to_back(sockets: &[UdpSocket], ip_bytes: usize, packets: usize) -> f64 {
    send(sockets, ip_bytes, 0..sockets.len().max(20));
    let began = Instant::now();
    send(sockets, ip_bytes, 0..packets);
    began.elapsed().as_nanos() as f64 / packets as f64
}

/// Spins until `deadline`, and returns how many rounds that took. The rounds that are missing
/// from a span of time show how much of it the kernel took, timer interrupts included.
pub fn spin_until(deadline: Instant) -> u64 {
    let mut rounds = 0;
    while Instant::now() < deadline {
        for step in 0..50 {
            black_box(step);
        }
        rounds += 1;
    }
    rounds
}

pub fn nanos_per_round() -> f64 {
    let span = Duration::from_millis(10);
    span.as_nanos() as f64 / spin_until(Instant::now() + span) as f64
}
