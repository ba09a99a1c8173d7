//! `meshpace trial` on simulated meshes, where the truth is known.

use meshpace_common::SECOND;
use meshpace_core::trial::{TrialReport, Verdict};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};
use meshpace_sim::{TrialCommand, meshpace_with_trial, run_with, software::Setup};

const START_S: u32 = 10;

/// `a` and `b` reach `gw` on slow links, which are quick to simulate.
fn mesh(seconds: u32, rest: &str) -> Scenario {
    let text = format!(
        "phy = 'b'\nduration_s = {seconds}\nwarmup_s = {START_S}\n\
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'a' }}, {{ name = 'b' }}]\n{rest}"
    );
    Scenario::parse("trial", &text).unwrap()
}

/// Transfers that come and go at random. Every layer is switched off, so on and off are the same.
fn without_a_change(seed: u64, seconds: u32) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut flow = |index: u32| {
        let (node, start) = (["a", "b"][rng.usize(..2)], rng.u32(..seconds - 1));
        let path = if rng.u8(..4) == 0 {
            [node, "gw"]
        } else {
            ["gw", node]
        };
        let stop = (start + rng.u32(5..60)).min(seconds);
        format!(
            "{{ name = 'f{index}', kind = 'tcp', path = {path:?}, start_s = {start}, stop_s = {stop} }}"
        )
    };
    let flows: Vec<_> = (0..seconds / 12).map(&mut flow).collect();
    format!(
        "link = [{{ between = ['a', 'gw'], mbps = 2 }}, {{ between = ['b', 'gw'], mbps = {} }}]
        sense = [{{ between = ['a', 'b'] }}]\nflow = [{}]",
        1 + seed % 2,
        flows.join(", ")
    )
}

/// A slow upload takes the air from a fast one, or two floods are hidden from each other.
fn with_a_gain(seed: u64) -> &'static str {
    [
        "link = [{ between = ['a', 'gw'], mbps = 11 }, { between = ['b', 'gw'], mbps = 1 }]
        sense = [{ between = ['a', 'b'] }]
        flow = [{ name = 'fast', kind = 'tcp', path = ['a', 'gw'] }, { name = 'slow', kind = 'tcp', path = ['b', 'gw'] }]",
        "link = [{ between = ['a', 'gw'], mbps = 2 }, { between = ['b', 'gw'], mbps = 2 }]
        flow = [{ name = 'one', kind = 'udp', mbps = 2, path = ['a', 'gw'] }, { name = 'two', kind = 'udp', mbps = 2, path = ['b', 'gw'] }]",
    ][seed as usize % 2]
}

fn run(scenario: &Scenario, seed: u64, config: &str, command: &TrialCommand) -> RunResult {
    let factory = |setup: &Setup| {
        let setup = Setup {
            config: format!("{}\n{config}", setup.config),
            ..setup.clone()
        };
        meshpace_with_trial(&setup, setup.gateway.then(|| command.clone()))
    };
    run_with(
        scenario,
        &RunSpec::new(Policy::Meshpace("auto"), seed),
        &factory,
    )
    .unwrap()
}

fn trial(minutes: u32, seed: u64, rest: &str, config: &str) -> TrialReport {
    let command = TrialCommand::new(u64::from(START_S) * SECOND, minutes, seed);
    run(
        &mesh(START_S + 60 * minutes + 6, rest),
        seed,
        config,
        &command,
    );
    let report = command.report();
    assert!(report.finished && report.nodes == 3, "{report:#?}");
    report
}

fn null_trial(minutes: u32, seed: u64) -> TrialReport {
    let layers = "[layers]\nlanes = false\nrts = false\nlimits = false";
    trial(minutes, seed, &without_a_change(seed, 60 * minutes), layers)
}

fn verdicts(report: &TrialReport) -> [Verdict; 3] {
    [&report.delay_ms, &report.rate_bps, &report.starved_flows].map(|change| change.verdict)
}

fn claims(report: &TrialReport) -> bool {
    verdicts(report)
        .iter()
        .any(|verdict| matches!(verdict, Verdict::Better | Verdict::Worse))
}

#[test]
fn it_finds_a_gain_and_its_off_is_plain_wifi() {
    let report = trial(3, 2, with_a_gain(2), "");
    assert_eq!(report.rate_bps.verdict, Verdict::Better, "{report:#?}");
    let stock = meshpace_sim::run(
        &mesh(60, with_a_gain(2)),
        &RunSpec::new("stock".parse().unwrap(), 2),
    )
    .unwrap();
    let goodput: f64 = stock.flows.iter().map(|flow| 1e6 * flow.goodput_mbps).sum();
    let ratio = report.rate_bps.off.unwrap() / goodput;
    assert!((0.85..1.25).contains(&ratio), "{ratio} of stock's goodput");
}

#[test]
fn it_claims_nothing_where_nothing_changes() {
    let report = null_trial(2, 1);
    assert!(
        !claims(&report) && report.delay_ms.interval.is_some(),
        "{report:#?}"
    );
}

#[test]
fn it_cannot_tell_on_an_idle_mesh() {
    let idle = "link = [{ between = ['a', 'gw'], mbps = 2 }, { between = ['b', 'a'], mbps = 2 }]
        flow = [{ name = 'drip', kind = 'udp', mbps = 0.02, path = ['b', 'a', 'gw'] }]";
    let report = trial(1, 1, idle, "");
    assert_eq!(verdicts(&report), [Verdict::CannotTell; 3]);
    assert!(
        report
            .rate_bps
            .reason
            .unwrap()
            .contains("too little traffic")
    );
}

#[test]
fn a_command_that_dies_while_meshpace_is_off_leaves_every_node_on() {
    let mut died_while_off = 0;
    for seed in 1..=4 {
        let mut command = TrialCommand::new(5 * SECOND, 10, seed);
        command.killed_at = 10 * SECOND;
        let result = run(&mesh(15, with_a_gain(0)), seed, "", &command);
        died_while_off += u32::from(command.report().is_off);
        let statuses = serde_json::to_string(&result).unwrap();
        assert_eq!(statuses.matches("\"shaping\"").count(), 3);
    }
    assert!(died_while_off > 0);
}

/// In a module, so that only `cargo xtask test --all` runs it.
mod error_rates {
    use super::*;

    #[test]
    #[ignore = "80 trials of five minutes"]
    fn slow_five_minutes_make_few_false_claims_and_miss_few_gains() {
        let false_claims = (1..=40)
            .filter(|seed| claims(&null_trial(5, *seed)))
            .count();
        let is_found = |seed: &u64| {
            trial(5, *seed, with_a_gain(*seed), "").rate_bps.verdict == Verdict::Better
        };
        let found = (1..=40).filter(is_found).count();
        println!("false claims: {false_claims} of 40; gains found: {found} of 40");
        assert!(false_claims <= 4 && found >= 36);
    }
}
