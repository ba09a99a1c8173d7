//! CapEst's estimates against the air model, and its allocations on the paper's topologies.

use meshpace_core::{advice, status::Status};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};

const CAPEST: Policy = Policy::Meshpace("capest");
const MIDDLE: &str = include_str!("../../../scenarios/capest-middle.toml");
const RANDOM: &str = include_str!("../../../scenarios/capest-random-30.toml");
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
    // With no control it gets under 0.1 Mbit/s. The search finds 1.33 for each.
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

/// Two downloads over 802.11n with minstrel, one from each of two exits that hear each other.
fn two_exits(extra: &str) -> String {
    format!(
        "phy = 'n'\nduration_s = 24\nwarmup_s = 12\n\
         node = [{{ name = 'east', gateway = true }}, {{ name = 'west', gateway = true }}, {{ name = 'fast' }}, {{ name = 'slow' }},\
                 {{ name = 's1' }}, {{ name = 's2' }}]\n\
         wire = [{{ between = ['s1', 'east'], mbps = 1000, delay_ms = 5 }}, {{ between = ['s2', 'west'], mbps = 1000, delay_ms = 5 }}]\n\
         link = [{{ between = ['east', 'fast'], snr_db = 20 }}, {{ between = ['west', 'slow'], snr_db = 9 }},\
                 {{ between = ['east', 'west'], snr_db = 15 }}]\n\
         sense = [{{ between = ['east', 'slow'] }}, {{ between = ['west', 'fast'] }}, {{ between = ['fast', 'slow'] }}]\n\
         flow = [{{ name = 'fast', kind = 'tcp', path = ['s1', 'east', 'fast'], connections = 2, start_s = 2 }},\
                 {{ name = 'slow', kind = 'tcp', path = ['s2', 'west', 'slow'], connections = 2, start_s = 2 }}]\n{extra}"
    )
}

fn goodputs(result: &RunResult) -> [f64; 2] {
    [0, 1].map(|flow| result.flows[flow].goodput_mbps)
}

fn is_blind(result: &RunResult, node: &str) -> bool {
    let warnings = status(result, node).warnings;
    warnings
        .iter()
        .any(|line| line.contains("CapEst cannot tell"))
}

#[test]
fn downloads_from_two_exits_get_equal_rates_under_each_driver_that_shows_its_queue() {
    for driver in ["ideal", "ath9k", "ath10k", "mt76", "mt7915"] {
        let text = two_exits(&format!("driver = '{driver}'"));
        let ([_, plain], result) = (goodputs(&run(&text, Policy::Stock)), run(&text, CAPEST));
        let [fast, slow] = goodputs(&result);
        println!("{driver}: {fast:.1} and {slow:.1} Mbit/s, against {plain:.1}");
        assert!(slow > 1.2 * plain && (0.8..1.25).contains(&(fast / slow)));
        assert!(!is_blind(&result, "west"));
    }
}

#[test]
fn a_driver_that_hides_its_queue_is_named_and_leaves_plain_wifi() {
    for driver in ["ath11k", "bare"] {
        let result = run(&two_exits(&format!("driver = '{driver}'")), CAPEST);
        for flow in &result.flows {
            assert!(
                flow.limit_series_mbps.iter().all(Option::is_none),
                "{driver}"
            );
        }
        assert!(
            is_blind(&result, "east") && is_blind(&result, "west"),
            "{driver}"
        );
    }
}

#[test]
fn the_gateway_with_the_coordinator_address_shares_out_the_air() {
    for (config, leader, member) in [
        ("", "east", "west"),
        ("meshpace = { coordinator = '10.0.0.2' }", "west", "east"),
    ] {
        let result = run(&two_exits(config), CAPEST);
        let role = |node| status(&result, node).capest.unwrap().role;
        assert_eq!([role(leader), role(member)], ["coordinator", "member"]);
        let [fast, slow] = goodputs(&result);
        assert!((0.8..1.25).contains(&(fast / slow)), "{fast} and {slow}");
        let limits = &result.flows[0].limit_series_mbps[10..];
        assert!(limits.iter().all(Option::is_some), "{limits:?}");
    }
}

#[test]
fn another_exit_takes_over_from_one_that_dies() {
    let text = two_exits("event = [{ at_s = 10, node = 'east', daemon = 'kill' }]");
    let result = run(&text.replace("duration_s = 24", "duration_s = 30"), CAPEST);
    assert_eq!(status(&result, "west").capest.unwrap().role, "coordinator");
}

#[test]
fn flows_beside_a_bottleneck_rise_past_those_in_it() {
    let result = run(RANDOM, CAPEST);
    // The search finds these rates.
    for (flow, optimum) in result.flows.iter().zip([1.84, 0.43, 0.43, 1.26, 0.43]) {
        let share = flow.goodput_mbps / optimum;
        assert!(share > 0.8, "{}: {share}", flow.name);
    }
}

#[test]
fn a_connection_that_is_jammed_from_its_first_packet_gets_through() {
    // Whatever `near` sends ruins the frames of `far` at the relay.
    let text = "phy = 'b'\nduration_s = 50\nwarmup_s = 35\n\
        node = [{ name = 'gw', gateway = true }, { name = 'near' }, { name = 'relay' }, { name = 'far' }]\n\
        link = [{ between = ['near', 'gw'], mbps = 1 }, { between = ['relay', 'near'], mbps = 2 }, { between = ['far', 'relay'], mbps = 2 }]\n\
        flow = [{ name = 'near', kind = 'tcp', path = ['near', 'gw'], connections = 4, start_s = 2 },\
                { name = 'far', kind = 'tcp', path = ['far', 'relay', 'near', 'gw'], start_s = 8 }]";
    let ([_, plain], [_, far]) = (
        goodputs(&run(text, Policy::Stock)),
        goodputs(&run(text, CAPEST)),
    );
    assert!(plain < 0.02 && far > 0.1, "{plain} and {far}");
}
