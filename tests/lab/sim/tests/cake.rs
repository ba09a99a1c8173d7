//! CAKE with a rate for each radio, and its filter of acknowledgements.

mod common;

use common::{assert_within, hop};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};
use meshpace_sim::Error;

fn cake(scenario: &Scenario, rates: &[Option<f64>]) -> Result<RunResult, Error> {
    let spec = RunSpec {
        cake_radio_mbps: rates.to_vec(),
        ..RunSpec::new(Policy::Cake, 1)
    };
    meshpace_sim::run(scenario, &spec)
}

#[test]
fn each_radio_keeps_to_its_own_rate_or_to_none() {
    let scenario = hop(
        "flow = [{ name = 'a', kind = 'udp', UP, mbps = 8 }, { name = 'b', kind = 'udp', path = ['other', 'gw'], mbps = 8 }]",
    );
    let result = cake(&scenario, &[None, Some(2.0), None]).unwrap();
    assert_within(
        result.flows[0].goodput_mbps / (2.0 * 1472.0 / 1514.0),
        0.97..=1.01,
    );
    assert_within(result.flows[1].goodput_mbps, 7.8..=8.2);
    let sent_mbps = result.nodes[1].radio.sent_bytes as f64 / 125e3 / 15.0;
    assert_within(sent_mbps, 1.94..=2.02);
}

#[test]
fn with_no_radio_shaped_it_is_stock() {
    let scenario = hop("flow = [{ name = 'a', kind = 'tcp', DOWN }]");
    let stock = meshpace_sim::run(&scenario, &RunSpec::new(Policy::Stock, 1)).unwrap();
    assert_eq!(cake(&scenario, &[None; 3]).unwrap().flows, stock.flows);
}

#[test]
fn a_download_gets_by_on_the_acknowledgements_that_the_filter_leaves() {
    let scenario =
        hop("flow = [{ name = 'a', kind = 'tcp', DOWN }, { name = 'p', kind = 'probe', UP }]");
    // Unfiltered, 0.2 Mbit/s would hold the acknowledgements of 8.8 Mbit/s.
    let result = cake(&scenario, &[None, Some(0.2), None]).unwrap();
    assert_within(result.flows[0].goodput_mbps, 20.0..=30.0);
    assert_within(result.nodes[1].queue_mean, 1.0..=5.0);
    assert_eq!(result.flows[1].loss, 0.0);
}

#[test]
fn rates_that_do_not_fit_the_mesh_are_refused() {
    let scenario = hop("flow = [{ name = 'a', kind = 'tcp', DOWN }]");
    let error = |rates| cake(&scenario, rates).unwrap_err().to_string();
    assert!(error(&[Some(1.0)]).contains("1 rates for 3 radios"));
    assert!(error(&[Some(1.0), Some(0.0), None]).contains("a rate above 0"));
    assert!(error(&[]).contains("a rate above 0"));
}
