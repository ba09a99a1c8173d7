//! Tables for the terminal and for Markdown.

use meshpace_formats::{FlowKind, FlowResult, RunResult};

/// The first row is the heading.
pub struct Table(pub Vec<Vec<String>>);

impl Table {
    pub fn new(heading: &[&str]) -> Self {
        Self(vec![heading.iter().map(|&cell| cell.into()).collect()])
    }

    /// Drops the columns that hold only dashes.
    pub fn without_empty_columns(mut self) -> Self {
        for column in (1..self.0[0].len()).rev() {
            if self.0[1..].iter().all(|row| row[column] == "-") {
                self.0.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }

    pub fn text(&self) -> String {
        let width = |column: usize| {
            self.0
                .iter()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<_> = (0..self.0[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells: Vec<_> = row
                .iter()
                .zip(&widths)
                .map(|(cell, &width)| format!("{cell:width$}"))
                .collect();
            cells.join("  ").trim_end().replace(char::is_control, " ") + "\n"
        };
        self.0.iter().map(line).collect()
    }

    pub fn markdown(&self) -> String {
        let line = |row: &Vec<String>| {
            format!(
                "| {} |\n",
                row.iter()
                    .map(|cell| escape(cell))
                    .collect::<Vec<_>>()
                    .join(" | ")
            )
        };
        let mut lines: Vec<_> = self.0.iter().map(line).collect();
        lines.insert(1, line(&vec!["---".into(); self.0[0].len()]));
        lines.concat()
    }
}

/// Names from scenario files stay text.
fn escape(cell: &str) -> String {
    let escaped = |c: char| match c {
        '\\' | '|' | '<' | '>' | '[' | ']' | '*' | '`' | '&' | '~' | '_' => format!("\\{c}"),
        c if c.is_control() => " ".into(),
        c => c.into(),
    };
    cell.chars().map(escaped).collect()
}

/// Three significant digits or more, or a dash.
pub fn number(value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        Some(value) if value.abs() >= 100.0 => format!("{value:.0}"),
        Some(value) if value.abs() >= 10.0 => format!("{value:.1}"),
        Some(value) if value.abs() >= 1.0 => format!("{value:.2}"),
        Some(value) => format!("{value:.3}"),
    }
}

pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |share| format!("{:.1}%", share * 100.0))
}

/// Runs of one scenario, a column each.
pub fn side_by_side(results: &[RunResult]) -> Table {
    let mut table = Table(Vec::new());
    let mut row = |label: String, cell: &dyn Fn(&RunResult) -> String, optimum: String| {
        table.0.push(
            [label]
                .into_iter()
                .chain(results.iter().map(cell))
                .chain([optimum])
                .collect(),
        );
    };
    let first = &results[0];
    let title = format!("{} ({}, seed {})", first.scenario, first.engine, first.seed);
    let policy = |result: &RunResult| match (result.shaped_radios(), result.cake_mbps) {
        (Some(radios), _) => format!("{} {radios}", result.policy),
        (None, Some(mbps)) => format!("{} at {}", result.policy, number(Some(mbps))),
        (None, None) => result.policy.to_string(),
    };
    row(
        title,
        &policy,
        first
            .optimum_mbps
            .map(|_| "optimum".into())
            .unwrap_or_default(),
    );
    for (index, flow) in first.flows.iter().enumerate() {
        let mut figure = |label: &str, cell: fn(&FlowResult) -> String, optimum: Option<f64>| {
            let optimum = optimum.map(|mbps| number(Some(mbps))).unwrap_or_default();
            row(
                format!("{}: {label}", flow.name),
                &|result| cell(&result.flows[index]),
                optimum,
            );
        };
        let completes = |result: &RunResult| result.flows[index].completion_s.is_some();
        let is_finite = results.iter().any(completes);
        if flow.kind != FlowKind::Probe && !is_finite {
            figure(
                "goodput, Mbit/s",
                |flow| number(Some(flow.goodput_mbps)),
                flow.optimal_mbps,
            );
        }
        if flow.kind != FlowKind::Tcp {
            figure(
                "delay p95, ms",
                |flow| number(flow.delay_ms.as_ref().map(|delay| delay.p95)),
                None,
            );
        }
        if is_finite {
            figure("completion, s", |flow| number(flow.completion_s), None);
        }
    }
    let optimum = first
        .optimum_mbps
        .map(|mbps| number(Some(mbps)))
        .unwrap_or_default();
    row(
        "fair rate, Mbit/s".into(),
        &|result| number(result.fair_rate_mbps),
        optimum,
    );
    let mut where_known = |label: &str, cell: fn(&RunResult) -> String| {
        if results.iter().any(|result| cell(result) != "-") {
            row(label.into(), &cell, String::new());
        }
    };
    where_known("efficiency", |result| percent(result.efficiency));
    where_known("call delay, ms", |result| number(result.call_delay_ms));
    where_known("page time, s", |result| number(result.page_time_s));
    where_known("starved flows", |result| {
        result.starved_flows.map_or("-".into(), |n| n.to_string())
    });
    table
}
