//! The engine itself: what a scenario describes is what Linux in the guest sees.

use std::path::Path;
use std::time::Duration;

use meshpace_formats::{Policy, RunSpec, Scenario};
use meshpace_vm::{Guest, Kernel, ProgramOptions, Run, RunOptions, run_program};

const PAIR: &str = r#"node = [{ name = "gw", gateway = true }, { name = "a" }]"#;

fn try_run(text: &str, spec: &RunSpec, options: &RunOptions) -> anyhow::Result<Run> {
    let scenario = Scenario::parse("test", text).unwrap_or_else(|problem| panic!("{problem}"));
    meshpace_vm::run(&scenario, spec, options)
}

fn run(text: &str, policy: Policy) -> Run {
    try_run(text, &RunSpec::new(policy, 1), &RunOptions::default()).unwrap()
}

/// The words that a script prints beside the scenario.
fn script_output(text: &str, guest: Guest, script: &str) -> Vec<String> {
    let options = RunOptions {
        guest,
        script: Some(script.into()),
        ..RunOptions::default()
    };
    let run = try_run(text, &RunSpec::new(Policy::Fifo, 1), &options).unwrap();
    let exit = run.script.unwrap();
    assert_eq!(exit.code, 0, "{}", exit.output);
    exit.output.split_whitespace().map(String::from).collect()
}

#[track_caller]
fn assert_between(value: f64, low: f64, high: f64) {
    assert!(
        (low..=high).contains(&value),
        "{value} is not in {low}..={high}"
    );
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_program_gets_its_arguments_and_returns_its_code() {
    let arguments = ["-c", r#"echo "$0"; exit 7"#, "it's $HOME"].map(String::from);
    let exit = run_program(Path::new("dash"), &arguments, &ProgramOptions::default()).unwrap();
    assert_eq!((exit.code, exit.output.as_str()), (7, "it's $HOME\n"));
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_background_job_that_holds_the_output_ends_with_the_program() {
    let options = ProgramOptions {
        timeout: Duration::from_secs(120),
        ..ProgramOptions::default()
    };
    let script =
        "setsid sh -c 'trap \"\" TERM HUP; while :; do sleep 9; done' & sleep 1; seq 2000; exit 3";
    let arguments = ["-c", script].map(String::from);
    let exit = run_program(Path::new("dash"), &arguments, &options).unwrap();
    assert_eq!((exit.code, exit.output.lines().count()), (3, 2000));
}

#[test]
#[ignore = "starts VMs; run `cargo xtask test`"]
fn a_module_comes_with_all_that_it_needs() {
    for kernel in [Kernel::V6_1, Kernel::V6_12] {
        let mut options = ProgramOptions::default();
        options.guest.kernel = kernel;
        // It needs libcrc32c, which starts only if some module provides the checksum.
        options.guest.modules = vec!["batman-adv".into()];
        let arguments = ["link", "add", "bat0", "type", "batadv"].map(String::from);
        let exit = run_program(Path::new("ip"), &arguments, &options).unwrap();
        assert_eq!(exit.code, 0, "{}", exit.output);
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_program_that_hangs_is_stopped() {
    let options = ProgramOptions {
        timeout: Duration::from_secs(2),
        ..ProgramOptions::default()
    };
    let arguments = ["-c", "while :; do :; done"].map(String::from);
    let error = run_program(Path::new("dash"), &arguments, &options).unwrap_err();
    assert!(
        format!("{error:#}").contains("stopped after 2 s"),
        "{error:#}"
    );
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn nl80211_gives_the_links_rate_before_and_after_an_event() {
    let script = "for pause in 0 1.8; do sleep $pause; \
        ip netns exec a iw dev mesh0 station dump | awk '/tx bitrate/ { print $3 }'; done";
    for (kernel, phy, before, after) in [
        (Kernel::V6_12, "b", "5.5", "2.0"),
        (Kernel::V6_1, "g", "54.0", "9.0"),
        (Kernel::V6_1, "a", "12.0", "48.0"),
        (Kernel::V6_12, "n", "300.0", "39.0"),
    ] {
        let text = format!(
            r#"phy = "{phy}"
            duration_s = 2
            warmup_s = 0
            {PAIR}
            link = [{{ between = ["a", "gw"], mbps = {before} }}]
            flow = [{{ name = "f", kind = "udp", path = ["a", "gw"], mbps = 0.5 }}]
            event = [{{ at_s = 1, between = ["a", "gw"], mbps = {after} }}]"#
        );
        let guest = Guest {
            kernel,
            ..Guest::default()
        };
        assert_eq!(
            script_output(&text, guest, script),
            [before, after],
            "{phy}"
        );
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_monitor_hears_its_own_frames_and_the_next_hops() {
    let text = r#"phy = "a"
        duration_s = 3
        warmup_s = 0
        node = [{ name = "gw", gateway = true }, { name = "b" }, { name = "a" }]
        link = [{ between = ["a", "b"], mbps = 24 }, { between = ["b", "gw"], mbps = 24 }]
        flow = [{ name = "f", kind = "udp", path = ["a", "b", "gw"], mbps = 0.5888, start_s = 0.5, stop_s = 2.5 }]"#;
    let script = "ip netns exec a iw dev mesh0 interface add mon0 type monitor flags otherbss
        ip -n a link set mon0 up
        printf '%s\n' 'qdisc add dev mesh0 clsact' 'qdisc add dev mon0 clsact' \
            'filter add dev mesh0 egress protocol ip matchall action skbedit mark 7' \
            'filter add dev mon0 ingress handle 7 fw action pass' | tc -n a -batch -
        sleep 2.7
        tc -n a -s filter show dev mon0 ingress | awk '/Sent/ { print $4 }'
        ip netns exec a cat /sys/class/net/mon0/statistics/rx_packets";
    let guest = Guest {
        modules: ["cls_matchall", "cls_fw", "act_skbedit", "act_gact"]
            .map(String::from)
            .into(),
        ..Guest::default()
    };
    let counts = script_output(text, guest, script);
    assert_eq!(counts[0], "100", "statuses that kept their mark");
    // The forwarded datagrams, and a few beacons.
    assert_between(counts[1].parse().unwrap(), 100.0, 106.0);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn wires_carry_their_delay_to_ipv6_probes_and_finite_tcp() {
    let text = r#"phy = "a"
        duration_s = 4
        warmup_s = 0
        node = [{ name = "gw", gateway = true }, { name = "a" }, { name = "server" }, { name = "../Zoë's #1 laptop" }]
        link = [{ between = ["a", "gw"], mbps = 24 }]
        wire = [{ between = ["server", "gw"], mbps = 100, delay_ms = 10 }, { between = ["../Zoë's #1 laptop", "a"], mbps = 100, delay_ms = 0 }]
        flow = [
          { name = "call", kind = "probe", path = ["../Zoë's #1 laptop", "a", "gw", "server"], ipv6 = true },
          { name = "page", kind = "tcp", path = ["server", "gw", "a", "../Zoë's #1 laptop"], bytes = 300001, connections = 3, congestion = "reno", ecn = true, start_s = 1 },
        ]"#;
    let result = run(text, Policy::Stock).result;
    let (call, page) = (&result.flows[0], &result.flows[1]);
    assert_between(call.delay_ms.as_ref().unwrap().p50, 20.0, 21.5);
    assert_eq!(call.loss, 0.0);
    assert_between(page.series_mbps.iter().sum(), 2.400_007, 2.400_009);
    assert_between(page.completion_s.unwrap(), 0.14, 0.3);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_queue_deeper_than_hwsim_tracks_loses_nothing_to_it() {
    let text = format!(
        r#"phy = "b"
        duration_s = 5
        warmup_s = 0
        {PAIR}
        link = [{{ between = ["a", "gw"], mbps = 1 }}]
        flow = [
          {{ name = "flood", kind = "udp", path = ["a", "gw"], mbps = 4 }},
          {{ name = "call", kind = "probe", path = ["a", "gw"] }},
        ]"#
    );
    let result = run(&text, Policy::Stock).result;
    assert!(
        result.nodes[1].queue_series[4] > 400.0,
        "{:?}",
        result.nodes[1]
    );
    assert_between(result.flows[0].goodput_mbps, 0.82, 0.9);
    assert_between(result.flows[1].delay_ms.as_ref().unwrap().p50, 5.0, 60.0);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn cake_holds_tcp_to_its_rate_until_the_flow_stops() {
    let text = format!(
        r#"phy = "b"
        duration_s = 6
        warmup_s = 1
        {PAIR}
        link = [{{ between = ["a", "gw"], mbps = 11 }}]
        flow = [{{ name = "f", kind = "tcp", path = ["a", "gw"], stop_s = 4 }}]"#
    );
    let capture = tempfile::NamedTempFile::new().unwrap();
    let spec = RunSpec {
        cake_mbps: Some(1.0),
        pcap: Some(capture.path().into()),
        ..RunSpec::new(Policy::Cake, 1)
    };
    let run = try_run(&text, &spec, &RunOptions::default()).unwrap();
    assert_between(run.result.flows[0].goodput_mbps, 0.9, 1.0);
    assert_eq!(run.result.flows[0].series_mbps[5], 0.0);
    // About 330 segments, each cut to 256 bytes.
    assert!(capture.path().metadata().unwrap().len() > 300 * 256);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn minstrel_finds_the_rate_that_the_signal_allows() {
    let text = format!(
        r#"phy = "a"
        duration_s = 3
        warmup_s = 2
        {PAIR}
        link = [{{ between = ["a", "gw"], snr_db = 8.5 }}]
        flow = [{{ name = "f", kind = "udp", path = ["a", "gw"], mbps = 11 }}]"#
    );
    // 12 Mbit/s gets through and carries 9.6; 9 Mbit/s would carry 7.5.
    assert_between(
        run(&text, Policy::Fifo).result.flows[0].goodput_mbps,
        8.0,
        10.5,
    );
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn the_air_follows_an_rts_threshold_that_is_set_during_the_run() {
    let text = format!(
        r#"phy = "n"
        duration_s = 6
        warmup_s = 0
        {PAIR}
        link = [{{ between = ["a", "gw"], mbps = 6.5 }}]
        flow = [{{ name = "call", kind = "probe", path = ["a", "gw"] }}]"#
    );
    let options = RunOptions {
        script: Some(
            "sleep 0.3; for threshold in 0 off; do sleep 2; ip netns exec a iw phy radio1 set rts $threshold; done".into(),
        ),
        ..RunOptions::default()
    };
    let run = try_run(&text, &RunSpec::new(Policy::Stock, 1), &options).unwrap();
    let delay_ms = |second: usize| run.result.flows[0].delay_series_ms[second].unwrap();
    // An RTS, a CTS and the gap after each take 0.128 ms.
    // The script runs in the even seconds, where it can hold up a probe for longer than that.
    assert_between(delay_ms(3) - delay_ms(1), 0.07, 0.19);
    assert_between(delay_ms(3) - delay_ms(5), 0.07, 0.19);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn nl80211_follows_the_airs_minstrel_and_counts_retries_as_the_driver_does() {
    let script = "sleep 1.8; for sample in 1 2 3 4 5; do sleep 0.03; ip netns exec a iw dev mesh0 station dump \
        | awk '/tx packets|tx retries|tx bitrate/ { print $3 }'; done";
    for (driver, least_retries, most_retries) in [("ideal", 0.2, 0.6), ("ath9k", 0.01, 0.2)] {
        let text = format!(
            r#"phy = "n"
            driver = "{driver}"
            duration_s = 3
            warmup_s = 0
            {PAIR}
            link = [{{ between = ["a", "gw"], snr_db = 10.5, loss = 0.2 }}]
            flow = [{{ name = "f", kind = "tcp", path = ["a", "gw"], connections = 4, stop_s = 2.5 }}]"#
        );
        let words = script_output(&text, Guest::default(), script);
        let numbers: Vec<f64> = words.iter().map(|word| word.parse().unwrap()).collect();
        assert_between(numbers[1] / numbers[0], least_retries, most_retries);
        // At times the bitrate is that of a sample. 19.5 Mbit/s is the best that this signal allows.
        let mut bitrates: Vec<f64> = numbers.chunks(3).map(|sample| sample[2]).collect();
        bitrates.sort_by(f64::total_cmp);
        assert_between(bitrates[2], 13.0, 26.0);
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_probe_crosses_twenty_nodes_until_a_link_breaks() {
    let list =
        |from: u32, item: fn(u32) -> String| (from..20).map(item).collect::<Vec<_>>().join(",");
    let text = format!(
        r#"phy = "a"
        duration_s = 3
        warmup_s = 0
        node = [{{ name = "n0", gateway = true }}, {}]
        link = [{}]
        flow = [{{ name = "call", kind = "probe", path = [{}] }}]
        event = [{{ at_s = 1, between = ["n9", "n10"], up = false }}]"#,
        list(1, |n| format!(r#"{{ name = "n{n}" }}"#)),
        list(1, |n| format!(
            r#"{{ between = ["n{}", "n{n}"], mbps = 24 }}"#,
            n - 1
        )),
        list(0, |n| format!(r#""n{n}""#)),
    );
    let delays = &run(&text, Policy::Fifo).result.flows[0].delay_series_ms;
    // 38 hops of about 0.2 ms.
    assert_between(delays[0].unwrap(), 4.0, 15.0);
    assert_eq!(delays[2], None);
}
