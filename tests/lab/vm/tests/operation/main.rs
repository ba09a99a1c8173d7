//! The daemon on the modelled air while things go wrong, and while it is watched.
//!
//! A 1 Mbit/s and a 5.5 Mbit/s node both send more than their links carry. Plain Wi-Fi gives
//! each about 0.7 Mbit/s; a fair split gives them about 0.42 and 1.9.

mod faults;
mod layers;
mod observe;
mod prometheus;
mod releases;
mod trial;

use std::path::{Path, PathBuf};

use meshpace_formats::{RunResult, RunSpec, Scenario};
use meshpace_vm::{Guest, RunOptions};

const CELL: &str = r#"phy = "b"
node = [{ name = "gw", gateway = true }, { name = "slow" }, { name = "fast" }]
link = [
  { between = ["slow", "gw"], mbps = 1 },
  { between = ["fast", "gw"], mbps = 5.5 },
  { between = ["slow", "fast"], mbps = 1 },
]"#;
const UPLOADS: &str = r#"flow = [
  { name = "slow", kind = "udp", path = ["slow", "gw"], mbps = 1 },
  { name = "fast", kind = "udp", path = ["fast", "gw"], mbps = 4 },
]"#;
/// `at SECOND` waits until then, and `on NODE COMMAND` runs a command there.
const PRELUDE: &str = r#"set -e
read -r began _ </proc/uptime
at() { sleep "$(awk -v due="$1" -v began="$began" '{ print (began + due > $1) ? began + due - $1 : 0 }' /proc/uptime)"; }
on() { node=$1; shift; MESHPACE_RUN_DIR=/run/meshpace-$node ip netns exec "$node" "$@"; }
"#;

/// Where a run leaves its logs and what its script kept.
fn logs(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

fn run(name: &str, seconds: u32, rest: &str, guest: Guest, script: &str) -> RunResult {
    let text = format!("duration_s = {seconds}\nwarmup_s = 0\n{CELL}\n{rest}");
    let scenario = Scenario::parse(name, &text).unwrap_or_else(|problem| panic!("{problem}"));
    let options = RunOptions {
        guest,
        script: Some(format!("{PRELUDE}{script}")),
        log_dir: Some(logs(name)),
        ..RunOptions::default()
    };
    let spec = RunSpec::new("auto".parse().unwrap(), 1);
    let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
    let exit = run.script.unwrap();
    assert_eq!(exit.code, 0, "{}", exit.output);
    for flow in &run.result.flows {
        let (rates, limits) = (&flow.series_mbps, &flow.limit_series_mbps);
        for (second, (rate, limit)) in rates.iter().zip(limits).enumerate() {
            print!(
                "{second}: {rate:.2} of {:.2}, ",
                limit.unwrap_or(f64::INFINITY)
            );
        }
        println!("for {}", flow.name);
    }
    run.result
}

/// A flow's mean goodput in Mbit/s over these seconds.
fn goodput(result: &RunResult, flow: usize, seconds: std::ops::Range<usize>) -> f64 {
    let series = &result.flows[flow].series_mbps[seconds];
    series.iter().sum::<f64>() / series.len() as f64
}
