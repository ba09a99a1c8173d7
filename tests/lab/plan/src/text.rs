//! The plan as text.

use std::fmt::{self, Formatter};

use crate::Plan;

impl fmt::Display for Plan {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Self {
            at_s,
            from_s,
            to_s,
            utility,
            ..
        } = self;
        writeln!(
            out,
            "{} at {at_s} s (unchanged from {from_s} to {to_s} s), {utility} utility",
            printable(&self.scenario)
        )?;
        writeln!(out, "Rates are goodputs in Mbit/s.\n")?;

        let mut flows =
            vec![["flow", "optimum", "price", "fifo", "each hop alone"].map(String::from)];
        flows.extend(self.flows.iter().map(|flow| {
            let hops: Vec<String> = flow
                .hops
                .iter()
                .map(|hop| format!("{:.2}", hop.capacity_mbps))
                .collect();
            [
                flow.name.clone(),
                rate(flow.rate_mbps),
                price(flow.price),
                rate(flow.fifo_rate_mbps),
                hops.join(", "),
            ]
        }));
        let total = self.flows.iter().map(|flow| flow.rate_mbps).sum();
        let fifo_total = self.flows.iter().map(|flow| flow.fifo_rate_mbps).sum();
        for (label, best, fifo) in [
            ("(total)", total, fifo_total),
            ("(fair rate)", self.fair_rate_mbps, self.fifo_fair_rate_mbps),
        ] {
            flows.push([
                label.into(),
                rate(best),
                String::new(),
                rate(fifo),
                String::new(),
            ]);
        }
        table(out, &flows)?;

        let (binding, slack): (Vec<_>, Vec<_>) = self
            .constraints
            .iter()
            .partition(|constraint| constraint.binding);
        let mut constraints = vec![["constraint", "load", "price", "links"].map(String::from)];
        let shown = binding
            .iter()
            .map(|constraint| ("binding", constraint))
            .chain(slack.first().map(|next| ("next fullest", next)));
        constraints.extend(shown.map(|(state, constraint)| {
            [
                state.into(),
                format!("{:.1}%", 100.0 * constraint.load),
                price(constraint.price),
                constraint.name.clone(),
            ]
        }));
        writeln!(out)?;
        table(out, &constraints)?;
        self.warnings
            .iter()
            .try_for_each(|warning| writeln!(out, "warning: {}", printable(warning)))
    }
}

fn rate(mbps: f64) -> String {
    format!("{mbps:.3}")
}

fn price(value: f64) -> String {
    if value == 0.0 || (0.01..1e5).contains(&value) {
        format!("{value:.3}")
    } else {
        format!("{value:.2e}")
    }
}

/// Keeps a name from moving the terminal's cursor.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// The first and last columns are text; those between are numbers.
fn table<const COLUMNS: usize>(out: &mut Formatter<'_>, rows: &[[String; COLUMNS]]) -> fmt::Result {
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    for row in rows {
        let cells =
            row.iter()
                .zip(widths)
                .enumerate()
                .map(|(column, (cell, width))| match column {
                    0 => format!("{cell:<width$}"),
                    last if last == COLUMNS - 1 => cell.clone(),
                    _ => format!("{cell:>width$}"),
                });
        writeln!(
            out,
            "{}",
            printable(cells.collect::<Vec<_>>().join("  ").trim_end())
        )?;
    }
    Ok(())
}
