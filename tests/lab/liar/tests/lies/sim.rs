use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};
use meshpace_liar::Lie;
use meshpace_sim::software::Setup;

use crate::{MESH, assert_at_least_half, software, was_limited};

const UPLOAD: &str = "{ name = 'up', kind = 'tcp', path = ['far', 'near', 'gw'], start_s = 5 }";
const DOWNLOAD: &str = "{ name = 'down', kind = 'tcp', path = ['gw', 'near'], start_s = 5 }";
const STREAM: &str = "{ name = 'stream', kind = 'udp', path = ['near', 'gw'], mbps = 2 }";

/// The run with the liar, and the one under stock Linux.
fn run(flows: &[&str], driver: &str, lies: &[Lie], settings: &str) -> (RunResult, RunResult) {
    let flows = flows.join(", ");
    let text = format!(
        "duration_s = 60\n{MESH}\ndriver = '{driver}'\nflow = [{flows}]\n[meshpace]\n{settings}"
    );
    let scenario = Scenario::parse(&format!("{lies:?}, {driver}"), &text).unwrap();
    let first = scenario.addresses(0);
    let factory = |setup: &Setup| match setup.addresses == first {
        true => Ok(software::liar(setup, lies)),
        false => meshpace_sim::meshpace(setup),
    };
    let [auto, stock] =
        ["auto", "stock"].map(|name| RunSpec::new(name.parse::<Policy>().unwrap(), 1));
    (
        meshpace_sim::run_with(&scenario, &auto, &factory).unwrap(),
        meshpace_sim::run(&scenario, &stock).unwrap(),
    )
}

#[test]
fn no_lie_holds_a_node_under_half() {
    for flows in [&[UPLOAD][..], &[DOWNLOAD], &[STREAM], &[UPLOAD, DOWNLOAD]] {
        let mut bit = false;
        for lies in Lie::ALL.chunks(1).chain([&Lie::ALL[..]]) {
            // With no survey of the channel, only the floor is left.
            let (lied_to, stock) = run(flows, "bare", lies, "open = true");
            assert_at_least_half(&lied_to, &stock);
            bit |= was_limited(&lied_to);
        }
        assert!(bit, "no lie was believed about {flows:?}");
    }
}

#[test]
fn a_limit_that_leaves_the_air_empty_is_dropped() {
    let (lied_to, stock) = run(&[DOWNLOAD], "ath9k", &[Lie::Grants], "open = true");
    let part = lied_to.flows[0].goodput_mbps / stock.flows[0].goodput_mbps;
    assert!(was_limited(&lied_to) && part > 0.8, "{part}");
}

#[test]
fn a_node_with_a_key_believes_no_lie() {
    let (lied_to, _) = run(&[DOWNLOAD], "bare", &Lie::ALL, "");
    assert!(!was_limited(&lied_to));
    let status = lied_to.nodes[1].status.as_ref().unwrap();
    assert!(status["interfaces"][0]["messages"]["bad_tag"].as_u64() > Some(100));
}
