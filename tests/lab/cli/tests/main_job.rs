//! The shipped scenarios for the main job, against their own targets.

use std::process::Command;

fn assert_suite_passes(engine: &str, policy: &str, seeds: &str, names: &[&str]) {
    let out = format!("{}/main-job-{engine}-{policy}", env!("CARGO_TARGET_TMPDIR"));
    let output = Command::new(env!("CARGO_BIN_EXE_meshpace-lab"))
        .args([
            "suite",
            "--no-optimum",
            "--engine",
            engine,
            "--policy",
            policy,
        ])
        .args(["--seeds", seeds, "--out", &out])
        .args(names)
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../.."))
        .output()
        .unwrap();
    let [summary, log] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{log}{summary}");
    assert!(
        summary.lines().any(|line| line.ends_with(" met")),
        "no target was checked:\n{summary}"
    );
}

#[test]
fn enhance_and_explore_meets_its_targets_in_the_simulator() {
    let names = [
        "anomaly-",
        "open-cell-",
        "throughput-",
        "leave-",
        "light-flow",
        "kill-",
        "limit-",
    ];
    assert_suite_passes("sim", "ee", "3", &names);
}

#[test]
fn auto_meets_its_targets_in_one_cell_in_the_simulator() {
    assert_suite_passes("sim", "auto", "3", &["anomaly-", "open-cell-"]);
}

#[test]
#[ignore = "starts VMs"]
fn the_rate_anomaly_is_mended_on_mac80211() {
    assert_suite_passes("vm", "ee", "1", &["anomaly-udp"]);
}
