//! Running a scenario.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use meshpace_formats::{Engine, RunResult, RunSpec, Scenario};
use meshpace_guest::{
    JOB_PATH, Job, OUTCOME_FILE, Outcome, PCAP_FILE, PROGRESS_PREFIX, SCRIPT_LOG, SCRIPT_PATH,
};

use crate::image::{Guest, Image};
use crate::machine::{Cpus, Machine, Remains, Session};
use crate::program::Exit;

/// The most nodes, with or without a radio, that fit in the guest.
pub const MAX_NODES: usize = 64;

/// What a run may need beyond its scenario and [`RunSpec`].
#[derive(Clone, Default)]
pub struct RunOptions<'a> {
    pub guest: Guest,
    /// Gets `console.log`, each daemon's log and whatever the script leaves in `/out`, whether
    /// or not the run succeeds.
    pub log_dir: Option<PathBuf>,
    /// Shell commands that start with the traffic and are killed if they outlast it.
    pub script: Option<String>,
    /// Holds `meshpace-guest` and `meshpace`. By default, where Cargo put this program.
    pub binary_dir: Option<PathBuf>,
    /// By name, nodes that run another build of `meshpace`.
    pub daemons: Vec<(String, PathBuf)>,
    /// In the host's time. By default, five minutes and a minute for each second of the run.
    pub timeout: Option<Duration>,
    /// Told the seconds run so far, once a second.
    pub progress: Option<&'a (dyn Fn(u32) + Sync)>,
}

/// A finished run.
#[derive(Clone, Debug)]
pub struct Run {
    pub result: RunResult,
    /// How [`RunOptions::script`] ended.
    pub script: Option<Exit>,
}

/// Runs a scenario on real Linux.
pub fn run(scenario: &Scenario, spec: &RunSpec, options: &RunOptions) -> Result<Run> {
    let (name, nodes) = (&scenario.name, scenario.nodes.len());
    ensure!(
        nodes <= MAX_NODES,
        "{name} has {nodes} nodes, and the vm engine takes {MAX_NODES}; use --engine sim"
    );
    let image = image(scenario, spec, options)?;
    let allowance = Duration::from_secs(300 + 60 * u64::from(scenario.duration_s));
    let session = Session {
        seed: spec.seed,
        timeout: options.timeout.unwrap_or(allowance),
        on_line: &mut |line| {
            let second = line.strip_prefix(PROGRESS_PREFIX);
            if let (Some(progress), Some(Ok(second))) = (options.progress, second.map(str::parse)) {
                progress(second);
            }
        },
    };
    let remains = Machine::boot(&image, Cpus::One)?.run(&image.job, session)?;
    if let Some(dir) = &options.log_dir {
        save_logs(&remains, dir).with_context(|| format!("cannot write to {}", dir.display()))?;
    }
    let Remains { console, files } = remains;
    let with_console = || format!("the guest's console ends:\n{}\n", tail(&console));
    let files = files.with_context(with_console)?;
    let outcome = files.get(OUTCOME_FILE).with_context(with_console)?;
    let outcome: Result<Outcome, String> = serde_json::from_slice(outcome)?;
    let outcome = outcome.map_err(|reason| anyhow!(reason))?;
    if let (Some(path), Some(capture)) = (&spec.pcap, files.get(PCAP_FILE)) {
        fs::write(path, capture).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let mut result = RunResult::new(scenario, spec, Engine::Vm, outcome.flows, outcome.nodes);
    result.warnings = outcome.warnings;
    let script = outcome.script_code.map(|code| script_exit(code, &files));
    Ok(Run { result, script })
}

fn image(scenario: &Scenario, spec: &RunSpec, options: &RunOptions) -> Result<Image> {
    let binaries = options.binary_dir.clone().map_or_else(build_dir, Ok)?;
    let mut image = Image::for_network(&options.guest, &scenario.network)?;
    let daemon = (!spec.policy.is_baseline()).then_some("meshpace");
    for name in daemon.into_iter().chain(["meshpace-guest"]) {
        image.add_program(&binaries.join(name), name)?;
    }
    for (node, program) in &options.daemons {
        image.add_program(program, &meshpace_guest::own_daemon(node))?;
    }
    if scenario.nodes.iter().any(|node| node.ap) {
        image.add_packaged("hostapd", "hostapd")?;
    }
    let job = serde_json::to_vec(&Job {
        scenario: scenario.clone(),
        spec: spec.clone(),
    })?;
    image.job.add_file(JOB_PATH, 0o644, job);
    image.job.add_file("job/run", 0o644, "meshpace-guest\n");
    if let Some(script) = &options.script {
        image.job.add_file(SCRIPT_PATH, 0o644, script.as_str());
    }
    Ok(image)
}

/// Cargo keeps test programs one folder below the binaries.
fn build_dir() -> Result<PathBuf> {
    let mut dir = std::env::current_exe()?;
    dir.pop();
    if dir.ends_with("deps") {
        dir.pop();
    }
    Ok(dir)
}

fn save_logs(remains: &Remains, dir: &Path) -> Result<()> {
    fs::create_dir_all(dir)?;
    fs::write(dir.join("console.log"), &remains.console)?;
    for (name, contents) in remains.files.iter().flatten() {
        if name != OUTCOME_FILE && name != PCAP_FILE {
            fs::write(dir.join(name.replace('/', "-")), contents)?;
        }
    }
    Ok(())
}

fn script_exit(code: i32, files: &BTreeMap<String, Vec<u8>>) -> Exit {
    let log = files.get(SCRIPT_LOG).map_or(&[][..], Vec::as_slice);
    let output = String::from_utf8_lossy(log).into();
    Exit { code, output }
}

fn tail(console: &str) -> String {
    let lines: Vec<_> = console.lines().collect();
    lines[lines.len().saturating_sub(40)..].join("\n")
}
