//! `lab suite`: every scenario against its targets.

mod checks;
mod overview;
mod scores;
mod select;
mod summary;

use crate::cli::SuiteArgs;
use crate::runner::{Job, create_directory, write, write_json, write_report};
use anyhow::{Result, ensure};
use checks::Runs;
use meshpace_formats::{Engine, Policy, RunSpec, Scenario, Target};
use std::collections::BTreeSet;
use std::io::{Write, stdout};
use summary::Summary;

pub fn run(args: SuiteArgs) -> Result<()> {
    let (engine, out) = (args.common.engine, &args.common.out);
    ensure!(
        !args.against_sim || engine == Engine::Vm,
        "--against-sim compares vm with sim; drop --engine sim"
    );
    let seeds: Vec<_> = (0..args.seeds)
        .map(|offset| args.seed.wrapping_add(offset))
        .collect();
    let mut summary = Summary::new(engine, &seeds, &args.common.overrides);
    let mut scenarios: Vec<_> = select::scenarios(&args.scenarios)?
        .into_iter()
        .map(|scenario| args.common.adapt(scenario))
        .collect::<Result<_>>()?;
    scenarios.retain(|scenario| {
        let reason = reason_to_skip(scenario, &args);
        reason
            .inspect(|reason| summary.skipped.push(format!("{}: {reason}", scenario.name)))
            .is_none()
    });
    ensure!(
        !scenarios.is_empty(),
        "nothing to run. {}",
        summary.skipped.join("; ")
    );
    create_directory(out)?;

    let (runner, jobs) = (args.common.runner(), jobs(&scenarios, &seeds, &args));
    let mut results = Vec::new();
    for (job, result) in jobs.iter().zip(runner.run_all(&jobs)) {
        match result {
            Ok(result) => results.push(result),
            Err(error) => summary.failures.push(format!("{job}: {error:#}")),
        }
    }
    for scenario in &scenarios {
        let runs = Runs {
            scenario,
            results: &results,
            engine,
            seeds: &seeds,
        };
        let policies = policies(scenario, &args);
        let first: Vec<_> = policies
            .iter()
            .filter_map(|&policy| runs.get(policy, seeds[0]).cloned())
            .collect();
        if !first.is_empty() {
            write_report(&out.join(&scenario.name), scenario, &first)?;
        }
        for policy in policies {
            summary.add_figures(&runs, policy);
            summary
                .checks
                .extend(args.against_sim.then(|| runs.check_against_sim(policy)));
        }
        for target in targets(scenario, &args) {
            summary.checks.push(runs.check(target, &runner.searches)?);
        }
    }
    summary.sum_up();
    write_json(&out.join("summary.json"), &summary)?;
    write(&out.join("summary.md"), &summary.markdown())?;
    write(&out.join("efficiency.svg"), &summary.efficiency_plot())?;
    write(&out.join("against-stock.svg"), &summary.stock_plot())?;
    write!(stdout(), "{}", summary.text())?;
    summary.verdict()
}

fn reason_to_skip(scenario: &Scenario, args: &SuiteArgs) -> Option<&'static str> {
    if scenario.sim_only && args.common.engine == Engine::Vm {
        Some("it runs only in sim")
    } else if policies(scenario, args).is_empty() {
        Some("it has no target for this engine, and no --policy is given")
    } else {
        None
    }
}

fn targets<'a>(scenario: &'a Scenario, args: &'a SuiteArgs) -> impl Iterator<Item = &'a Target> {
    scenario.targets.iter().filter(|target| {
        target
            .engine
            .is_none_or(|engine| engine == args.common.engine)
            && (args.policy.is_empty() || args.policy.contains(&target.policy))
    })
}

fn policies(scenario: &Scenario, args: &SuiteArgs) -> BTreeSet<Policy> {
    let needed = targets(scenario, args).flat_map(|target| [Some(target.policy), target.against]);
    needed
        .flatten()
        .chain(args.policy.iter().copied())
        .collect()
}

/// Neighbouring jobs are of different scenarios, so that threads do not wait on one search.
fn jobs<'a>(scenarios: &'a [Scenario], seeds: &[u64], args: &SuiteArgs) -> Vec<Job<'a>> {
    let engines: Vec<_> = [args.common.engine]
        .into_iter()
        .chain(args.against_sim.then_some(Engine::Sim))
        .collect();
    let mut jobs = Vec::new();
    for scenario in scenarios {
        let specs = policies(scenario, args)
            .into_iter()
            .flat_map(|policy| seeds.iter().map(move |&seed| RunSpec::new(policy, seed)));
        for (turn, spec) in specs.enumerate() {
            let directory = |engine| {
                args.common
                    .out
                    .join(&scenario.name)
                    .join(format!("{}-{engine}-{}", spec.policy, spec.seed))
            };
            jobs.extend(engines.iter().map(|&engine| {
                (
                    turn,
                    Job {
                        scenario,
                        engine,
                        spec: spec.clone(),
                        directory: directory(engine),
                    },
                )
            }));
        }
    }
    jobs.sort_by_key(|&(turn, _)| turn);
    jobs.into_iter().map(|(_, job)| job).collect()
}
