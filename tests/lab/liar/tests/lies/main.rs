//! A liar in an open mesh cannot hold another node under half of what stock Linux gives it.

mod sim;
mod software;
mod vm;

use meshpace_formats::RunResult;

#[track_caller]
fn assert_at_least_half(lied_to: &RunResult, stock: &RunResult) {
    for (flow, plain) in lied_to.flows.iter().zip(&stock.flows) {
        let part = flow.goodput_mbps / plain.goodput_mbps;
        println!("{}: {} keeps {part:.2} of stock", stock.scenario, flow.name);
        assert!(part >= 0.5, "{} keeps {part:.2}", flow.name);
    }
}

/// Whether the lies were heard at all.
fn was_limited(result: &RunResult) -> bool {
    let limits = result.flows.iter().flat_map(|f| &f.limit_series_mbps);
    limits.flatten().count() > 0
}
