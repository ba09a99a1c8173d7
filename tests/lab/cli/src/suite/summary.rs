//! What a suite found, as text, Markdown and JSON.

use super::checks::{Check, Runs};
use super::overview::{self, Overview};
use super::scores::{self, Scores};
use crate::overrides::Overrides;
use crate::table::{Table, number};
use anyhow::{Result, ensure};
use meshpace_formats::{Engine, Policy};
use meshpace_report::AgainstStock;
use serde::Serialize;
use std::collections::BTreeSet;

#[derive(Serialize)]
pub struct Summary {
    engine: Engine,
    seeds: Vec<u64>,
    overrides: Overrides,
    figures: Vec<Scores>,
    policies: Vec<Overview>,
    #[serde(rename = "targets")]
    pub checks: Vec<Check>,
    pub skipped: Vec<String>,
    warnings: BTreeSet<String>,
    pub failures: Vec<String>,
}

impl Summary {
    pub fn new(engine: Engine, seeds: &[u64], overrides: &Overrides) -> Self {
        let (figures, checks, skipped, warnings, failures) = Default::default();
        Self {
            engine,
            seeds: seeds.into(),
            overrides: overrides.clone(),
            figures,
            policies: Vec::new(),
            checks,
            skipped,
            warnings,
            failures,
        }
    }

    pub fn add_figures(&mut self, runs: &Runs, policy: Policy) {
        let name = &runs.scenario.name;
        self.figures.push(Scores::new(runs, policy));
        let warnings = runs
            .seeds
            .iter()
            .filter_map(|&seed| runs.get(policy, seed))
            .flat_map(|run| &run.warnings);
        self.warnings
            .extend(warnings.map(|warning| format!("{name}, {policy}: {warning}")));
    }

    /// To be called once all figures are added.
    pub fn sum_up(&mut self) {
        let overview = |policy| Overview::new(&self.figures, policy);
        self.policies = self.policies_run().into_iter().map(overview).collect();
    }

    fn policies_run(&self) -> BTreeSet<Policy> {
        self.figures.iter().map(|row| row.policy).collect()
    }

    pub fn text(&self) -> String {
        self.render(Table::text)
    }

    pub fn markdown(&self) -> String {
        self.render(Table::markdown)
    }

    fn render(&self, format: fn(&Table) -> String) -> String {
        let tables = [
            scores::table(&self.figures),
            overview::table(&self.policies),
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

    pub fn efficiency_plot(&self) -> String {
        let named = |policy: Policy| (policy.to_string(), self.all(policy, |row| row.efficiency));
        let mut policies: Vec<_> = self.policies_run().into_iter().map(named).collect();
        policies.retain(|(_, efficiencies)| !efficiencies.is_empty());
        meshpace_report::efficiency_svg(&policies)
    }

    pub fn stock_plot(&self) -> String {
        let figures = |policy: Policy| AgainstStock {
            policy: policy.to_string(),
            fair_rate_ratios: self.all(policy, |row| row.fair_rate_over_stock),
            call_delays_ms: self.all(policy, |row| row.call_delay_ms),
            page_time_ratios: self.all(policy, |row| row.page_time_over_stock),
        };
        let policies: Vec<_> = self.policies_run().into_iter().map(figures).collect();
        meshpace_report::against_stock_svg(&policies)
    }

    fn all(&self, policy: Policy, figure: fn(&Scores) -> Option<f64>) -> Vec<f64> {
        let own = self.figures.iter().filter(|row| row.policy == policy);
        own.filter_map(figure).collect()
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
        let mut add = |kind: &str, note: &str| table.0.push(vec![kind.into(), note.into()]);
        if let Some(changes) = self.overrides.describe() {
            add("changed", &changes);
        }
        if !self.policies_run().contains(&Policy::Stock) {
            add("no ratios", "add stock to --policy to compare with it");
        }
        self.skipped.iter().for_each(|note| add("skipped", note));
        self.warnings.iter().for_each(|note| add("warning", note));
        self.failures.iter().for_each(|note| add("FAILED", note));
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
