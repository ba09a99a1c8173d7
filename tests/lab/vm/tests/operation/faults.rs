//! No flow stalls, limits lift within 5 s, and control resumes by itself.

use std::ops::Range;

use meshpace_formats::RunResult;
use meshpace_vm::Guest;

use crate::{UPLOADS, goodput, run};

const SLOW: usize = 0;
const FAST: usize = 1;

/// The fast flow has twice what plain Wi-Fi gives it, and the slow one is not starved.
#[track_caller]
fn assert_controlled(result: &RunResult, seconds: Range<usize>) {
    let [slow, fast] = [SLOW, FAST].map(|flow| goodput(result, flow, seconds.clone()));
    assert!(
        fast > 1.4 && slow > 0.25,
        "{slow} and {fast} in {seconds:?}"
    );
}

/// 5 s after a fault at `second`, the slow flow has more than any fair limit would give it.
#[track_caller]
fn assert_lifted(result: &RunResult, second: usize) {
    let slow = goodput(result, SLOW, second + 5..second + 7);
    assert!(slow > 0.6, "{slow} after the fault at {second} s");
}

/// A stall of 2 s would leave a whole second empty.
#[track_caller]
fn assert_flowing(result: &RunResult, flow: usize, seconds: Range<usize>) {
    let series = &result.flows[flow].series_mbps[seconds];
    assert!(series.iter().all(|mbps| *mbps > 0.0), "{series:?}");
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_daemons_are_killed_stopped_and_restarted() {
    let events = r#"event = [
      { at_s = 12, node = "slow", daemon = "kill" }, { at_s = 19, node = "slow", daemon = "start" },
      { at_s = 30, node = "slow", daemon = "stop" }, { at_s = 37, node = "slow", daemon = "cont" },
      { at_s = 48, node = "gw", daemon = "kill" }, { at_s = 55, node = "gw", daemon = "start" },
    ]"#;
    let result = run(
        "daemons",
        66,
        &format!("{UPLOADS}\n{events}"),
        Guest::default(),
        "",
    );
    for fault in [12, 30, 48] {
        assert_controlled(&result, fault - 3..fault);
        assert_lifted(&result, fault);
    }
    assert_controlled(&result, 63..66);
    for flow in [SLOW, FAST] {
        assert_flowing(&result, flow, 0..66);
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_routes_churn_the_clock_jumps_and_messages_and_a_link_are_lost() {
    let script = r#"at 11
        for round in 1 2 3 4; do
            for node in gw slow; do
                printf '%s\n' "address add 10.9.$round.${#node}/32 dev mesh0" \
                    "route add 10.8.$round.0/24 via 10.0.0.3 dev mesh0 onlink" \
                    "route del 10.0.0.3" "route add 10.0.0.3 via 10.0.0.3 dev mesh0 onlink" |
                    ip -n $node -batch -
            done
            date -s "20$((round % 2 * 60 + 10))-01-01 00:00:00"
            sleep 0.5
            for node in gw slow; do ip -n $node address del 10.9.$round.${#node}/32 dev mesh0; done
            sleep 0.5
        done
        filter() {
            for node in gw slow fast; do
                tc -n $node qdisc replace dev mesh0 clsact
                tc -n $node filter "$@"
            done
        }
        at 17
        half='flowid 1:1 action pass random netrand drop 2'
        filter add dev mesh0 ingress prio 8 protocol ip u32 match ip dport 7468 0xffff $half
        filter add dev mesh0 ingress prio 9 protocol ipv6 u32 match ip6 dport 7468 0xffff $half
        at 27
        tc -n slow -s filter show dev mesh0 ingress | grep 'dropped [1-9]'
        filter del dev mesh0 ingress prio 8
        filter del dev mesh0 ingress prio 9"#;
    let events = r#"event = [
      { at_s = 52, between = ["slow", "gw"], up = false },
      { at_s = 59, between = ["slow", "gw"], up = true },
    ]"#;
    let guest = Guest {
        modules: ["cls_u32", "act_gact"].map(String::from).into(),
        ..Guest::default()
    };
    let result = run(
        "network",
        70,
        &format!("{UPLOADS}\n{events}"),
        guest,
        script,
    );
    // Through the churn, every second.
    for second in 10..17 {
        assert_controlled(&result, second..second + 1);
    }
    // With half of the messages, with all of them, and after the partition.
    for seconds in [18..27, 32..52, 67..70] {
        assert_controlled(&result, seconds);
    }
    assert_eq!(result.flows[SLOW].limit_series_mbps[56..59], [None; 3]);
    assert_flowing(&result, FAST, 0..70);
    assert_flowing(&result, SLOW, 0..52);
    assert_flowing(&result, SLOW, 60..70);
}
