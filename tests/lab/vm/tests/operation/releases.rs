//! Today's daemon in one mesh with that of 634a48e, which `RELEASED_MESHPACE` names.

use std::env;

use meshpace_formats::{RunSpec, Scenario};
use meshpace_vm::RunOptions;

use crate::{CELL, UPLOADS, goodput, logs};

/// The floods are paced only if the gateway and the members understand each other.
fn run_with_the_release_on(node: &str) {
    let released = env::var_os("RELEASED_MESHPACE").expect("RELEASED_MESHPACE names no binary");
    let text = format!("duration_s = 20\nwarmup_s = 0\n{CELL}\n{UPLOADS}");
    let scenario = Scenario::parse("releases", &text).unwrap();
    let options = RunOptions {
        daemons: vec![(node.into(), released.into())],
        script: Some(format!("readlink /proc/$(cat /run/lab/{node}.pid)/exe")),
        log_dir: Some(logs(&format!("release-on-{node}"))),
        ..RunOptions::default()
    };
    let spec = RunSpec::new("auto".parse().unwrap(), 1);
    let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
    let program = run.script.unwrap().output;
    assert!(program.contains("meshpace-on-"), "{node} ran {program}");

    for node in &run.result.nodes {
        let status = &node.status.as_ref().unwrap()["interfaces"][0];
        let count = |fate| status["messages"][fate].as_u64().unwrap();
        let refused = ["malformed", "unknown_version", "bad_tag"].map(count);
        assert!(count("accepted") > 0 && refused == [0; 3], "{status}");
    }
    let [slow, fast] = [0, 1].map(|flow| goodput(&run.result, flow, 14..20));
    println!("with the release on {node}: {slow:.2} and {fast:.2} Mbit/s");
    assert!(fast > 1.4 && slow > 0.25, "{slow} and {fast}");
}

#[test]
#[ignore = "starts a VM and needs the release; run `cargo xtask test --all`"]
fn slow_the_release_is_the_gateway() {
    run_with_the_release_on("gw");
}

#[test]
#[ignore = "starts a VM and needs the release; run `cargo xtask test --all`"]
fn slow_the_release_is_a_member() {
    run_with_the_release_on("slow");
}
