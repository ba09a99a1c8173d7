//! What the page and the plot show.

use meshpace_formats::{
    Delay, Engine, FlowRecorder, NodeRecorder, Policy, RunResult, RunSpec, Scenario,
};
use meshpace_plan::{Options, plan};
use meshpace_report::{goodput_svg, html};

const SCENARIO: &str = r#"
phy = "b"
duration_s = 40
warmup_s = 10
node = [{ name = "gw", gateway = true }, { name = "near" }, { name = "far" }]
link = [{ between = ["near", "gw"], mbps = 11 }, { between = ["far", "near"], mbps = 2, loss = 0.1 }]
sense = [{ between = ["far", "gw"] }]
flow = [
  { name = "bulk", kind = "udp", path = ["far", "near", "gw"], mbps = 8 },
  { name = "call", kind = "probe", path = ["far", "near", "gw"] },
]
event = [{ at_s = 30, between = ["near", "gw"], mbps = 5.5 }]
"#;

fn scenario() -> Scenario {
    Scenario::parse("relay", SCENARIO).unwrap()
}

/// A run in which nothing was delivered.
fn silent(scenario: &Scenario, policy: &str) -> RunResult {
    let flows = vec![FlowRecorder::default(); scenario.flows.len()];
    let nodes = vec![NodeRecorder::default(); scenario.nodes.len()];
    RunResult::new(
        scenario,
        &RunSpec::new(policy.parse().unwrap(), 1),
        Engine::Sim,
        flows,
        nodes,
    )
}

/// A run whose bulk flow has `mbps` from the warm-up until the event, and 9 Mbit/s at other times.
fn steady(scenario: &Scenario, policy: &str, mbps: f64) -> RunResult {
    let mut run = silent(scenario, policy);
    (run.fair_rate_mbps, run.optimum_mbps, run.efficiency) =
        (Some(mbps), Some(1.25), Some(mbps / 1.25));
    run.flows[0].series_mbps = (0..40)
        .map(|second| {
            if (10..30).contains(&second) {
                mbps
            } else {
                9.0
            }
        })
        .collect();
    if run.policy != Policy::Fifo {
        run.flows[0].limit_series_mbps = vec![Some(1.5); 40];
    }
    run.flows[1].delay_ms = Some(Delay {
        p50: 51.0,
        p95: 96.0,
        p99: 100.0,
        quantiles: (1..=101).map(f64::from).collect(),
    });
    run
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

#[test]
fn policies_stand_side_by_side_with_the_optimum() {
    let scenario = scenario();
    let page = html(
        &scenario,
        &[steady(&scenario, "fifo", 0.5), steady(&scenario, "ee", 1.0)],
        None,
    );
    let policies = between(&page, "<h2>Policies", "<h2>");
    for expected in [
        "<td>0.500</td><td>40.0%</td>",
        "<td>1.00</td><td>80.0%</td>",
        "<td>1.25</td>",
        "<td>96.0</td>",
    ] {
        assert!(policies.contains(expected), "{expected} in {policies}");
    }
    for (section, charts) in [("Goodput", 2), ("Delay", 3), ("Queues", 2)] {
        assert_eq!(
            between(&page, &format!("<h2>{section}"), "<h2>")
                .matches("<svg")
                .count(),
            charts,
            "{section}"
        );
    }
    for expected in [
        "meshpace's limit",
        "call (round trip)",
        "2, 10% loss",
        "the link between near and gw becomes 5.5 Mbit/s",
    ] {
        assert!(page.contains(expected), "{expected}");
    }
}

#[test]
fn the_prediction_is_compared_with_the_seconds_it_holds_for() {
    let scenario = scenario();
    let plan = plan(&scenario, &Options::default()).unwrap();
    let page = html(
        &scenario,
        &[steady(&scenario, "ee", plan.flows[0].rate_mbps / 2.0)],
        Some(&plan),
    );
    let prediction = between(&page, "<h2>Prediction", "<h2>");
    assert!(
        prediction.contains("from 10 to 30 s") && prediction.contains("(50.0%)"),
        "{prediction}"
    );
}

#[test]
fn names_stay_text_and_nothing_is_fetched() {
    const HOSTILE: &str = "<b x=\"'>&\u{1}</svg></title><script>";
    let mut scenario = scenario();
    scenario.name = HOSTILE.into();
    scenario.description = HOSTILE.into();
    scenario
        .nodes
        .iter_mut()
        .for_each(|node| node.name = HOSTILE.into());
    scenario
        .flows
        .iter_mut()
        .for_each(|flow| flow.name = HOSTILE.into());
    let runs = [RunResult {
        warnings: vec![HOSTILE.into()],
        ..steady(&scenario, "ee", 1.0)
    }];
    let page = html(
        &scenario,
        &runs,
        Some(&plan(&scenario, &Options::default()).unwrap()),
    );
    assert!(page.contains("&lt;b x=&quot;'&gt;&amp;"));
    for forbidden in ["<b x", "<script", "src=", "href=", "url("] {
        assert!(!page.contains(forbidden), "{forbidden}");
    }
    let plot = goodput_svg(&scenario, &runs);
    let document = roxmltree::Document::parse(&plot).unwrap();
    assert!(document.descendants().any(|node| {
        node.text()
            .is_some_and(|text| text.trim().starts_with("<b x=\"'>&"))
    }));
}

#[test]
fn the_plot_draws_goodput_to_one_scale() {
    let scenario = scenario();
    let plot = goodput_svg(
        &scenario,
        &[steady(&scenario, "fifo", 3.0), steady(&scenario, "ee", 6.0)],
    );
    let document = roxmltree::Document::parse(&plot).unwrap();
    let lines = document
        .descendants()
        .filter_map(|node| node.attribute("points"));
    let heights = |points: &str| -> Vec<i32> {
        points
            .split_whitespace()
            .map(|point| point.split_once(',').unwrap().1.parse().unwrap())
            .collect()
    };
    let dips: Vec<i32> = lines
        .map(heights)
        .filter(|heights| heights.len() == 40)
        .map(|heights| heights[20] - heights[0])
        .collect();
    assert!(
        dips.len() == 2 && dips[1] > 20 && (dips[0] - 2 * dips[1]).abs() <= 2,
        "{dips:?}"
    );
}

#[test]
fn empty_and_broken_results_still_make_a_page() {
    let scenario = scenario();
    let mut broken = steady(&scenario, "ee", f64::NAN);
    broken.flows[0].limit_series_mbps[3] = Some(f64::INFINITY);
    broken.nodes.clear();
    for runs in [vec![], vec![silent(&scenario, "fifo")], vec![broken]] {
        let page = html(&scenario, &runs, None) + &goodput_svg(&scenario, &runs);
        assert!(page.contains("<h2>Topology") && !page.contains("NaN") && !page.contains("inf"));
    }
}
