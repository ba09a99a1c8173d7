//! The commands that work on one file.

use crate::cli::{CompareArgs, PlanArgs, RunArgs};
use crate::runner::{Job, create_directory, write_report};
use crate::table::side_by_side;
use anyhow::{Context, Result, bail, ensure};
use meshpace_formats::{Policy, RunResult, RunSpec, Scenario, read_text};
use std::io::{Write, stdout};
use std::path::Path;

const MAX_CASES_BYTES: u64 = 4 << 20;

pub fn run(args: RunArgs) -> Result<()> {
    let scenario = args.common.adapt(Scenario::load(&args.file)?)?;
    ensure!(
        args.cake_mbps.is_none() || args.policy == Policy::Cake,
        "--cake-mbps needs --policy cake"
    );
    let out = &args.common.out;
    create_directory(out)?;
    let pcap = args.pcap.then(|| out.join("air.pcap"));
    let spec = RunSpec {
        policy: args.policy,
        seed: args.seed,
        cake_mbps: args.cake_mbps,
        cake_radio_mbps: Vec::new(),
        pcap,
    };
    let result = args.common.runner().run(&Job {
        scenario: &scenario,
        engine: args.common.engine,
        spec,
        directory: out.clone(),
    })?;
    present(out, &scenario, &[result])
}

pub fn compare(args: CompareArgs) -> Result<()> {
    let scenario = args.common.adapt(Scenario::load(&args.file)?)?;
    let out = &args.common.out;
    let mut jobs = Vec::new();
    for policy in if args.policy.is_empty() {
        Policy::all()
    } else {
        args.policy
    } {
        let directory = out.join(policy.name());
        if jobs.iter().all(|job: &Job| job.spec.policy != policy) {
            create_directory(&directory)?;
            let spec = RunSpec {
                pcap: args.pcap.then(|| directory.join("air.pcap")),
                ..RunSpec::new(policy, args.seed)
            };
            jobs.push(Job {
                scenario: &scenario,
                engine: args.common.engine,
                spec,
                directory,
            });
        }
    }
    let results: Vec<_> = args
        .common
        .runner()
        .run_all(&jobs)
        .into_iter()
        .flatten()
        .collect();
    if !results.is_empty() {
        present(out, &scenario, &results)?;
    }
    match jobs.len() - results.len() {
        0 => Ok(()),
        failed => bail!(
            "{failed} of {} runs failed; the reasons are above",
            jobs.len()
        ),
    }
}

fn present(out: &Path, scenario: &Scenario, results: &[RunResult]) -> Result<()> {
    write_report(out, scenario, results)?;
    for result in results {
        result
            .warnings
            .iter()
            .for_each(|warning| eprintln!("warning: {}: {warning}", result.policy));
    }
    write!(stdout(), "{}", side_by_side(results).text())?;
    eprintln!("report: {}", out.join("report.html").display());
    Ok(())
}

pub fn plan(args: &PlanArgs) -> Result<()> {
    let options = meshpace_plan::Options {
        utility: args.utility,
        at_s: args.at_s,
        queue_delay_ms: args.queue_delay_ms,
    };
    let plan = meshpace_plan::plan(&Scenario::load(&args.file)?, &options)?;
    let text = if args.json {
        serde_json::to_string_pretty(&plan)?
    } else {
        plan.to_string()
    };
    Ok(writeln!(stdout(), "{}", text.trim_end())?)
}

pub fn air(file: &Path) -> Result<()> {
    let cases = read_text(file, MAX_CASES_BYTES)?;
    meshpace_air::run_cases(&cases, &mut stdout().lock())
        .with_context(|| file.display().to_string())
}
