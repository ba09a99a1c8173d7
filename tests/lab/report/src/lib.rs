//! The lab's results as a web page, and as a plot.
//!
//! The page is one file with no scripts and nothing to fetch. Every name from a scenario is escaped.

mod chart;
mod figures;
mod layout;
mod ranking;
mod runs;
mod sections;
mod tables;
mod topology;

use maud::{DOCTYPE, PreEscaped};
use meshpace_formats::{RunResult, Scenario};
use meshpace_plan::Plan;

pub use ranking::AgainstStock;
use runs::Runs;

const RUNS_A_ROW: usize = 2;

/// `report.html` for runs of one scenario, side by side in the order given, and beside the planner's prediction.
pub fn html(scenario: &Scenario, results: &[RunResult], plan: Option<&Plan>) -> String {
    let runs = Runs::new(scenario, results);
    let page = maud::html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (scenario.name) " · meshpace lab" }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            body {
                (sections::introduction(&runs))
                (tables::policies(&runs))
                (sections::goodput(&runs))
                (sections::delay(&runs))
                (sections::queues(&runs))
                (tables::flows(&runs))
                @if let Some(plan) = plan { (tables::prediction(&runs, plan)) }
                (topology::section(scenario))
            }
        }
    };
    page.into_string()
}

/// A standalone SVG of each flow's goodput over time, with one panel for each run.
pub fn goodput_svg(scenario: &Scenario, results: &[RunResult]) -> String {
    let runs = Runs::new(scenario, results);
    chart::panels(&[figures::goodput(&runs)], RUNS_A_ROW)
}

/// A standalone SVG of each named policy's efficiencies over many scenarios.
pub fn efficiency_svg(policies: &[(String, Vec<f64>)]) -> String {
    chart::panels(&[ranking::efficiencies(policies)], 1)
}

/// A standalone SVG of each policy's fair rate, call delay and page time over many scenarios.
/// It needs no optimum.
pub fn against_stock_svg(policies: &[AgainstStock]) -> String {
    let figures = ranking::against_stock(policies);
    chart::panels(&figures, figures.len())
}
