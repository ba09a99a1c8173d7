//! Gluon, LibreMesh and AREDN: the lab's stacks, the daemon on them, and their packages.

mod daemon;
mod packages;
mod stacks;

use std::path::Path;

use meshpace_formats::{RunResult, RunSpec, Scenario};
use meshpace_vm::RunOptions;

fn scenario(firmware: &str, text: &str) -> Scenario {
    let text = format!("network.firmware = '{firmware}'\n{text}");
    Scenario::parse(firmware, &text).unwrap_or_else(|problem| panic!("{problem}"))
}

/// Fails if the script does, or if a daemon left anything other than the firmware had it.
fn run(name: &str, scenario: &Scenario, policy: &str, script: Option<&str>) -> RunResult {
    let name = format!("{name}-{}", scenario.name);
    let logs = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let options = RunOptions {
        script: script.map(|script| format!("set -ex\n{script}")),
        log_dir: Some(logs.clone()),
        ..RunOptions::default()
    };
    let spec = RunSpec::new(policy.parse().unwrap(), 1);
    let run = meshpace_vm::run(scenario, &spec, &options).unwrap();
    std::fs::write(
        logs.join("result.json"),
        serde_json::to_vec(&run.result).unwrap(),
    )
    .unwrap();
    if let Some(exit) = run.script {
        assert_eq!(exit.code, 0, "{}", exit.output);
    }
    assert_eq!(run.result.warnings, [""; 0]);
    run.result
}
