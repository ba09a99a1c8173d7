//! A trial's progress and outcome, for people.

use meshpace_core::{
    Rate,
    trial::{Change, TrialReport, Verdict},
};

use crate::commands::output::{counted, narrow_table, wrap};

pub fn progress(report: &TrialReport) -> String {
    let clock = |seconds: u64| format!("{}:{:02}", seconds / 60, seconds % 60);
    let state = if report.is_off { "off" } else { "on" };
    format!(
        "{} of {}, meshpace is {state}, {} measured",
        clock(report.elapsed_s),
        clock(report.length_s),
        counted(report.pairs, "pair")
    )
}

pub fn render(interface: &str, report: &TrialReport) -> String {
    let percent = |part: f64| format!("{:+.0}%", 100.0 * part);
    let rows = [
        ["", "OFF", "ON", "CHANGE", "99% INTERVAL", "VERDICT"].map(String::from),
        row(
            "delay",
            &report.delay_ms,
            |ms| format!("{ms:.1} ms"),
            percent,
        ),
        row(
            "rate",
            &report.rate_bps,
            |bits| Rate(bits).to_string(),
            percent,
        ),
        row(
            "starved flows",
            &report.starved_flows,
            |n| format!("{n:.1}"),
            |n| format!("{n:+.1}"),
        ),
    ];
    let mut lines = vec![format!(
        "{interface}: {} of blocks, in which {} switched",
        counted(report.pairs, "pair"),
        counted(report.nodes, "node")
    )];
    lines.extend(narrow_table(&rows));
    let mut reasons: Vec<_> = [&report.delay_ms, &report.rate_bps, &report.starved_flows]
        .into_iter()
        .filter_map(|change| change.reason.as_ref())
        .collect();
    reasons.sort_unstable();
    reasons.dedup();
    for reason in reasons {
        lines.extend(wrap("", &format!("Where it cannot tell, {reason}.")));
    }
    if report.nodes == 1 {
        lines.extend(wrap("", "No other node took part, so this is the effect of this node alone, and what it sent counts as delivered. Other nodes need the mesh's key and this release."));
    }
    lines.join("\n") + "\n"
}

fn row(
    name: &str,
    figure: &Change,
    value: fn(f64) -> String,
    change: fn(f64) -> String,
) -> [String; 6] {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    [
        name.into(),
        or_dash(figure.off.map(value)),
        or_dash(figure.on.map(value)),
        or_dash(figure.change.map(change)),
        or_dash(figure.interval.map(|ends| ends.map(change).join(" to "))),
        match figure.verdict {
            Verdict::Better => "better",
            Verdict::Worse => "worse",
            Verdict::NoChange => "no change",
            Verdict::CannotTell => "cannot tell",
        }
        .into(),
    ]
}
