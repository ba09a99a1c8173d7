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
    assert_suite_passes("vm", "ee", "3", &["anomaly-udp"]);
}

#[test]
fn auto_beats_stock_on_everyday_meshes() {
    let dir = format!("{}/everyday", env!("CARGO_TARGET_TMPDIR"));
    let _ = std::fs::remove_dir_all(&dir);
    for words in [
        "generate --profile everyday --min-nodes 3 --seed 500 --count 10 --out meshes",
        "suite meshes --engine sim --no-optimum --policy stock,cake,auto --out out",
    ] {
        std::fs::create_dir_all(&dir).unwrap();
        let mut lab = Command::new(env!("CARGO_BIN_EXE_meshpace-lab"));
        let output = lab
            .args(words.split(' '))
            .current_dir(&dir)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    let summary = std::fs::read(format!("{dir}/out/summary.json")).unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&summary).unwrap();
    let figure = |policy: &str, name: &str, part: &str| {
        let mut policies = summary["policies"].as_array().unwrap().iter();
        let figures = policies
            .find(|figures| figures["policy"] == policy)
            .unwrap();
        assert_eq!(figures[name]["meshes"], 10, "{name}");
        figures[name][part].as_f64().unwrap()
    };
    let fair_rate = |policy| figure(policy, "fair_rate_over_stock", "median");
    assert!(
        fair_rate("auto") >= fair_rate("cake").max(1.02),
        "{summary:#}"
    );
    for name in [
        "fair_rate_behind_stock",
        "starved_flows",
        "call_delay_behind_stock",
    ] {
        assert_eq!(figure("auto", name, "count"), 0.0, "{name}");
    }
    assert!(figure("auto", "call_delay_ms", "median") <= 10.0);
    assert!(figure("auto", "page_time_over_stock", "median") <= 0.9);
}

mod firmwares {
    #[test]
    #[ignore = "starts VMs; run `cargo xtask test --all`"]
    fn slow_auto_meets_its_targets_under_each() {
        for firmware in ["gluon", "libremesh", "aredn"] {
            let arguments = ["firmware-", "--firmware", firmware];
            super::assert_suite_passes("vm", "auto", "3", &arguments);
        }
    }
}
