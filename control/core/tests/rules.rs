//! Rules work or are named, and the status shows all traffic and only true limits.

use std::net::IpAddr;

use meshpace_common::{
    SECOND,
    egress::decide,
    framing, ingress,
    packet::{Packet, UDP},
};
use meshpace_core::{
    Agent, Identity, Mac, MemoryPlatform, NodeRule, Rate, Route, Settings, View,
    status::InterfaceStatus,
};
use serde::{
    Deserialize,
    de::value::{Error, MapDeserializer},
};

const OUTSIDE: &str = "198.51.100.1";

fn rule(address: &str, max_rate: &str) -> NodeRule {
    let fields = [("address", address)].into_iter();
    NodeRule {
        max_rate: max_rate.parse().ok(),
        ..NodeRule::deserialize(MapDeserializer::<_, Error>::new(fields)).unwrap()
    }
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn packet(source: &str, destination: &str) -> Packet {
    Packet {
        source: ip(source).into(),
        destination: ip(destination).into(),
        bytes: 1000,
        segments: 1,
        protocol: UDP,
        ..Packet::default()
    }
}

/// 10.0.0.1, with the neighbours 10.0.0.7 and 10.0.0.8, and `routes` more nodes behind them.
struct Node(Agent, MemoryPlatform);

impl Node {
    fn new(gateway: bool, routes: u32, rules: Vec<NodeRule>) -> Self {
        let mut settings = Settings {
            gateway_override: Some(gateway),
            ..Settings::default()
        };
        let identity = Identity {
            mac: Mac::default(),
            keys: None,
            session: 1,
            seed: 1,
        };
        let route = |n: u32| Route {
            prefix: format!("10.{}.{}.0/24", 100 + n / 250, n % 250)
                .parse()
                .unwrap(),
            next_hop: Some(ip("10.0.0.7")),
            on_mesh: true,
        };
        let neighbour = |n| (IpAddr::from([10, 0, 0, n]), Mac([2, 0, 0, 0, 0, n]));
        let view = View {
            addresses: vec![ip("10.0.0.1")],
            routes: (0..routes).map(route).collect(),
            neighbours: [7, 8].map(neighbour).into(),
            ..View::default()
        };
        let mut maps = MemoryPlatform::default();
        let mut agent = Agent::new(identity, settings.clone(), &mut maps);
        agent.set_view(0, view, &mut maps);
        // As by a reload, when the tables are already full.
        settings.nodes = rules;
        assert!(agent.adopt(&settings, None));
        agent.on_timer(SECOND, &mut maps);
        Self(agent, maps)
    }

    fn status(&mut self) -> InterfaceStatus {
        self.0.on_timer(2 * SECOND, &mut self.1);
        self.0.status(2 * SECOND, &self.1)
    }

    fn download_limits<const N: usize>(&mut self, to: [&str; N]) -> Vec<Option<Rate>> {
        for address in to {
            decide(&mut self.1, Ok(&packet(OUTSIDE, address)), SECOND, 0);
        }
        let flows = self.status().flows;
        flows.iter().map(|flow| flow.limit_bps.map(Rate)).collect()
    }

    fn rule_warnings(&mut self) -> Vec<String> {
        let warnings = self.status().warnings.into_iter();
        warnings.filter(|text| text.contains("rule")).collect()
    }
}

#[test]
fn a_rule_may_name_a_mac_address_or_a_prefix_and_the_narrowest_holds() {
    let rules = vec![
        rule("10.0.0.0/24", "1mbit"),
        rule("02:00:00:00:00:07", "2mbit"),
    ];
    let mut node = Node::new(true, 1, rules);
    let limits = node.download_limits(["10.0.0.7", "10.0.0.8", "10.100.0.5"]);
    assert_eq!(limits, [Some(Rate(2e6)), Some(Rate(1e6)), None]);
    assert_eq!(node.rule_warnings(), [""; 0]);
}

#[test]
fn configured_nodes_come_first_in_full_tables() {
    let mut node = Node::new(true, 5000, vec![rule("10.119.249.9", "2mbit")]);
    assert_eq!(node.download_limits(["10.119.249.9"]), [Some(Rate(2e6))]);
}

#[test]
fn each_idle_rule_is_named_with_its_cause() {
    for (address, max_rate, cause) in [
        ("10.9.9.9", "1mbit", "matches no node"),
        ("10.0.0.1", "1mbit", "matches no node"),
        ("02:00:00:00:00:99", "1mbit", "matches no node"),
        ("02:00:00:00:00:07", "1mbit", "another rule"),
        ("0.0.0.0", "1mbit", "no node has"),
        ("239.1.1.1", "1mbit", "multicast"),
        ("10.0.0.8", "", "sets nothing"),
    ] {
        let rules = vec![rule("10.0.0.7", "2mbit"), rule(address, max_rate)];
        let warnings = Node::new(true, 0, rules).rule_warnings();
        let is_named = |text: &String| text.contains(address) && text.contains(cause);
        assert!(
            warnings.len() == 1 && is_named(&warnings[0]),
            "{warnings:?}"
        );
    }
    for (gateway, expected) in [(true, 0), (false, 1)] {
        let weighted = NodeRule {
            weight: Some(2.0),
            ..rule("10.0.0.7", "")
        };
        let warnings = Node::new(gateway, 0, vec![weighted]).rule_warnings();
        assert_eq!(warnings.len(), expected);
    }
}

#[test]
fn a_limit_on_what_only_arrives_is_not_shown_as_enforced() {
    for (gateway, limited, arriving) in [
        (false, "10.0.0.1", packet(OUTSIDE, "10.0.0.1")),
        (true, "10.0.0.7", packet("10.0.0.7", OUTSIDE)),
    ] {
        let mut node = Node::new(gateway, 0, vec![rule(limited, "1mbit")]);
        for _ in 0..500 {
            ingress::count(&mut node.1, &arriving);
        }
        let flow = &node.status().flows[0];
        assert_eq!(
            (flow.limit_bps, flow.unenforced_limit_bps),
            (None, Some(1e6))
        );
        assert!(node.rule_warnings()[0].contains("is not enforced"));
    }
}

#[test]
fn the_rows_add_up_to_every_byte_of_every_frame() {
    let mut node = Node::new(true, 0, Vec::new());
    for to in ["10.0.0.7", "239.1.1.1", "255.255.255.255", "192.0.2.9"] {
        let packet = packet(OUTSIDE, to);
        decide(&mut node.1, Ok(&packet), SECOND, 0);
        framing::sent(&mut node.1, Some(&packet), 1038);
    }
    framing::sent(&mut node.1, None, 300);
    framing::received(&mut node.1, None, 60);
    let flows = node.status().flows;
    let rows = flows
        .iter()
        .map(|f| (&*f.node, f.sent_bytes + f.received_bytes));
    let expected = [
        ("10.0.0.7", 1000),
        ("others", 1000),
        ("multicast", 2000),
        ("not-ip", 360),
        ("headers", 152),
    ];
    assert_eq!(rows.collect::<Vec<_>>(), expected);
}

#[test]
fn a_node_that_gets_a_used_number_starts_from_zero() {
    let mut node = Node::new(true, 0, Vec::new());
    // More nodes come and go than there are numbers.
    for count in 0..1200_u16 {
        let [high, low] = count.to_be_bytes();
        let (address, now) = (
            IpAddr::from([10, 1, high, low]),
            u64::from(count + 2) * SECOND,
        );
        let view = View {
            addresses: vec![ip("10.0.0.1")],
            neighbours: vec![(address, Mac([2, 0, 0, 1, high, low]))],
            ..View::default()
        };
        node.0.set_view(now, view, &mut node.1);
        decide(
            &mut node.1,
            Ok(&packet(OUTSIDE, &address.to_string())),
            now,
            0,
        );
        node.0.on_timer(now, &mut node.1);
        let flows = node.0.status(now, &node.1).flows;
        let sent: Vec<_> = flows.iter().map(|flow| flow.sent_bytes).collect();
        assert_eq!(sent, [1000], "{address}");
    }
}
