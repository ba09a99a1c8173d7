//! One agent with steady traffic, and a peer that says what a test tells it to.
//!
//! The agent is 10.0.0.1. A member sends and relays through the peer, 10.0.0.2. A gateway
//! receives from it.

use std::net::{IpAddr, Ipv4Addr};

use hmac::{Hmac, KeyInit, Mac as _};
use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    link::{self, LinkTables},
    maps::{Config, Direction, FlowId, Tables},
    overhear::{self, OverhearTables, Track},
    packet::Address,
};
use meshpace_core::{
    Agent, Identity, Mac, MemoryPlatform, Platform, Rate, Route, Settings, Station, View,
};
use serde_json::{Value, json};
use sha2::Sha256;

use crate::{hex, text, unhex};

pub const PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));
const PEER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];
const HEADER_BYTES: usize = 24;
const TAG_BYTES: usize = 16;
const RESPONSE: u8 = 2;
const ALLOCATION: u8 = 16;
const REPORT: u8 = 17;
const STEP: Nanos = 10 * MILLISECOND;
const REPEAT: Nanos = 500 * MILLISECOND;

pub struct Node {
    pub agent: Agent,
    pub maps: MemoryPlatform,
    pub now: Nanos,
    /// No traffic passes.
    pub idle: bool,
    gateway: bool,
    /// That of the peer's last message.
    sequence: u64,
    /// By kind and destination, the latest body that the agent sent.
    sent: Value,
}

impl Node {
    /// `role` is `gateway` or `member`. `policy` is a policy's name, or `observe`.
    pub fn new(policy: &str, role: &str) -> Self {
        let (gateway, observe, now) = (role == "gateway", policy == "observe", 100 * SECOND);
        let mut settings = Settings::default();
        (settings.gateway_override, settings.observe) = (Some(gateway), observe);
        if !observe {
            settings.policy = policy.parse().expect("a policy");
        }
        let mut maps = MemoryPlatform::default();
        let (mut config, mut station) = (Platform::config(&maps), Station::default());
        config.flags |= if settings.overhears() {
            Config::OVERHEAR
        } else {
            0
        };
        maps.set_config(config);
        (station.mac, station.bitrate) = (Mac(PEER_MAC), Some(Rate(54e6)));
        maps.stations.push(station);

        let mut view = View::default();
        view.addresses.push([10, 0, 0, 1].into());
        view.neighbours.push((PEER, Mac(PEER_MAC)));
        let prefixes = ["10.0.0.2/32", "10.0.0.3/32", "0.0.0.0/0"];
        view.routes.extend(prefixes.map(|prefix| Route {
            prefix: prefix.parse().expect("a prefix"),
            next_hop: Some(PEER),
            on_mesh: !gateway || prefix != "0.0.0.0/0",
        }));
        let identity = Identity {
            mac: Mac([2, 0, 0, 0, 0, 1]),
            keys: Some(text("key").parse().expect("a key")),
            session: 1,
            seed: 1,
        };
        let mut agent = Agent::new(identity, settings, &mut maps);
        agent.set_view(now, view, &mut maps);
        Self {
            agent,
            maps,
            now,
            idle: false,
            gateway,
            sequence: 0,
            sent: json!({}),
        }
    }

    /// Hands the agent a whole datagram, and gives its answers.
    pub fn receive(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.agent
            .on_datagram(self.now, PEER, bytes, &mut self.maps);
        self.collect()
    }

    /// The peer proves itself, and then repeats `sections` for 12 s. Returns what came of it.
    pub fn hear(mut self, sections: &[Vec<u8>]) -> Value {
        let challenge = self.tell(&[]).remove(0);
        self.tell(
            &[
                &[RESPONSE],
                &challenge[HEADER_BYTES + 1..challenge.len() - TAG_BYTES],
            ]
            .concat(),
        );
        for _ in 0..12 * SECOND / STEP {
            self.now += STEP;
            self.carry_traffic();
            if self.agent.next_wake() <= self.now {
                self.agent.on_timer(self.now, &mut self.maps);
                self.collect();
            }
            if self.now % REPEAT == STEP {
                let sections = sections.iter().flat_map(|each| self.in_round(each));
                self.tell(&Vec::from_iter(sections));
            }
        }
        let status = self.agent.status(self.now, &self.maps);
        let mut limits = json!({});
        for flow in &status.flows {
            limits[&flow.node][&flow.direction] = json!(flow.limit_bps);
        }
        let owns = |last| self.flow([10, 9, last, 1]) == self.flow([10, 0, 0, last]);
        let owners =
            json!({ "10.9.2.1 is 10.0.0.2's": owns(2), "10.9.3.1 is 10.0.0.3's": owns(3) });
        json!({ "status": status, "limits": limits, "sent": self.sent, "owners": owners })
    }

    /// A gateway picks its first round at random, and heeds only reports of the present one.
    fn in_round(&self, section: &[u8]) -> Vec<u8> {
        let mut section = section.to_vec();
        let allocation = self.sent[ALLOCATION.to_string()]["all"].as_str();
        if let Some(allocation) = allocation.filter(|_| section[0] == REPORT) {
            section[3..5].copy_from_slice(&unhex(allocation)[..2]);
        }
        section
    }

    fn tell(&mut self, sections: &[u8]) -> Vec<Vec<u8>> {
        self.sequence += 1;
        let sequence = self.sequence.to_be_bytes();
        let signed = [&[1, 0][..], &PEER_MAC, &[7; 8], &sequence, sections].concat();
        let key = Hmac::<Sha256>::new_from_slice(&unhex(text("key").trim())).expect("any length");
        let tag = key.chain_update(&signed).finalize().into_bytes();
        self.receive(&[&signed, &tag[..TAG_BYTES]].concat())
    }

    fn collect(&mut self) -> Vec<Vec<u8>> {
        let mut datagrams = Vec::new();
        while let Some(datagram) = self.agent.poll_transmit() {
            let to = datagram.to.map_or("all".into(), |to| to.to_string());
            let mut rest = &datagram.bytes[HEADER_BYTES..datagram.bytes.len() - TAG_BYTES];
            while let [kind, high, low, more @ ..] = rest {
                let body;
                (body, rest) = more.split_at(u16::from_be_bytes([*high, *low]).into());
                self.sent[kind.to_string()][&to] = json!(hex(body));
            }
            datagrams.push(datagram.bytes);
        }
        datagrams
    }

    fn flow(&self, address: [u8; 4]) -> FlowId {
        let node = self.maps.owner(&Address::from(IpAddr::from(address)));
        FlowId::new(node, Direction::Up)
    }

    /// One full packet of each flow.
    fn carry_traffic(&mut self) {
        let flows: &[_] = match self.gateway {
            _ if self.idle => &[],
            true => &[(2, false, true)],
            false => &[(1, true, false), (3, true, true)],
        };
        for &(node, sends, receives) in flows {
            let flow = self.flow([10, 0, 0, node]);
            let state = self.maps.flow(flow).expect("a flow");
            state.received_bytes += 1500 * u64::from(receives);
            if sends {
                state.sent_packets += 1;
                state.sent_bytes += 1500;
                let station = &mut self.maps.stations[0];
                station.tx_packets += 1;
                station.tx_bytes += 1550;
                *self.maps.flow_link(flow).expect("a flow") =
                    self.maps.link_id(link::key(PEER_MAC));
                let track = self.maps.track(Track::index(flow, 0)).expect("a track");
                track.successor = overhear::Station::new(PEER_MAC);
                track.sent += 1;
                track.sent_bytes += 1500;
            }
        }
    }
}
