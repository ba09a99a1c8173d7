//! EZ-flow on an access point, where Linux lets it set CWmin.

use meshpace_formats::{Policy, RunSpec, Scenario};
use meshpace_vm::RunOptions;

/// The access point floods a station whose own way back to it is slow. hwsim logs
/// each window that reaches the driver.
#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn an_access_points_window_widens_and_is_restored_on_exit() {
    let text = r#"phy = "b"
        duration_s = 4
        warmup_s = 0
        node = [{ name = "ap", ap = true }, { name = "a", meshpace = false }]
        link = [{ between = ["ap", "a"], mbps = 11, reverse_mbps = 1 }]
        flow = [{ name = "call", kind = "probe", path = ["a", "ap"], stop_s = 0.2 }]"#;
    // The station routes the pings straight back, so it is a relay with a backlog.
    let script = r#"
        echo 'func mac80211_hwsim_conf_tx +p' > /proc/dynamic_debug/control
        address() { ip -n "$1" -4 -o address show mesh0 | awk '{ sub("/.*", "", $4); print $4 }'; }
        ip -n ap route add 10.200.0.1 via "$(address a)" dev mesh0 onlink
        ip -n a route add 10.200.0.1 via "$(address ap)" dev mesh0 onlink
        sleep 0.5
        ip netns exec ap sysctl -qw net.ipv4.conf.mesh0.forwarding=0
        ip netns exec ap ping -q -i 0.005 -s 1000 -w 1 10.200.0.1 > /dev/null
        pid=$(cat /run/lab/ap.pid); rm /run/lab/ap.pid; kill "$pid"; sleep 0.5
        dmesg | grep -o 'queue=.*'"#;
    let options = RunOptions {
        script: Some(script.into()),
        ..RunOptions::default()
    };
    let scenario = Scenario::parse("test", text).unwrap_or_else(|problem| panic!("{problem}"));
    let spec = RunSpec::new(Policy::Meshpace("ezflow"), 1);
    let output = meshpace_vm::run(&scenario, &spec, &options)
        .unwrap()
        .script
        .unwrap()
        .output;
    let windows: Vec<_> = output.lines().collect();
    let best_effort =
        |cwmin, cwmax| format!("queue=2 txop=0 cw_min={cwmin} cw_max={cwmax} aifs=3)");
    assert!(windows.len() > 3, "{output}");
    assert_eq!(
        windows[..3],
        [
            best_effort(31, 63),
            best_effort(63, 63),
            best_effort(127, 127)
        ]
    );
    assert_eq!(windows[windows.len() - 1], best_effort(15, 63));
}
