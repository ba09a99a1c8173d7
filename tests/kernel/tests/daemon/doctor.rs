//! `doctor` on an hwsim radio, before and after its advice is taken.

use meshpace_kernel_tests::node::{Node, within};
use rustix::process::Signal;

/// The level that a report gives to a topic.
#[track_caller]
fn level<'a>(report: &'a str, topic: &str) -> &'a str {
    let about = |line: &&str| line.get(8..).is_some_and(|rest| rest.starts_with(topic));
    let line = report.lines().find(about);
    line.unwrap_or_else(|| panic!("no {topic} in:\n{report}"))[..8].trim()
}

#[test]
#[ignore = "needs root"]
fn slow_its_commands_mend_what_it_finds_and_it_changes_nothing_itself() {
    let [mut node] = Node::with_radios();
    node.sh(
        "iw dev mesh0 set type mp; ip link set mesh0 up; iw dev mesh0 mesh join roof freq 2412
        tc qdisc add dev mesh0 root cake",
    );
    let before = node.footprint();
    let plain = node.sh("meshpace doctor mesh0");
    assert!(
        plain.contains("opens none") && !plain.contains("transmit status"),
        "{plain}"
    );
    let report = node.sh("meshpace doctor mesh0 --policy ee");
    assert_eq!(node.footprint(), before);
    for topic in [
        "privileges",
        "eBPF",
        "hooks",
        "fq",
        "encryption",
        "monitor",
        "transmit status",
    ] {
        assert_eq!(level(&report, topic), "ok", "{report}");
    }
    let faults = ["root qdisc", "forwarding"];
    assert_eq!(faults.map(|topic| level(&report, topic)), ["warning"; 2]);
    node.start("", "mesh0 --observe");
    assert!(node.warns_of("mesh_fwding=0"));
    let page = node.sh("wget -qO- http://127.0.0.1:9468/metrics");
    assert!(
        page.contains(r#"meshpace_check_failed{interface="mesh0",check="forwarding"} 1"#),
        "{page}"
    );
    assert!(node.end(Signal::TERM));
    for fix in report.lines().filter(|line| line.contains("fix:")) {
        node.sh(fix.split('`').nth(1).unwrap());
    }

    node.sh("meshpace keygen key");
    node.start("", "mesh0 --policy ee --key-file key");
    let report = node.sh("meshpace doctor mesh0");
    assert!(
        report.lines().all(|line| line.starts_with("ok")),
        "{report}"
    );
    node.sh("iw dev $(ls /sys/class/net | grep mpmon) del");
    within(2, || node.footprint().contains("mpmon"));

    let report = node.refused("unshare -U meshpace doctor mesh0");
    assert_eq!(level(&report, "privileges"), "FAILED");

    let report = node.sh(
        "ip link set mesh0 down; iw dev mesh0 set type ibss; ip link set mesh0 up
        iw dev mesh0 ibss join roof 2412 fixed-freq 02:00:00:00:00:99 key d:0:12345
        sleep 2; meshpace doctor mesh0",
    );
    assert_eq!(level(&report, "encryption"), "warning");
}
