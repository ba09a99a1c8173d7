//! Runs scenarios in either engine, several at a time, and writes what they give.

use crate::figures::View;
use crate::optimum::Searches;
use anyhow::{Context, Result, bail};
use meshpace_formats::{Engine, Policy, RunResult, RunSpec, Scenario, geometric_mean};
use meshpace_vm::{Guest, Kernel, RunOptions};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{fmt, fs, thread};

/// How often a vm run reports, in seconds of the scenario.
const PROGRESS_STEP_S: u32 = 10;

pub struct Runner {
    pub searches: Searches,
    /// Whether results get their optimum and efficiency.
    pub with_optimum: bool,
    pub threads: usize,
    pub kernel: Kernel,
}

pub struct Job<'a> {
    pub scenario: &'a Scenario,
    pub engine: Engine,
    pub spec: RunSpec,
    /// Gets `result.json` as soon as the run ends, and the vm engine's logs.
    pub directory: PathBuf,
}

impl fmt::Display for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let RunSpec { policy, seed, .. } = self.spec;
        write!(
            f,
            "{}, {policy}, {}, seed {seed}",
            self.scenario.name, self.engine
        )
    }
}

impl Runner {
    pub fn run(&self, job: &Job) -> Result<RunResult> {
        let (scenario, mut spec) = (job.scenario, job.spec.clone());
        if job.engine == Engine::Vm && scenario.sim_only {
            bail!("{} is marked sim_only; add --engine sim", scenario.name);
        }
        if spec.policy == Policy::Cake && spec.cake_mbps.is_none() {
            self.searches.tune_cake(scenario, &mut spec)?;
        }
        let mut result = match job.engine {
            Engine::Sim => meshpace_sim::run(scenario, &spec)?,
            Engine::Vm => self.run_in_vm(job, &spec)?,
        };
        if job.engine == Engine::Sim && !scenario.network.is_plain() {
            let warning = "only the vm engine runs `network`; this run had plain static routes";
            result.warnings.push(warning.into());
        }
        if self.with_optimum {
            let optimal = self
                .searches
                .optimal_rates(scenario, scenario.summary_window())?;
            result
                .flows
                .iter_mut()
                .zip(&optimal)
                .for_each(|(flow, &mbps)| flow.optimal_mbps = mbps);
            result.optimum_mbps = geometric_mean(optimal.into_iter().flatten());
            let window = scenario.summary_window();
            result.efficiency = View {
                scenario,
                result: &result,
                window,
            }
            .efficiency(&self.searches)?;
        }
        write_json(&job.directory.join("result.json"), &result)?;
        Ok(result)
    }

    fn run_in_vm(&self, job: &Job, spec: &RunSpec) -> Result<RunResult> {
        let duration_s = job.scenario.duration_s;
        let progress = |second: u32| {
            if second.is_multiple_of(PROGRESS_STEP_S) && second < duration_s {
                eprintln!("  {job}: {second} of {duration_s} s");
            }
        };
        let options = RunOptions {
            guest: Guest {
                kernel: self.kernel,
                ..Guest::default()
            },
            log_dir: Some(job.directory.join("logs")),
            progress: Some(&progress),
            ..RunOptions::default()
        };
        Ok(meshpace_vm::run(job.scenario, spec, &options)?.result)
    }

    /// Returns the results in the order of the jobs, and reports each on stderr as it ends.
    pub fn run_all(&self, jobs: &[Job]) -> Vec<Result<RunResult>> {
        let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let work = || {
            let mut results = Vec::new();
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let Some(job) = jobs.get(index) else {
                    return results;
                };
                let started = Instant::now();
                let result = self.run(job);
                report_progress(
                    done.fetch_add(1, Ordering::Relaxed) + 1,
                    jobs.len(),
                    job,
                    &result,
                    started,
                );
                results.push((index, result));
            }
        };
        let mut results: Vec<_> = thread::scope(|scope| {
            let workers: Vec<_> = (0..self.threads.min(jobs.len()))
                .map(|_| scope.spawn(work))
                .collect();
            let finish = |worker: thread::ScopedJoinHandle<_>| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            workers.into_iter().flat_map(finish).collect()
        });
        results.sort_by_key(|&(index, _)| index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

fn report_progress(
    done: usize,
    all: usize,
    job: &Job,
    result: &Result<RunResult>,
    started: Instant,
) {
    let outcome = match result {
        Ok(result) => format!(
            "fair rate {} Mbit/s",
            crate::table::number(result.fair_rate_mbps)
        ),
        Err(error) => format!("failed: {error:#}"),
    };
    let seconds = started.elapsed().as_secs_f64();
    eprintln!("[{done}/{all}] {job}: {outcome} ({seconds:.1} s)");
}

pub fn create_directory(path: &Path) -> Result<()> {
    fs::create_dir_all(path)
        .with_context(|| format!("cannot create the directory {}", path.display()))
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    path.parent().map(create_directory).transpose()?;
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

pub fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    write(path, &(serde_json::to_string_pretty(value)? + "\n"))
}

/// Writes `report.html` with the results side by side, and its main plot as `goodput.svg`.
pub fn write_report(directory: &Path, scenario: &Scenario, results: &[RunResult]) -> Result<()> {
    // A scenario that the planner cannot solve still gets its report, without the prediction.
    let plan = meshpace_plan::plan(scenario, &Default::default()).ok();
    write(
        &directory.join("report.html"),
        &meshpace_report::html(scenario, results, plan.as_ref()),
    )?;
    write(
        &directory.join("goodput.svg"),
        &meshpace_report::goodput_svg(scenario, results),
    )
}
