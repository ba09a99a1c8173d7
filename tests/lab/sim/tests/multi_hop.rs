//! Overhearing, hop-by-hop control, EZ-flow and wGPD on simulated meshes.

use meshpace_air::{MILLISECOND, Nanos};
use meshpace_formats::{DaemonAction, Policy, RunResult, RunSpec, Scenario};
use meshpace_sim::software::*;
use meshpace_sim::{Packet, meshpace, run, run_with};
use serde_json::Value;
use std::cell::Cell;
use std::fmt::Write;
use std::net::IpAddr;

const SECOND: Nanos = 1000 * MILLISECOND;

/// meshpace on a node whose monitor fails, or that also floods its link with multicast.
struct Troubled {
    inner: Box<dyn Software>,
    deaf_from: Nanos,
    now: Nanos,
    /// When the next multicast packet is due.
    next_multicast: Nanos,
    /// Airtime of the control messages that this node sent.
    signalling: f64,
}

impl Troubled {
    fn count(&mut self, packet: &Packet) {
        if packet.destination_port == meshpace_common::CONTROL_PORT {
            // The preamble, then the frame at 1 Mbit/s.
            let seconds = 192e-6 + 8e-6 * f64::from(packet.length + 50);
            self.signalling += seconds;
        }
    }
}

impl Software for Troubled {
    fn egress(&mut self, now: Nanos, packet: &Packet, next_hop: Mac) -> Verdict {
        self.now = now;
        self.count(packet);
        self.inner.egress(now, packet, next_hop)
    }

    fn ingress(&mut self, now: Nanos, packet: &Packet, from: Mac) {
        self.inner.ingress(now, packet, from);
    }

    fn tx_status(&mut self, now: Nanos, status: &TxStatus<'_>) {
        self.inner.tx_status(now, status);
    }

    fn decoded(&mut self) {
        if self.now < self.deaf_from {
            self.inner.decoded();
        }
    }

    fn overheard(&mut self, now: Nanos, frame: &Overheard<'_>) {
        if now < self.deaf_from {
            self.inner.overheard(now, frame);
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        Some(self.inner.next_wake()?.min(self.next_multicast))
    }

    fn wake(&mut self, now: Nanos, host: &mut dyn Host) {
        if now >= self.next_multicast {
            self.next_multicast = now + 8 * MILLISECOND;
            host.send(Recipient::Link, 5004, 0, &[0; 1024]);
        }
        if self.inner.next_wake() <= Some(now) {
            self.inner.wake(now, host);
        }
    }

    fn datagram(&mut self, now: Nanos, from: IpAddr, bytes: &[u8], host: &mut dyn Host) {
        if bytes != [0; 1024] {
            self.inner.datagram(now, from, bytes, host);
        }
    }

    fn signal(&mut self, now: Nanos, action: DaemonAction, host: &mut dyn Host) {
        self.inner.signal(now, action, host);
    }

    fn limit_mbps(&self, now: Nanos, from: IpAddr, to: IpAddr, next_hop: Mac) -> Option<f64> {
        self.inner.limit_mbps(now, from, to, next_hop)
    }

    fn status(&self, now: Nanos) -> Option<Value> {
        let mut status = self.inner.status(now)?;
        status["signalling_s"] = self.signalling.into();
        Some(status)
    }
}

fn spec(policy: &str) -> RunSpec {
    RunSpec::new(policy.parse::<Policy>().unwrap(), 1)
}

/// Every `multicast_every`th node floods.
fn troubled(
    scenario: &Scenario,
    policy: &str,
    deaf_from: Nanos,
    multicast_every: Option<u32>,
) -> RunResult {
    let made = Cell::new(0u32);
    let factory = |setup: &Setup| {
        let index = made.replace(made.get() + 1);
        let floods = multicast_every.is_some_and(|every| index.is_multiple_of(every));
        Ok(Box::new(Troubled {
            inner: meshpace(setup)?,
            deaf_from,
            now: 0,
            next_multicast: if floods { SECOND } else { Nanos::MAX },
            signalling: 0.0,
        }) as Box<dyn Software>)
    };
    run_with(scenario, &spec(policy), &factory).unwrap()
}

fn text(name: &str) -> String {
    let path = format!("{}/../../scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).unwrap()
}

fn scenario(name: &str) -> Scenario {
    Scenario::parse(name, &text(name)).unwrap()
}

fn status(result: &RunResult, node: usize) -> &Value {
    &result.nodes[node].status.as_ref().unwrap()["interfaces"][0]
}

fn relay_queues(result: &RunResult) -> f64 {
    result.nodes[1..].iter().map(|node| node.queue_mean).sum()
}

#[test]
fn a_chain_keeps_its_goodput_with_a_tenth_of_the_queues() {
    let chain = scenario("hop-sensing-5");
    let fifo = run(&chain, &spec("fifo")).unwrap();
    for policy in ["ee", "ezflow"] {
        let paced = run(&chain, &spec(policy)).unwrap();
        assert!(paced.fair_rate_mbps > fifo.fair_rate_mbps, "{policy}");
        assert!(relay_queues(&paced) < 0.1 * relay_queues(&fifo), "{policy}");
        assert_eq!(status(&paced, 0)["successors"][0]["hearing"], "forwarding");
        assert_eq!(status(&paced, 4)["successors"][0]["hearing"], "last_hop");
        assert_eq!(status(&paced, 4)["warnings"], Value::Array(Vec::new()));
    }
}

#[test]
fn a_plain_relays_queue_is_estimated() {
    for name in ["udp", "udp-half", "tcp", "tcp-half"] {
        let result = run(&scenario(&format!("hop-estimate-{name}")), &spec("ezflow")).unwrap();
        let actual: f64 = result.nodes[1].queue_series.iter().sum();
        let seen = |node| status(&result, node)["successors"][0]["backlog_packet_seconds"].as_f64();
        let estimated = seen(0).unwrap() + seen(2).unwrap_or(0.0);
        let seconds = f64::from(result.duration_s);
        assert!(actual > 5.0 * seconds, "{name}: {actual}");
        let tolerance = (0.1 * actual).max(2.0 * seconds);
        assert!(
            (estimated - actual).abs() < tolerance,
            "{name}: {estimated} for {actual}"
        );
    }
}

#[test]
fn a_deaf_node_lifts_its_limit_and_says_why() {
    for policy in ["ee", "ezflow"] {
        let result = troubled(&scenario("hop-mixed-source"), policy, 60 * SECOND, None);
        let limits = &result.flows[0].limit_series_mbps;
        assert!(limits[59].is_some() && limits[64..].iter().all(Option::is_none));
        let warning = status(&result, 0)["warnings"][0].as_str().unwrap();
        assert!(warning.contains("the monitor hears nothing"), "{warning}");
    }
}

#[test]
fn deaf_nodes_are_told_the_backlog() {
    let chain = scenario("hop-sensing-5");
    let fifo = run(&chain, &spec("fifo")).unwrap();
    for policy in ["ee", "ezflow"] {
        let told = troubled(&chain, policy, 0, None);
        assert_eq!(status(&told, 0)["successors"][0]["hearing"], "told");
        assert!(told.fair_rate_mbps > fifo.fair_rate_mbps, "{policy}");
        assert!(relay_queues(&told) < 0.1 * relay_queues(&fifo), "{policy}");
    }
}

fn signalling_share(result: &RunResult, node: usize) -> f64 {
    let status = result.nodes[node].status.as_ref().unwrap();
    status["signalling_s"].as_f64().unwrap() / f64::from(result.duration_s)
}

#[test]
fn wgpd_gives_each_flow_the_same_air_with_little_signalling() {
    let result = troubled(&scenario("wgpd-1-udp"), "wgpd", 0, None);
    for short in &result.flows[1..] {
        let ratio = result.flows[0].goodput_mbps / short.goodput_mbps;
        assert!((0.267..0.4).contains(&ratio), "{ratio}");
    }
    let signalling: f64 = (0..4).map(|node| signalling_share(&result, node)).sum();
    println!("signalling takes {signalling:.4} of the air");
    assert!(signalling < 0.02);
}

#[test]
fn wgpd_reports_minimums_that_it_cannot_meet() {
    let result = run(&scenario("wgpd-overbooked"), &spec("wgpd")).unwrap();
    let ratio = result.flows[0].goodput_mbps / result.flows[1].goodput_mbps;
    assert!((1.8..2.2).contains(&ratio), "{ratio}");
    let warning = status(&result, 0)["warnings"][0].as_str().unwrap();
    assert!(warning.contains("cannot carry every min_rate"), "{warning}");
}

/// A grid of 7 by 10 at 1 Mbit/s, with a three-hop flow in each half of each row.
fn grid() -> Scenario {
    let mut text = "phy = 'b'\nduration_s = 60\nwarmup_s = 30\n".to_owned();
    for node in 0..70 {
        writeln!(text, "[[node]]\nname = 'n{node}'").unwrap();
        let (right, below) = (node % 10 < 9, node < 60);
        for (_, peer) in [(right, node + 1), (below, node + 10)]
            .iter()
            .filter(|link| link.0)
        {
            writeln!(text, "[[link]]\nbetween = ['n{node}', 'n{peer}']\nmbps = 1").unwrap();
        }
        if node % 5 == 0 {
            let path: Vec<_> = (node..node + 4).map(|hop| format!("n{hop}")).collect();
            writeln!(
                text,
                "[[flow]]\nname = 'f{node}'\nkind = 'udp'\nmbps = 1\npath = {path:?}"
            )
            .unwrap();
        }
    }
    Scenario::parse("grid", &text).unwrap()
}

#[test]
fn wgpd_bounds_the_queues_of_70_nodes_with_multicast() {
    let result = troubled(&grid(), "wgpd", 0, Some(9));
    let queues = result
        .nodes
        .iter()
        .flat_map(|node| &node.queue_series[30..]);
    let longest = queues.copied().fold(0.0, f64::max);
    let slowest = result
        .flows
        .iter()
        .map(|flow| flow.goodput_mbps)
        .fold(1.0, f64::min);
    // A node in the middle, and all that it hears.
    let signalling: f64 = [34, 33, 35, 24, 44]
        .map(|node| signalling_share(&result, node))
        .iter()
        .sum();
    println!(
        "longest queue {longest:.0}, slowest flow {slowest:.4} Mbit/s, signalling {signalling:.4}"
    );
    assert!(longest < 100.0 && signalling < 0.02);
    assert!(slowest > 0.01, "multicast starves a flow");
    let queues = status(&result, 0)["wgpd"]["queues"].as_array().unwrap();
    let multicast = queues
        .iter()
        .find(|queue| queue["destination"] == "multicast");
    assert!(multicast.unwrap()["refused"].as_u64() > Some(1000));
}
