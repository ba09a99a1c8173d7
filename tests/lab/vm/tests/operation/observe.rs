//! `--observe` on every node.

use meshpace_vm::Guest;

use crate::{UPLOADS, goodput, run};

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn observers_show_the_fair_split_and_leave_the_unfair_one() {
    let rest = format!("{UPLOADS}\n[meshpace]\nobserve = true");
    let result = run("observe", 6, &rest, Guest::default(), "");
    for (flow, fair) in [(0, 0.35..0.5), (1, 1.5..2.2)] {
        let shown = result.flows[flow].limit_series_mbps[5].unwrap();
        assert!(fair.contains(&shown), "{shown}");
        assert!((0.55..0.9).contains(&goodput(&result, flow, 1..6)));
    }
}
