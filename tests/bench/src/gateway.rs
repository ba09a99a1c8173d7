//! A gateway's whole slot under `auto`: its members' messages, the allocation and the grants.
//!
//! Every member is a real agent, one hop away. Each downloads, every tenth over a slow link that
//! takes the others' air, so the gateway has limits to try. Only the gateway's agent is timed.

use std::{
    net::{IpAddr, Ipv4Addr},
    time::{Duration, Instant},
};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND, link,
    maps::{Direction, FlowId, NodeId, Tables},
};
use meshpace_core::{
    Agent, Datagram, Identity, Mac, MemoryPlatform, Rate, Route, Settings, Station, View,
};

use crate::{Targets, heading, row};

const SLOT: Nanos = 500 * MILLISECOND;
/// The members find the gateway first, and then the downloads run through a trial of limits.
const WARM_UP: Nanos = 8 * SECOND;
const MEASURED: Nanos = 16 * SECOND;
const GATEWAY: usize = 0;
/// Each member's rate in bit/s. It stays the same in a crowd, where a share of a fixed total would
/// be under the lowest limit, and leave nothing to allocate.
const DOWNLOAD: f64 = 50e3;

fn address(node: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0a02_0001 + node as u32).into()
}

fn mac(node: usize) -> Mac {
    Mac([2, 0, 0, 0, (node >> 8) as u8, node as u8])
}

fn station(node: usize) -> Station {
    Station {
        mac: mac(node),
        bitrate: Some(Rate(if node % 10 == 1 { 1e6 } else { 54e6 })),
        ..Station::default()
    }
}

fn agent(node: usize, peers: &[usize], maps: &mut MemoryPlatform) -> Agent {
    let identity = Identity {
        mac: mac(node),
        keys: Some("6d".repeat(32).parse().expect("a key")),
        session: node as u64 + 1,
        seed: node as u64,
    };
    let settings = Settings {
        gateway_override: Some(node == GATEWAY),
        ..Settings::default()
    };
    let route = |&peer: &usize| Route {
        prefix: match peer {
            GATEWAY => "0.0.0.0/0".parse().expect("a prefix"),
            _ => address(peer).into(),
        },
        next_hop: Some(address(peer)),
        on_mesh: true,
    };
    let view = View {
        addresses: vec![address(node)],
        routes: peers.iter().map(route).collect(),
        neighbours: peers.iter().map(|&p| (address(p), mac(p))).collect(),
        ..View::default()
    };
    maps.stations = peers.iter().copied().map(station).collect();
    let mut agent = Agent::new(identity, settings, maps);
    agent.set_view(0, view, maps);
    agent
}

struct Mesh {
    gateway: Agent,
    maps: MemoryPlatform,
    members: Vec<Agent>,
    /// All members see the same, so they share their maps.
    members_maps: MemoryPlatform,
}

impl Mesh {
    fn new(members: usize) -> Self {
        let (mut maps, mut members_maps) = Default::default();
        let members: Vec<_> = (1..=members).collect();
        let member = |&node| agent(node, &[GATEWAY], &mut members_maps);
        Self {
            gateway: agent(GATEWAY, &members, &mut maps),
            members: members.iter().map(member).collect(),
            maps,
            members_maps,
        }
    }

    /// Counts a slot's downloads. Like plain Wi-Fi it gives each the same rate, until it is limited.
    fn download(&mut self, now: Nanos) {
        let each = DOWNLOAD / 8.0 * SLOT as f64 / 1e9;
        for node in 1..=self.members.len() {
            let flow = FlowId::new(self.maps.owner(&address(node).into()), Direction::Down);
            let limit = self.maps.limit(flow).filter(|limit| now < limit.expires);
            let allowed = limit.map(|limit| SLOT * 1000 / limit.cost(1000).max(1));
            let bytes = allowed.unwrap_or(each as u64).min(2 * each as u64);
            let state = self.maps.flow(flow).expect("a flow");
            state.sent_bytes += bytes;
            state.sent_packets += bytes.div_ceil(1500);
            state.bulk_bytes += bytes;
            state.bulk_next_hop = link::key(mac(node).0);
        }
        let own = FlowId::new(NodeId::LOCAL, Direction::Down);
        let state = self.members_maps.flow(own).expect("a flow");
        state.received_bytes += 10_000;
        state.received_data_bytes += 10_000;
    }

    /// Returns the gateway's time. Its broadcasts reach nobody, which spares the members a
    /// census of each other that would take far longer than what is measured.
    fn slot(&mut self, now: Nanos) -> Duration {
        self.download(now);
        let mut messages = Vec::new();
        for (member, node) in self.members.iter_mut().zip(1..) {
            member.on_timer(now, &mut self.members_maps);
            messages.extend(sent(member).map(|datagram| (node, datagram)));
        }
        let began = Instant::now();
        let answers = self.gateways_part(now, &messages);
        let took = began.elapsed();
        for datagram in answers {
            if let Some(IpAddr::V4(to)) = datagram.to {
                let member = &mut self.members[(to.to_bits() & 0xffff) as usize - 2];
                let maps = &mut self.members_maps;
                member.on_datagram(now, address(GATEWAY), &datagram.bytes, maps);
            }
        }
        took
    }

    /// Never inlined, so that a profiler can tell it from the members' work.
    #[inline(never)]
    fn gateways_part(&mut self, now: Nanos, messages: &[(usize, Datagram)]) -> Vec<Datagram> {
        for (node, datagram) in messages {
            (self.gateway).on_datagram(now, address(*node), &datagram.bytes, &mut self.maps);
        }
        self.gateway.on_timer(now, &mut self.maps);
        sent(&mut self.gateway).collect()
    }
}

fn sent(agent: &mut Agent) -> impl Iterator<Item = Datagram> {
    std::iter::from_fn(|| agent.poll_transmit())
}

pub fn run(targets: &mut Targets) {
    let columns = [
        "members",
        "mean slot, µs",
        "longest slot, µs",
        "peers",
        "most limits",
    ];
    heading("A gateway's whole slot", &columns);
    let [hundred, thousand] = [100, 1000].map(|members| {
        let mut mesh = Mesh::new(members);
        let (mut times, mut limits, mut peers) = (Vec::new(), 0, 0);
        for now in (1..=(WARM_UP + MEASURED) / SLOT).map(|slot| slot * SLOT) {
            let took = mesh.slot(now);
            if now > WARM_UP {
                times.push(took.as_secs_f64() * 1e6);
                let status = mesh.gateway.status(now, &mesh.maps);
                let limited = status.flows.iter().filter(|f| f.limit_bps.is_some());
                (limits, peers) = (limited.count().max(limits), status.peers.len());
            }
        }
        let mean = times.iter().sum::<f64>() / times.len() as f64;
        let longest = times.into_iter().fold(0.0, f64::max);
        row(
            &members.to_string(),
            &[mean, longest, peers as f64, limits as f64],
        );
        assert!(limits > 0, "the gateway allocated nothing");
        mean
    });
    println!();
    targets.at_most("a slot with 100 members, in ms,", hundred / 1e3, 2.0);
    targets.at_most("1,000 members over 100", thousand / hundred, 12.0);
}
