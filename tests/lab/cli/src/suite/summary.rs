//! What a suite found, as text, Markdown and JSON.

use super::checks::{Check, Runs, median};
use crate::table::{Table, number, percent};
use anyhow::{Result, ensure};
use meshpace_formats::{Engine, FlowKind, Policy, RunResult};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Serialize)]
pub struct Summary {
    engine: Engine,
    seeds: Vec<u64>,
    figures: Vec<Figures>,
    #[serde(rename = "targets")]
    pub checks: Vec<Check>,
    pub skipped: Vec<String>,
    warnings: BTreeSet<String>,
    pub failures: Vec<String>,
}

/// Medians over the seeds.
#[derive(Serialize)]
struct Figures {
    scenario: String,
    policy: Policy,
    fair_rate_mbps: Option<f64>,
    optimum_mbps: Option<f64>,
    efficiency: Option<f64>,
    /// Of the slowest probe.
    probe_p95_ms: Option<f64>,
}

impl Summary {
    pub fn new(engine: Engine, seeds: &[u64]) -> Self {
        let (figures, checks, skipped, warnings, failures) = Default::default();
        Self {
            engine,
            seeds: seeds.into(),
            figures,
            checks,
            skipped,
            warnings,
            failures,
        }
    }

    pub fn add_figures(&mut self, runs: &Runs, policy: Policy) {
        let name = &runs.scenario.name;
        let probe_p95 = |run: &RunResult| {
            let probes = run.flows.iter().filter(|flow| flow.kind == FlowKind::Probe);
            probes
                .filter_map(|flow| Some(flow.delay_ms.as_ref()?.p95))
                .reduce(f64::max)
        };
        self.figures.push(Figures {
            scenario: name.clone(),
            policy,
            fair_rate_mbps: runs.median(policy, |run| run.fair_rate_mbps),
            optimum_mbps: runs.median(policy, |run| run.optimum_mbps),
            efficiency: runs.median(policy, |run| run.efficiency),
            probe_p95_ms: runs.median(policy, probe_p95),
        });
        let warnings = runs
            .seeds
            .iter()
            .filter_map(|&seed| runs.get(policy, seed))
            .flat_map(|run| &run.warnings);
        self.warnings
            .extend(warnings.map(|warning| format!("{name}, {policy}: {warning}")));
    }

    pub fn text(&self) -> String {
        self.render(Table::text)
    }

    pub fn markdown(&self) -> String {
        self.render(Table::markdown)
    }

    fn render(&self, format: fn(&Table) -> String) -> String {
        let tables = [
            self.figure_table(),
            self.policy_table(),
            self.target_table(),
            self.note_table(),
        ];
        let mut parts = vec![format!(
            "Engine {}, median of seeds {:?}.\n",
            self.engine, self.seeds
        )];
        parts.extend(tables.iter().filter(|table| table.0.len() > 1).map(format));
        parts.push(format!(
            "{} of {} targets met.\n",
            self.checks.len() - self.missed(),
            self.checks.len()
        ));
        parts.join("\n")
    }

    fn figure_table(&self) -> Table {
        let mut table = Table::new(&[
            "scenario",
            "policy",
            "fair rate, Mbit/s",
            "optimum",
            "efficiency",
            "probe p95, ms",
        ]);
        table.0.extend(self.figures.iter().map(|row| {
            let [fair_rate, optimum, probe] =
                [row.fair_rate_mbps, row.optimum_mbps, row.probe_p95_ms].map(number);
            vec![
                row.scenario.clone(),
                row.policy.to_string(),
                fair_rate,
                optimum,
                percent(row.efficiency),
                probe,
            ]
        }));
        table
    }

    pub fn plot(&self) -> String {
        let named = |(policy, all): (Policy, Vec<Option<f64>>)| {
            (policy.to_string(), all.into_iter().flatten().collect())
        };
        let policies: Vec<_> = self.efficiencies().into_iter().map(named).collect();
        meshpace_report::efficiency_svg(&policies)
    }

    fn efficiencies(&self) -> BTreeMap<Policy, Vec<Option<f64>>> {
        let mut efficiencies = BTreeMap::<_, Vec<_>>::new();
        for row in self.figures.iter().filter(|row| row.efficiency.is_some()) {
            efficiencies
                .entry(row.policy)
                .or_default()
                .push(row.efficiency);
        }
        efficiencies
    }

    fn policy_table(&self) -> Table {
        let efficiencies = self.efficiencies();
        let mut table = Table::new(&["policy", "scenarios", "median efficiency", "worst"]);
        table
            .0
            .extend(
                efficiencies
                    .iter()
                    .filter(|(_, all)| all.len() > 1)
                    .map(|(policy, all)| {
                        let worst = all.iter().flatten().copied().reduce(f64::min);
                        vec![
                            policy.to_string(),
                            all.len().to_string(),
                            percent(median(all, 0.0)),
                            percent(worst),
                        ]
                    }),
            );
        table
    }

    fn target_table(&self) -> Table {
        let mut table = Table::new(&["scenario", "policy", "figure", "target", "median", "result"]);
        table.0.extend(self.checks.iter().map(|check| {
            let bounds = match (check.min, check.max) {
                (Some(min), Some(max)) => format!("{min} to {max}"),
                (Some(min), None) => format!("at least {min}"),
                (None, max) => format!("at most {}", max.unwrap_or(f64::INFINITY)),
            };
            let result = if check.met { "met" } else { "MISSED" };
            vec![
                check.scenario.clone(),
                check.policy.to_string(),
                check.figure.clone(),
                bounds,
                number(check.median),
                result.into(),
            ]
        }));
        table
    }

    fn note_table(&self) -> Table {
        let mut table = Table::new(&["note", "about"]);
        table.0.extend(
            self.skipped
                .iter()
                .map(|note| vec!["skipped".into(), note.clone()]),
        );
        table.0.extend(
            self.warnings
                .iter()
                .map(|note| vec!["warning".into(), note.clone()]),
        );
        table.0.extend(
            self.failures
                .iter()
                .map(|note| vec!["FAILED".into(), note.clone()]),
        );
        table
    }

    fn missed(&self) -> usize {
        self.checks.iter().filter(|check| !check.met).count()
    }

    pub fn verdict(&self) -> Result<()> {
        ensure!(
            self.failures.is_empty(),
            "runs failed: {}",
            self.failures.len()
        );
        ensure!(self.missed() == 0, "targets missed: {}", self.missed());
        Ok(())
    }
}
