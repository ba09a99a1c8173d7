//! The hooks, driven by small stand-ins for meshpace.

mod common;

use common::{assert_within, hop};
use meshpace_air::{MILLISECOND, Nanos, SECOND};
use meshpace_formats::{DaemonAction, Policy, RunResult, RunSpec};
use meshpace_sim::software::*;
use meshpace_sim::{Packet, run_with};
use serde_json::{Value, json};
use std::net::IpAddr;

/// Paces and drops data, greets its neighbours once a second, and counts what each hook sees.
#[derive(Default)]
struct Probe {
    mbps: Option<f64>,
    drop_chance: f64,
    rng: fastrand::Rng,
    next_departure: Nanos,
    next_wake: Nanos,
    greetings: u32,
    marks_returned: u32,
    overheard: u32,
}

impl Software for Probe {
    fn egress(&mut self, now: Nanos, packet: &Packet, _: Mac) -> Verdict {
        if packet.length < 1000 {
            return Verdict::Send(Departure::default());
        }
        let at = self.next_departure.max(now);
        if self.rng.f64() < self.drop_chance || at > now + 50 * MILLISECOND {
            return Verdict::Drop;
        }
        self.next_departure = at
            + self
                .mbps
                .map_or(0.0, |mbps| f64::from(packet.length) * 8e3 / mbps) as Nanos;
        Verdict::Send(Departure {
            at,
            mark: 7,
            ..Departure::default()
        })
    }

    fn ingress(&mut self, _: Nanos, _: &Packet, _: Mac) {}

    fn tx_status(&mut self, _: Nanos, status: &TxStatus<'_>) {
        self.marks_returned += u32::from(status.mark == 7 && status.acked);
    }

    fn overheard(&mut self, _: Nanos, frame: &Overheard<'_>) {
        self.overheard += u32::from(frame.packet.length >= 1000 && !frame.retry);
    }

    fn next_wake(&self) -> Option<Nanos> {
        Some(self.next_wake)
    }

    fn wake(&mut self, now: Nanos, host: &mut dyn Host) {
        self.next_wake = now + SECOND + self.rng.u64(..MILLISECOND);
        host.send(Recipient::Link, 9, 48, b"hello");
    }

    fn datagram(&mut self, _: Nanos, from: IpAddr, bytes: &[u8], host: &mut dyn Host) {
        match bytes {
            b"hello" => host.send(Recipient::Address(from), 9, 48, b"reply"),
            _ => self.greetings += 1,
        }
    }

    fn signal(&mut self, _: Nanos, action: DaemonAction, _: &mut dyn Host) {
        assert_eq!(action, DaemonAction::Kill);
        self.mbps = None;
    }

    fn limit_mbps(&self, _: Nanos, _: IpAddr, _: IpAddr, _: Mac) -> Option<f64> {
        self.mbps
    }

    fn status(&self, _: Nanos) -> Option<Value> {
        Some(
            json!({ "greetings": self.greetings, "marks": self.marks_returned, "overheard": self.overheard }),
        )
    }
}

fn run(rest: &str, mbps: Option<f64>, drop_chance: f64) -> RunResult {
    let factory = |setup: &Setup| {
        let rng = fastrand::Rng::with_seed(setup.seed);
        let next_wake = setup.seed % SECOND;
        Ok(Box::new(Probe {
            mbps,
            drop_chance,
            rng,
            next_wake,
            ..Probe::default()
        }) as Box<dyn Software>)
    };
    run_with(
        &hop(rest),
        &RunSpec::new(Policy::Meshpace("test"), 1),
        &factory,
    )
    .unwrap()
}

#[test]
fn departure_times_shape_a_flow_until_its_daemon_dies() {
    let rest = "flow = [{ name = 'a', kind = 'udp', DOWN, mbps = 10 }]\nevent = [{ at_s = 10, node = 'gw', daemon = 'kill' }]";
    let result = run(rest, Some(3.0), 0.0);
    let flow = &result.flows[0];
    assert_within(flow.series_mbps[8], 2.93..=2.96);
    assert_within(flow.series_mbps[12], 9.95..=10.05);
    assert_eq!(flow.limit_series_mbps[9..11], [Some(3.0), None]);
    assert_within(result.nodes[0].queue_series[8], 11.0..=14.0);
}

#[test]
fn marks_come_back_neighbours_overhear_and_messages_are_answered() {
    let result = run(
        "flow = [{ name = 'a', kind = 'udp', DOWN, mbps = 1, bytes = 147200 }]",
        None,
        0.0,
    );
    let count = |node: usize, key: &str| {
        result.nodes[node].status.as_ref().unwrap()[key]
            .as_f64()
            .unwrap()
    };
    assert_eq!(count(0, "marks"), 100.0);
    assert_within(count(2, "overheard"), 97.0..=100.0);
    assert_within(count(0, "greetings"), 36.0..=40.0);
    assert_within(count(1, "greetings"), 18.0..=20.0);
}

#[test]
fn reno_follows_the_square_root_law() {
    for chance in [0.004_f64, 0.016] {
        let result = run(
            "flow = [{ name = 'a', kind = 'tcp', DOWN, congestion = 'reno' }]",
            None,
            chance,
        );
        // Mathis and others, "The Macroscopic Behavior of the TCP Congestion Avoidance Algorithm".
        let predicted = 1448.0 * 8e-6 / 0.0215 * (1.5 / chance).sqrt();
        assert_within(result.flows[0].goodput_mbps / predicted, 0.8..=1.2);
    }
}

#[test]
fn every_byte_arrives_whatever_is_dropped() {
    for percent in [1, 5, 10, 15] {
        for path in ["UP", "DOWN"] {
            let flow = format!(
                "flow = [{{ name = 'a', kind = 'tcp', {path}, bytes = 500001, connections = 4 }}]"
            );
            let result = run(&flow, None, f64::from(percent) / 100.0);
            assert!(result.flows[0].completion_s.is_some(), "{percent}%, {path}");
            assert_within(
                result.flows[0].series_mbps.iter().sum(),
                4.000007..=4.000009,
            );
        }
    }
}
