//! CapEst's estimates against the air model, and its allocations on the paper's topologies.

use meshpace_core::{advice, status::Status};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};

const CAPEST: Policy = Policy::Meshpace("capest");
const MIDDLE: &str = include_str!("../../../scenarios/capest-middle.toml");
const TWIN: &str = include_str!("../../../scenarios/capest-twin.toml");

fn run(text: &str, policy: Policy) -> RunResult {
    let scenario = Scenario::parse("test", text).unwrap();
    meshpace_sim::run(&scenario, &RunSpec::new(policy, 1)).unwrap()
}

fn status(result: &RunResult, node: &str) -> meshpace_core::status::InterfaceStatus {
    let node = result.nodes.iter().find(|each| each.name == node).unwrap();
    let status: Status = serde_json::from_value(node.status.clone().unwrap()).unwrap();
    status.interfaces[0].clone()
}

fn one_link(phy: &str, link: &str, offered: f64, observe: bool) -> String {
    format!(
        "phy = '{phy}'\nduration_s = 12\nwarmup_s = 4\n\
         node = [{{ name = 'a' }}, {{ name = 'gw', gateway = true }}]\n\
         link = [{{ between = ['a', 'gw'], {link} }}]\n\
         flow = [{{ name = 'x', kind = 'udp', path = ['a', 'gw'], mbps = {offered} }}]\n\
         meshpace = {{ observe = {observe} }}"
    )
}

#[test]
fn a_lightly_loaded_link_is_estimated_at_what_it_can_carry() {
    for (phy, link, flood) in [
        ("a", "mbps = 54, loss = 0.7", 10.0),
        ("b", "mbps = 11, loss = 0.2", 10.0),
        ("n", "mbps = 65", 70.0),
    ] {
        let carried = run(&one_link(phy, link, flood, false), Policy::Fifo).flows[0].goodput_mbps;
        // A daemon that only observes stamps no packet, so it has only the counters.
        for (observe, source, tolerance) in [(false, "tx_status", 0.15), (true, "nl80211", 0.2)] {
            let result = run(&one_link(phy, link, carried / 3.0, observe), CAPEST);
            let estimate = &status(&result, "a").links[0];
            let ratio = estimate.capacity_bps * 1472.0 / 1500.0 / 1e6 / carried;
            println!("{link}, {source}: {ratio:.3} of {carried:.2} Mbit/s");
            assert_eq!(estimate.source.name(), source);
            assert!((ratio - 1.0).abs() < tolerance);
        }
    }
}

#[test]
fn the_flow_in_the_middle_gets_its_share_within_18_iterations() {
    let result = run(MIDDLE, CAPEST);
    assert!(status(&result, "n6").capest.unwrap().iterations <= 18);
    // With no control it gets under 0.1 Mbit/s. The search finds 1.23 for each.
    for flow in &result.flows {
        assert!(
            (1.1..1.45).contains(&flow.goodput_mbps),
            "{}",
            flow.goodput_mbps
        );
    }
    let relay = &result.nodes[4].radio;
    let links = status(&result, "n5").links;
    let measured: f64 = links.iter().filter_map(|link| link.service_total_s).sum();
    assert!((measured / relay.service_s - 1.0).abs() < 0.05);
}

#[test]
fn limits_lapse_soon_after_the_gateway_dies() {
    let text = one_link("b", "mbps = 2", 3.0, false).replace("duration_s = 12", "duration_s = 40");
    let result = run(
        &(text + "\nevent = [{ at_s = 15, node = 'gw', daemon = 'kill' }]"),
        CAPEST,
    );
    let limits = &result.flows[0].limit_series_mbps;
    assert!(
        limits[14].is_some_and(|mbps| (1.4..1.9).contains(&mbps)),
        "{limits:?}"
    );
    assert!(limits[26..].iter().all(Option::is_none), "{limits:?}");
}

#[test]
fn advice_picks_the_longer_clearer_path_and_leaves_it_once_it_is_jammed() {
    let paths = [&[1, 2, 3, 4, 5][..], &[1, 6, 7, 8, 9, 10, 5]];
    let paths = paths.map(|nodes| nodes.iter().map(|node| format!("10.0.0.{node}")).collect());
    let probed = format!("{TWIN}\n[meshpace.capest]\nprobe_ms = 500");
    for (jammed, best) in [("n3", 1), ("n8", 0)] {
        let text = probed.replace(r#"near = ["n3"]"#, &format!("near = ['{jammed}']"));
        let advice = advice::advise(&status(&run(&text, CAPEST), "n5").links, &paths).unwrap();
        println!("{advice:?}");
        assert_eq!(advice.best, best);
        assert!(advice.paths.iter().all(|path| path.unmeasured_hops == 0));
    }
}
