//! UDP, TCP and CAKE, against what arithmetic says they must give.

mod common;

use common::{assert_within, hop};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};

fn run(scenario: &Scenario, policy: Policy) -> RunResult {
    meshpace_sim::run(scenario, &RunSpec::new(policy, 1)).unwrap()
}

fn cake(scenario: &Scenario, mbps: f64) -> RunResult {
    meshpace_sim::run(
        scenario,
        &RunSpec {
            cake_mbps: Some(mbps),
            ..RunSpec::new(Policy::Cake, 1)
        },
    )
    .unwrap()
}

#[test]
fn a_seed_repeats_a_run_and_another_does_not() {
    let scenario = hop(
        "flow = [{ name = 'a', kind = 'tcp', DOWN, connections = 3 }, { name = 'b', kind = 'udp', UP, mbps = 5 }]",
    );
    assert_eq!(cake(&scenario, 15.0), cake(&scenario, 15.0));
    let other = meshpace_sim::run(&scenario, &RunSpec::new(Policy::Stock, 2)).unwrap();
    assert_ne!(run(&scenario, Policy::Stock).flows, other.flows);
}

#[test]
fn saturated_udp_fills_the_link_and_its_queue() {
    let result = run(
        &hop("flow = [{ name = 'a', kind = 'udp', UP, mbps = 40 }]"),
        Policy::Fifo,
    );
    // AIFS 43, backoff 67.5, data 252, SIFS 16 and ACK 28 µs for each 1,472 bytes.
    assert_within(result.flows[0].goodput_mbps, 28.7..=29.1);
    assert_within(result.flows[0].loss, 0.27..=0.285);
    assert_within(result.nodes[1].queue_mean, 48.0..=51.0);
}

#[test]
fn a_broken_link_carries_nothing_until_it_is_back() {
    let scenario = hop("flow = [{ name = 'a', kind = 'tcp', DOWN }]\n\
        event = [{ at_s = 6, between = ['gw', 'node'], up = false }, { at_s = 9, between = ['gw', 'node'], up = true }]");
    let series = &run(&scenario, Policy::Stock).flows[0].series_mbps;
    assert_eq!(series[7..9], [0.0, 0.0]);
    assert_within(series[19], 20.0..=25.0);
}

#[test]
fn a_small_download_takes_the_round_trips_of_slow_start() {
    let scenario = hop("flow = [{ name = 'a', kind = 'tcp', DOWN, bytes = 100000, start_s = 6 }]");
    let flow = &run(&scenario, Policy::Stock).flows[0];
    // The handshake, then windows of 10, 20 and 40 segments.
    assert_within(flow.completion_s.unwrap(), 0.07..=0.1);
    assert_within(flow.series_mbps.iter().sum(), 0.7999..=0.8001);
}

#[test]
fn a_local_sender_keeps_its_own_queue_short() {
    let result = run(
        &hop("flow = [{ name = 'a', kind = 'tcp', path = ['node', 'gw'] }]"),
        Policy::Stock,
    );
    assert_within(result.flows[0].goodput_mbps, 21.0..=25.0);
    assert_within(result.nodes[1].queue_mean, 5.0..=80.0);
}

#[test]
fn cake_shapes_to_its_rate_and_keeps_a_probe_quick() {
    let scenario = hop(
        "flow = [{ name = 'a', kind = 'tcp', DOWN, connections = 8 }, { name = 'p', kind = 'probe', DOWN }]",
    );
    let result = cake(&scenario, 10.0);
    assert_within(
        result.flows[0].goodput_mbps / (10.0 * 1448.0 / 1514.0),
        0.98..=1.0,
    );
    assert_within(result.flows[1].delay_ms.as_ref().unwrap().p95, 20.0..=23.5);
}

#[test]
fn cake_shares_by_host_and_not_by_connection() {
    let scenario = hop(
        "flow = [{ name = 'a', kind = 'tcp', DOWN, connections = 8 }, { name = 'b', kind = 'tcp', path = ['gw', 'other'] }]",
    );
    let result = cake(&scenario, 10.0);
    assert_within(
        result.flows[0].goodput_mbps / result.flows[1].goodput_mbps,
        0.9..=1.1,
    );
}

#[test]
fn with_ecn_tcp_yields_without_losing_a_segment() {
    let download = |ecn| {
        cake(
            &hop(&format!(
                "flow = [{{ name = 'a', kind = 'tcp', DOWN, ecn = {ecn} }}]"
            )),
            10.0,
        )
    };
    let (marked, dropped) = (download(true), download(false));
    assert_eq!(
        (marked.flows[0].loss, marked.nodes[0].queue_drops),
        (0.0, 0)
    );
    assert!(dropped.flows[0].loss > 0.0);
    assert_within(marked.flows[0].goodput_mbps, 9.0..=9.6);
    assert_within(marked.nodes[0].queue_mean, 1.0..=12.0);
}

#[test]
fn a_run_that_would_take_hours_is_refused() {
    let mut scenario = hop("flow = [{ name = 'a', kind = 'udp', UP, mbps = 10000, payload = 32 }]");
    (scenario.duration_s, scenario.flows[0].stop_s) = (3600, 3600.0);
    let error = meshpace_sim::run(&scenario, &RunSpec::new(Policy::Fifo, 1)).unwrap_err();
    assert!(error.to_string().contains("lower their mbps"), "{error}");
}
