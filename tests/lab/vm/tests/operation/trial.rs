//! `meshpace trial` on the gateway, against what the lab's own receivers count.

use std::fs;

use meshpace_vm::Guest;

use crate::{UPLOADS, goodput, logs, run};

const START_S: usize = 10;
/// A trial of one minute has ten blocks of 6 s, and measures the last 4 s of each.
const BLOCK_S: usize = 6;

fn agrees_with_the_lab(name: &str, flows: &str) {
    let script = format!(
        "at {START_S}; on gw meshpace trial --minutes 1 --json >/out/trial.json 2>/out/progress"
    );
    let result = run(name, START_S as u32 + 65, flows, Guest::default(), &script);
    let read = |file| fs::read_to_string(logs(name).join(file)).unwrap();
    let report: serde_json::Value = serde_json::from_str(&read("trial.json")).unwrap();
    println!("{report}");
    assert!(report["nodes"] == 3 && report["delay_ms"]["interval"].is_array());

    // Such as "0:12 of 1:00, meshpace is off, 1 pair measured", within a second of each switch.
    let progress = read("progress");
    let switches = progress.lines().filter_map(|line| {
        let second: usize = line.strip_prefix("0:")?.get(..2)?.parse().ok()?;
        Some((second / BLOCK_S, line.contains("is off")))
    });
    let is_off = |block| {
        switches
            .clone()
            .rfind(|(from, _)| *from <= block)
            .unwrap()
            .1
    };
    for (side, wanted) in [("off", true), ("on", false)] {
        let starts = (0..10)
            .filter(|block| is_off(*block) == wanted)
            .map(|block| START_S + BLOCK_S * block);
        let total = |start: usize| {
            (0..2)
                .map(|flow| goodput(&result, flow, start + 2..start + BLOCK_S))
                .sum::<f64>()
        };
        let lab = starts.map(total).sum::<f64>() / 5.0;
        let trial = report["rate_bps"][side].as_f64().unwrap() / 1e6;
        println!("{name} {side}: {trial:.3} Mbit/s in the trial, {lab:.3} in the lab");
        // The lab counts payload, and the trial IP packets.
        assert!((0.95..1.12).contains(&(trial / lab)));
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_a_trial_agrees_with_the_lab_on_floods() {
    agrees_with_the_lab("trial-floods", UPLOADS);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_a_trial_agrees_with_the_lab_on_uploads() {
    let flows = r#"flow = [{ name = "slow", kind = "tcp", path = ["slow", "gw"] }, { name = "fast", kind = "tcp", path = ["fast", "gw"] }]"#;
    agrees_with_the_lab("trial-uploads", flows);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_a_trial_agrees_with_the_lab_on_downloads() {
    let flows = r#"flow = [{ name = "slow", kind = "tcp", path = ["gw", "slow"] }, { name = "fast", kind = "tcp", path = ["gw", "fast"] }]"#;
    agrees_with_the_lab("trial-downloads", flows);
}
