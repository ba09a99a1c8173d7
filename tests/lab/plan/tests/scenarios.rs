//! Plans for whole scenarios.

use meshpace_formats::Scenario;
use meshpace_plan::{ConstraintKind, Options, Plan, Utility, plan};

/// A gateway with a 54 and a 6 Mbit/s neighbour, and two servers 10 and 20 ms away.
const CELL: &str = r#"
phy = "a"
duration_s = 60
warmup_s = 20
node = [{ name = "gw", gateway = true }, { name = "fast" }, { name = "slow" }, { name = "near" }, { name = "far" }]
link = [{ between = ["gw", "fast"], mbps = 54 }, { between = ["gw", "slow"], mbps = 6 }]
wire = [{ between = ["gw", "near"], mbps = 100, delay_ms = 10 }, { between = ["gw", "far"], mbps = 100, delay_ms = 20 }]
"#;

/// Goodputs from the standard's timing: AIFS, mean backoff, a 1,550-byte frame, SIFS and ACK.
const FAST_MBPS: f64 = 1472.0 * 8.0 / (43.0 + 67.5 + 252.0 + 16.0 + 28.0);
const SLOW_MBPS: f64 = 1472.0 * 8.0 / (43.0 + 67.5 + 2092.0 + 16.0 + 44.0);

fn downloads(fast_keys: &str, slow_keys: &str) -> String {
    let flow = |name, keys: &str| {
        let rate = if keys.contains(", mbps") {
            ""
        } else {
            ", mbps = 100"
        };
        format!(r#"{{ name = "{name}", kind = "udp", path = ["gw", "{name}"]{rate}{keys} }}"#)
    };
    format!(
        "{CELL}flow = [{}, {}]\n",
        flow("fast", fast_keys),
        flow("slow", slow_keys)
    )
}

fn try_plan(text: &str, options: &Options) -> Result<Plan, String> {
    plan(&Scenario::parse("test", text).unwrap(), options).map_err(|error| error.to_string())
}

fn default_plan(text: &str) -> Plan {
    try_plan(text, &Options::default()).unwrap()
}

#[track_caller]
fn assert_near(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() <= 0.005 * expected + 1e-6,
        "{actual} is not {expected}"
    );
}

#[track_caller]
fn assert_rates(plan: &Plan, expected: &[f64]) {
    assert_eq!(plan.flows.len(), expected.len());
    plan.flows
        .iter()
        .zip(expected)
        .for_each(|(flow, &expected)| assert_near(flow.rate_mbps, expected));
}

#[test]
fn a_cell_shares_airtime_at_the_optimum_and_frames_under_fifo() {
    let plan = default_plan(&downloads("", ""));
    assert_rates(&plan, &[FAST_MBPS / 2.0, SLOW_MBPS / 2.0]);
    plan.flows.iter().for_each(|flow| {
        assert_near(
            flow.fifo_rate_mbps,
            1.0 / (1.0 / FAST_MBPS + 1.0 / SLOW_MBPS),
        )
    });
    assert_near(plan.constraints[0].price, 2.0);
    assert!(plan.constraints[0].binding && plan.warnings.is_empty());
    let text = plan.to_string();
    assert!(
        text.contains("binding     100.0%  2.000  the air of gw > fast, gw > slow"),
        "{text}"
    );
    let json = serde_json::to_value(&plan).unwrap();
    assert_eq!(json["flows"][1]["rate_mbps"], plan.flows[1].rate_mbps);
    assert_eq!(json["constraints"][0]["kind"], "air");
}

#[test]
fn weights_bounds_and_utilities_move_the_split() {
    let rest = |slow_mbps: f64| [FAST_MBPS * (1.0 - slow_mbps / SLOW_MBPS), slow_mbps];
    assert_rates(
        &default_plan(&downloads(", weight = 3", "")),
        &rest(SLOW_MBPS / 4.0),
    );
    assert_rates(&default_plan(&downloads("", ", min_mbps = 4")), &rest(4.0));
    assert_rates(&default_plan(&downloads("", ", max_mbps = 1")), &rest(1.0));
    assert_rates(&default_plan(&downloads("", ", mbps = 0.05")), &rest(0.05));
    let throughput = Options {
        utility: "throughput".parse().ok(),
        ..Options::default()
    };
    assert_rates(
        &try_plan(&downloads("", ""), &throughput).unwrap(),
        &rest(0.0),
    );
}

#[test]
fn reno_favours_short_round_trips_and_many_connections() {
    let reno = |connections| {
        default_plan(&format!(
            r#"{CELL}flow = [
              {{ name = "fast", kind = "tcp", congestion = "reno", path = ["far", "gw", "fast"], connections = {connections} }},
              {{ name = "slow", kind = "tcp", congestion = "reno", path = ["near", "gw", "slow"] }}]"#
        ))
    };
    for connections in [1, 4] {
        let plan = reno(connections);
        let [fast, slow] = &plan.flows[..] else {
            panic!("{plan}")
        };
        let advantage = f64::from(connections) / 2.0;
        assert_eq!(
            (plan.utility.as_str(), fast.rtt_ms, slow.rtt_ms),
            ("reno", 40.0, 20.0)
        );
        assert_near(fast.fifo_rate_mbps / slow.fifo_rate_mbps, advantage);
        assert_near(
            fast.rate_mbps / slow.rate_mbps,
            advantage * (fast.hops[1].capacity_mbps / slow.hops[1].capacity_mbps).sqrt(),
        );
        assert!(
            (0.75..0.9).contains(&(fast.hops[1].capacity_mbps / FAST_MBPS)),
            "acknowledgements take air: {plan}"
        );
    }
}

#[test]
fn a_thin_uplink_binds_instead_of_the_air() {
    let plan = default_plan(
        &downloads("", "")
            .replace("100, delay_ms = 10", "4, delay_ms = 10")
            .replace(r#"path = ["gw""#, r#"path = ["near", "gw""#),
    );
    assert_rates(&plan, &[2.0 * 1472.0 / 1514.0; 2]);
    let states: Vec<_> = plan
        .constraints
        .iter()
        .map(|constraint| (constraint.kind, constraint.binding))
        .collect();
    assert_eq!(
        states,
        [(ConstraintKind::Wire, true), (ConstraintKind::Air, false)]
    );
}

#[test]
fn a_long_chain_reuses_the_air() {
    let chain = |sense: &str| {
        let nodes: Vec<_> = (0..7)
            .map(|node| format!(r#"{{ name = "n{node}", gateway = {} }}"#, node == 0))
            .collect();
        let links: Vec<_> = (0..6)
            .map(|node| format!(r#"{{ between = ["n{node}", "n{}"], mbps = 54 }}"#, node + 1))
            .collect();
        default_plan(&format!(
            r#"phy = "a"
            duration_s = 10
            node = [{}]
            link = [{}]
            sense = [{sense}]
            flow = [{{ name = "f", kind = "udp", mbps = 100, path = ["n0", "n1", "n2", "n3", "n4", "n5", "n6"] }}]"#,
            nodes.join(", "),
            links.join(", ")
        ))
    };
    assert_rates(&chain(""), &[FAST_MBPS / 3.0]);
    assert_rates(&chain(r#"{ between = ["n1", "n3"] }"#), &[FAST_MBPS / 4.0]);
    assert!(chain("").warnings[0].contains("hidden"));
}

#[test]
fn the_plan_follows_flows_and_links_through_time() {
    let events = r#"event = [{ at_s = 30, between = ["gw", "slow"], mbps = 54 }, { at_s = 50, between = ["gw", "slow"], up = false }]"#;
    let text = downloads("", ", start_s = 10") + events;
    let at = |at_s| {
        try_plan(
            &text,
            &Options {
                at_s,
                ..Options::default()
            },
        )
        .unwrap()
    };
    assert_rates(&at(Some(5.0)), &[FAST_MBPS]);
    assert_rates(&at(Some(10.0)), &[FAST_MBPS / 2.0, SLOW_MBPS / 2.0]);
    assert_rates(&at(None), &[FAST_MBPS / 2.0; 2]);
    assert_eq!((at(None).from_s, at(None).to_s), (30.0, 50.0));
    assert_rates(&at(Some(55.0)), &[FAST_MBPS, 0.0]);
    assert!(at(Some(55.0)).warnings[0].contains("from gw to slow"));
}

#[test]
fn loss_and_interference_lower_a_hops_capacity() {
    let share_left = |text: &str| default_plan(text).flows[0].hops[0].capacity_mbps / FAST_MBPS;
    assert!((0.7..0.8).contains(&share_left(
        &downloads("", "").replace("mbps = 54", "mbps = 54, loss = 0.2")
    )));
    let interferer = |near| {
        downloads("", "")
            + &format!(r#"interferer = [{{ near = ["{near}"], duty = 0.5, burst_ms = 5 }}]"#)
    };
    assert!((0.4..0.52).contains(&share_left(&interferer("gw"))));
    assert_near(share_left(&interferer("slow")), 1.0);
}

#[test]
fn what_cannot_be_planned_is_refused_with_the_fix() {
    let refusal = |text: &str, options| try_plan(text, &options).unwrap_err();
    let plain = downloads("", "");
    assert!(
        refusal(&downloads("", ", min_mbps = 10.4"), Options::default())
            .contains("need 200% of the air")
    );
    assert!(
        refusal(
            &downloads(", stop_s = 5", ", stop_s = 5"),
            Options::default()
        )
        .contains("no bulk flow runs at 40 s")
    );
    assert!(
        refusal(
            &plain,
            Options {
                at_s: Some(60.0),
                ..Options::default()
            }
        )
        .contains("outside the scenario")
    );
    assert!(
        refusal(
            &plain,
            Options {
                queue_delay_ms: f64::NAN,
                ..Options::default()
            }
        )
        .contains("queue delay")
    );
    for text in ["alpha=-1", "alpha=17", "alpha=nan", "alpha=", "fair"] {
        assert!(text.parse::<Utility>().is_err(), "{text}");
    }
    for text in ["proportional", "throughput", "reno", "alpha=2.5"] {
        assert_eq!(text.parse::<Utility>().unwrap().to_string(), text);
    }
}
