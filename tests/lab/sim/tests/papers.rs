//! The papers' policies on today's radios, and `ee` beside a node that knows only rounds.

use meshpace_formats::{RunResult, RunSpec, Scenario};
use meshpace_sim::software::Setup;
use meshpace_sim::{meshpace, run, run_with};

fn spec(policy: &str) -> RunSpec {
    RunSpec::new(policy.parse().unwrap(), 1)
}

fn status(result: &RunResult, node: usize, field: &str) -> String {
    result.nodes[node].status.as_ref().unwrap()["interfaces"][0][field].to_string()
}

/// A download over two hops of 802.11n.
fn download(driver: &str) -> Scenario {
    let text = format!(
        "phy = 'n'\nduration_s = 12\nwarmup_s = 6\ndriver = '{driver}'\n\
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'relay' }}, {{ name = 'far' }}]\n\
         link = [{{ between = ['gw', 'relay'], snr_db = 16 }}, {{ between = ['relay', 'far'], snr_db = 12 }}]\n\
         sense = [{{ between = ['gw', 'far'] }}]\n\
         flow = [{{ name = 'down', kind = 'tcp', path = ['gw', 'relay', 'far'], connections = 2 }}]"
    );
    Scenario::parse(driver, &text).unwrap()
}

#[test]
fn a_relayed_download_keeps_its_rate_whatever_the_driver_tells() {
    for driver in [
        "ideal", "ath9k", "ath10k", "ath11k", "mt76", "mt7915", "bare",
    ] {
        let mesh = download(driver);
        let stock = run(&mesh, &spec("stock")).unwrap().flows[0].goodput_mbps;
        for policy in ["ee", "ezflow", "mred", "wgpd"] {
            let result = run(&mesh, &spec(policy)).unwrap();
            let share = result.flows[0].goodput_mbps / stock;
            println!("{policy} as {driver}: {share:.2} of stock");
            assert!(share > 0.9, "{policy} as {driver}: {share}");
            // With no monitor, the relay tells the first two its backlog. The others must complain.
            let (field, sign) = match policy {
                "ee" | "ezflow" => ("successors", "\"told\""),
                _ => ("warnings", "neither transmit status nor a backlog"),
            };
            let said = status(&result, 0, field);
            let is_lacking = matches!(driver, "ath11k" | "bare");
            assert_eq!(
                said.contains(sign),
                is_lacking,
                "{policy} as {driver}: {said}"
            );
        }
    }
}

/// The paper's preset speaks what the first release did, and nothing else.
#[test]
fn ee_falls_back_on_rounds_for_a_node_that_knows_nothing_else() {
    let text = include_str!("../../../scenarios/anomaly-udp.toml");
    let cell = Scenario::parse("anomaly", text).unwrap();
    let works_in_rounds =
        |result: &RunResult, node| status(result, node, "activity").contains("in rounds");
    let alike = run(&cell, &spec("ee")).unwrap();
    assert!((0..3).all(|node| !works_in_rounds(&alike, node)));

    let stock = run(&cell, &spec("stock")).unwrap().fair_rate_mbps.unwrap();
    for old in 0..3 {
        let factory = |setup: &Setup| {
            let mut setup = setup.clone();
            if setup.addresses.mac == cell.addresses(old).mac {
                setup.config.insert_str(0, "preset = 'paper'\n");
            }
            meshpace(&setup)
        };
        let mixed = run_with(&cell, &spec("ee"), &factory).unwrap();
        assert!(
            (0..3).all(|node| node == old || works_in_rounds(&mixed, node)),
            "node {old}"
        );
        let is_limited = |flow: usize| mixed.flows[flow].limit_series_mbps[35].is_some();
        assert!(is_limited(0) && is_limited(1), "node {old}");
        // As the gateway, the paper's search takes minutes.
        let gain = mixed.fair_rate_mbps.unwrap() / stock;
        assert!(cell.nodes[old].gateway || gain > 1.3, "node {old}: {gain}");
    }
}

/// Each rate is 85% of what the search for the optimum finds.
#[test]
fn ee_serves_far_flows_that_plain_wi_fi_starves_and_flows_that_share_a_relay() {
    for (name, least_mbps) in [
        ("hop-3-against-1-hidden-tcp", 0.22),
        ("hop-3-against-1-hidden-udp", 0.31),
        ("hop-4-against-1-tcp", 0.134),
        ("hop-shared-relay-udp", 0.65),
    ] {
        let path = format!("{}/../../scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let mesh = Scenario::parse(name, &std::fs::read_to_string(path).unwrap()).unwrap();
        let mut rates = [1, 2, 3, 4, 5].map(|seed| {
            let result = run(&mesh, &RunSpec::new("ee".parse().unwrap(), seed));
            result.unwrap().fair_rate_mbps.unwrap()
        });
        rates.sort_by(f64::total_cmp);
        assert!(rates[2] >= least_mbps, "{name}: {rates:?}");
    }
}
