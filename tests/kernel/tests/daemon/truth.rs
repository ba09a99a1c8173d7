//! What `status`, `doctor`, `report` and `trial` say, against what the kernel does.

use std::net::TcpListener;

use meshpace_kernel_tests::{
    node::{Node, pause, within},
    stream::{LIMIT_KBIT, LIMITED, OFFERED_KBIT, Stream},
};

#[test]
#[ignore = "needs root"]
fn the_rows_add_up_and_the_three_views_agree_and_a_report_names_nobody() {
    let [mut node, _gateway] = Node::pair();
    let key =
        node.sh("echo 1 >/proc/sys/net/ipv6/conf/mesh0/disable_ipv6; meshpace keygen key; cat key");
    let _taken = node.enter(|| TcpListener::bind("127.0.0.1:9468").unwrap());
    node.start(&format!("key_file = 'key' # {key}{LIMITED}"), "mesh0");
    let counters = || {
        let rows: u64 = node.status().flows.iter().map(|flow| flow.sent_bytes).sum();
        let device = node.sh("cat /sys/class/net/mesh0/statistics/tx_bytes");
        [rows, device.trim().parse().unwrap()]
    };
    pause(1.5);
    let before = counters();
    node.sh(
        "ip route add 239.0.0.0/8 dev mesh0; ip route add 10.0.0.9 dev mesh0
        ping -q -c 200 -i 0.005 -s 20 10.0.0.1
        ping -q -c 50 -i 0.005 -s 500 -W 1 239.1.1.1 || ping -c 1 -W 1 10.0.0.9 || true",
    );
    let after = counters();
    let [rows, device] = [0, 1].map(|index| (after[index] - before[index]) as f64);
    assert!(
        device > 39e3 && (rows / device - 1.0).abs() < 0.01,
        "{rows} of {device}"
    );

    assert!(!node.status().checks["metrics"]);
    // It holds what `doctor` and `status` print.
    let report = node.sh("meshpace report");
    let mentions = report.matches("cannot serve metrics on 127.0.0.1:9468");
    assert_eq!(mentions.count(), 2, "{report}");
    assert!(
        !report.contains(&key[..16]) && !report.contains("10.0.0."),
        "{report}"
    );
    assert!(
        report.contains("node ipv4-1: weight 1, at most 400 kbit/s"),
        "{report}"
    );

    let refusal = node.refused(
        "mkdir ro; mount -t tmpfs -o ro none ro; MESHPACE_RUN_DIR=ro/run meshpace run mesh0",
    );
    assert!(refusal.contains("it is read-only"), "{refusal}");
}

#[test]
#[ignore = "needs root"]
fn slow_a_trial_measures_a_limit_and_ends_with_its_command() {
    let [mut member, mut gateway] = Node::pair();
    let key = member.sh("meshpace keygen");
    for node in [&member, &gateway] {
        node.write("key", &key);
    }
    member.start(LIMITED, "mesh0 --key-file key");
    gateway.start("", "mesh0 --gateway --key-file key");
    let stream = Stream::start(&member, &gateway);
    pause(3.0);
    let text = gateway.sh("meshpace trial --minutes 1 --json 2>progress");
    let report: serde_json::Value = serde_json::from_str(&text).unwrap();
    for (side, expected) in [("off", OFFERED_KBIT), ("on", LIMIT_KBIT)] {
        let kbit = report["rate_bps"][side].as_f64().unwrap() / 1e3;
        assert!((kbit / expected - 1.0).abs() < 0.05, "{text}");
    }
    assert!(
        report["rate_bps"]["verdict"] == "worse" && report["nodes"] == 2,
        "{text}"
    );
    assert!(report["delay_ms"]["verdict"] == "no_change", "{text}");

    for (signal, seconds) in [("TERM", 1), ("KILL", 4)] {
        gateway.sh("meshpace trial --minutes 10 >outcome 2>&1 & echo $! >pid");
        within(35, || member.status().mode == "observing");
        assert!(member.refused("meshpace trial").contains("another trial"));
        gateway.sh(&format!("kill -{signal} $(cat pid)"));
        within(seconds, || {
            [&member, &gateway]
                .iter()
                .all(|node| node.status().mode == "shaping")
        });
        stream.assert_kbit(LIMIT_KBIT);
    }
}
