//! CapEst on real mac80211, through the command line.

use meshpace_formats::{Policy, RunSpec, Scenario};
use meshpace_vm::RunOptions;
use serde_json::Value;

/// Node `b` only observes, so it has no monitor.
const SCENARIO: &str = "phy = 'b'\nduration_s = 8\nwarmup_s = 5\n\
    node = [{ name = 'gw', gateway = true }, { name = 'a' }, { name = 'b', meshpace = { observe = true } }]\n\
    link = [{ between = ['a', 'gw'], mbps = 2 }, { between = ['b', 'gw'], mbps = 2, loss = 0.3 }]\n\
    sense = [{ between = ['a', 'b'] }]\n\
    flow = [{ name = 'x', kind = 'udp', path = ['a', 'gw'], mbps = 2 }, { name = 'y', kind = 'udp', path = ['b', 'gw'], mbps = 0.3 }]";

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn links_are_timed_by_either_source_and_paths_are_judged() {
    let script = "sleep 7.3; on() { MESHPACE_RUN_DIR=/run/meshpace-$1; export MESHPACE_RUN_DIR; }; \
        on a; meshpace links --json; on b; meshpace links --json; \
        on gw; meshpace paths --json 10.0.0.2,10.0.0.1; meshpace links; \
        meshpace paths 10.0.0.2,10.0.0.1 10.0.0.1,10.0.0.2 || exit; ! meshpace paths 10.0.0.2,10.0.0.3";
    let options = RunOptions {
        script: Some(script.into()),
        ..RunOptions::default()
    };
    let scenario = Scenario::parse("test", SCENARIO).unwrap();
    let spec = RunSpec::new(Policy::Meshpace("capest"), 1);
    let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
    let exit = run.script.unwrap();
    println!("{}", exit.output);
    assert_eq!(exit.code, 0);
    assert!(exit.output.contains("has no link to"));
    let answers = exit.output.lines().take(3).map(serde_json::from_str);
    let answers: Vec<Value> = answers.collect::<Result<_, _>>().unwrap();
    let [timed, counted] = [0, 1].map(|node| &answers[node]["interfaces"][0]["links"][0]);
    let number = |value: &Value| value.as_f64().unwrap();

    assert_eq!(timed["source"], "tx_status");
    let recorded = run.result.nodes[1].radio;
    let ratio = number(&timed["service_total_s"]) / number(&timed["frames"])
        * recorded.frames as f64
        / recorded.service_s;
    assert!((ratio - 1.0).abs() < 0.05, "{ratio}");

    assert_eq!(counted["source"], "nl80211");
    // Alone, a lossless link at 2 Mbit/s carries 1.7.
    assert!((number(&counted["capacity_bps"]) / (0.7 * 1.7e6) - 1.0).abs() < 0.2);

    assert!(number(&answers[2]["paths"][0]["capacity_bps"]) > 0.8e6);
    assert!(run.result.flows[0].limit_series_mbps[7].is_some());
}

/// Today's daemon in one mesh with an earlier one, which `RELEASED_MESHPACE` names.
mod releases {
    use super::*;

    const FLOODS: &str = "phy = 'b'\nduration_s = 16\nwarmup_s = 11\n\
        node = [{ name = 'gw', gateway = true }, { name = 'old' }, { name = 'new' }]\n\
        link = [{ between = ['old', 'gw'], mbps = 2 }, { between = ['new', 'gw'], mbps = 2 }]\n\
        sense = [{ between = ['old', 'new'] }]\n\
        flow = [{ name = 'x', kind = 'udp', path = ['old', 'gw'], mbps = 1.5 }, { name = 'y', kind = 'udp', path = ['new', 'gw'], mbps = 1.5 }]";

    #[test]
    #[ignore = "starts a VM and needs the release; run `cargo xtask test --all`"]
    fn slow_both_members_get_their_share_under_either_gateway() {
        let released = std::env::var_os("RELEASED_MESHPACE").expect("no RELEASED_MESHPACE");
        let scenario = Scenario::parse("test", FLOODS).unwrap();
        for nodes in [&["old"][..], &["old", "gw"]] {
            let daemon = |node: &&str| (node.to_string(), released.clone().into());
            let options = RunOptions {
                daemons: nodes.iter().map(daemon).collect(),
                ..RunOptions::default()
            };
            let spec = RunSpec::new(Policy::Meshpace("capest"), 1);
            let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
            for flow in &run.result.flows {
                let (goodput, limit) = (flow.goodput_mbps, flow.limit_series_mbps[14]);
                println!("the release on {nodes:?}: {goodput:.2} Mbit/s under {limit:?}");
                // The cell carries 1.6 Mbit/s.
                assert!(goodput > 0.65 && limit.is_some_and(|mbps| mbps < 1.1));
            }
        }
    }
}
