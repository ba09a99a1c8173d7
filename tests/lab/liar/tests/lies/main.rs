//! A liar in an open mesh cannot hold another node under half of what stock Linux gives it.

mod sim;
mod software;
mod vm;

use meshpace_formats::RunResult;

/// `far` reaches the gateway through `near`. All hear the liar, which is the first node.
const MESH: &str = "phy = 'g'
    warmup_s = 5
    node = [{ name = 'liar' }, { name = 'gw', gateway = true }, { name = 'near' }, { name = 'far' }]
    link = [{ between = ['near', 'gw'], mbps = 12 }, { between = ['far', 'near'], mbps = 18 },
            { between = ['liar', 'gw'], mbps = 24 }, { between = ['liar', 'near'], mbps = 24 },
            { between = ['liar', 'far'], mbps = 24 }]
    sense = [{ between = ['far', 'gw'] }]";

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
