//! The program as a user runs it, with the `sim` engine.

mod common;

use common::Desk;
use meshpace_formats::Scenario;
use serde_json::Value;
use std::fs;

const SCENARIOS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scenarios");
const ANOMALY: &str = "phy = 'b'\nduration_s = 20\nwarmup_s = 5\n\
    node = [{ name = 'gw', gateway = true }, { name = 'slow' }, { name = 'fast' }]\n\
    link = [{ between = ['slow', 'gw'], mbps = 1 }, { between = ['fast', 'gw'], mbps = 11 }]\n\
    sense = [{ between = ['slow', 'fast'] }]\n\
    flow = [{ name = 'slow', kind = 'udp', path = ['slow', 'gw'] }, { name = 'fast', kind = 'udp', path = ['fast', 'gw'], mbps = 7 }]\n";

#[test]
fn run_shows_the_anomaly_and_repeats_from_the_cache() {
    let desk = Desk::new(ANOMALY);
    desk.succeeds("run mesh.toml --policy fifo --engine sim --out first --pcap");
    let result = desk.json("first/result.json");
    let number = |pointer| result.pointer(pointer).and_then(Value::as_f64).unwrap();
    for (pointer, low, high) in [
        ("/flows/0/goodput_mbps", 0.7, 0.85),
        ("/flows/1/goodput_mbps", 0.7, 0.85),
        ("/flows/1/delay_ms/p50", 600.0, 900.0),
        ("/nodes/1/queue_mean", 48.0, 51.0),
        // Equal airtime at 0.885 and 6.14 Mbit/s gives 1.165, and shared backoff a little more.
        ("/optimum_mbps", 1.14, 1.25),
        ("/efficiency", 0.6, 0.68),
    ] {
        assert!(
            (low..high).contains(&number(pointer)),
            "{pointer} is {}",
            number(pointer)
        );
    }
    assert_eq!(
        result["flows"][0]["series_mbps"].as_array().unwrap().len(),
        20
    );
    assert_eq!(
        desk.read("first/air.pcap")[20],
        127,
        "the link type is radiotap"
    );
    assert!(
        String::from_utf8(desk.read("first/report.html"))
            .unwrap()
            .contains("<svg")
    );
    desk.succeeds("run mesh.toml --policy fifo --engine sim --out second");
    assert_eq!(desk.json("second/result.json"), result);
}

#[test]
fn compare_finds_the_rate_at_which_cake_helps_a_chain() {
    let desk = Desk::new(&fs::read_to_string(format!("{SCENARIOS}/chain-6.toml")).unwrap());
    desk.succeeds("compare mesh.toml --engine sim --policy stock,cake --no-optimum");
    let fair_rate = |policy| {
        desk.json(&format!("out/{policy}/result.json"))["fair_rate_mbps"]
            .as_f64()
            .unwrap()
    };
    assert!(
        fair_rate("cake") > 1.1 * fair_rate("stock"),
        "{} and {}",
        fair_rate("cake"),
        fair_rate("stock")
    );
}

#[test]
fn suite_fails_on_a_miss_and_filters_by_policy_and_engine() {
    let desk = Desk::new(&format!(
        "{ANOMALY}target = [{{ policy = 'fifo', figure = 'jain', min = 0.95 }},\
         {{ policy = 'fifo', engine = 'vm', figure = 'jain', max = 0 }},\
         {{ policy = 'stock', figure = 'goodput_mbps', flow = 'fast', every_s = 5, min = 2 }}]"
    ));
    let (success, printed) = desk.lab("suite mesh.toml --engine sim --no-optimum");
    assert!(
        !success && printed.contains("MISSED") && printed.contains("1 of 2 targets met"),
        "{printed}"
    );
    let targets = &desk.json("out/summary.json")["targets"];
    assert_eq!(
        (&targets[0]["met"], &targets[1]["met"]),
        (&Value::Bool(true), &Value::Bool(false))
    );
    assert_eq!(targets[1]["values"].as_array().unwrap().len(), 3);
    assert!(
        desk.succeeds("suite . --engine sim --no-optimum --policy fifo")
            .contains("1 of 1 targets met")
    );
}

#[test]
fn a_suite_with_nothing_to_check_is_no_success() {
    let desk = Desk::new(ANOMALY);
    for (arguments, reason) in [
        ("suite mesh.toml --engine sim", "no target"),
        ("suite nothing-like-it", "no scenario matches"),
    ] {
        let (success, printed) = desk.lab(arguments);
        assert!(!success && printed.contains(reason), "{printed}");
    }
}

#[test]
fn the_projects_scenarios_all_load_and_have_targets() {
    for file in fs::read_dir(SCENARIOS).unwrap() {
        let scenario =
            Scenario::load(&file.unwrap().path()).unwrap_or_else(|error| panic!("{error}"));
        assert!(
            !scenario.targets.is_empty() && !scenario.description.is_empty(),
            "{}",
            scenario.name
        );
    }
}
