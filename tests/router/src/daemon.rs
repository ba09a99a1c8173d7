//! The packaged daemon as a gateway with 100 flows.

use std::{
    fs,
    io::{self, Write},
    net::{Ipv4Addr, TcpStream},
    process::Command,
};

use meshpace_kernel_tests::{
    memory,
    node::{pause, within},
};
use serde_json::Value;

use crate::{
    network, system,
    traffic::{self, PEER, Sender},
};

const LIMIT: f64 = 2e6;
const FLOWS: usize = 100;
/// The target is for 32-bit routers, whose memory is scarce.
const MOST_MEMORY_BYTES: u64 = if cfg!(target_pointer_width = "32") {
    6_000_000
} else {
    8_000_000
};

pub fn test() {
    traffic::start_peer();
    network::set_up("lo");
    network::join_mesh("wlan0", Ipv4Addr::new(10, 0, 0, 1));
    let sender = Sender::new();
    within(60, || sender.offer(64e3, 200, 0.5) > 0.0);
    every_program_is_compiled();
    hardening_is_named();

    let behind_peer = (1..FLOWS as u8).map(|host| Ipv4Addr::new(10, 2, 0, host));
    let nodes: Vec<_> = behind_peer.chain([PEER]).collect();
    let mut config = String::new();
    for &node in &nodes {
        network::add_route(node, PEER);
        config += &format!("[[node]]\naddress = \"{node}\"\nmax_rate = \"{LIMIT}bit\"\n");
    }
    fs::write("/config", config).expect("a file");
    meshpace("keygen /key").expect("a key");
    let mut run = command("run wlan0 --gateway --config /config --key-file /key");
    let mut daemon = run.spawn().expect("the daemon");
    // The status shows a flow only while it has traffic.
    let all_are_limited = || {
        nodes.iter().for_each(|&node| sender.send(node, 1000));
        limited_flows() >= FLOWS
    };
    within(120, all_are_limited);

    a_call_takes_the_voice_lane(&Sender::new());
    the_limit_holds();
    let text = meshpace("status").expect("a status");
    text.lines().take(12).for_each(|line| println!("{line}"));
    assert!(text.contains("shaping"), "{text}");
    within(30, all_are_limited);
    scrape();

    let (resident, bpf) = (
        memory::resident_kib(daemon.id()),
        memory::bpf_kib(daemon.id()),
    );
    println!("memory with {FLOWS} flows: {resident} KiB resident, {bpf} KiB of maps and programs");
    assert!((resident + bpf) * 1024 < MOST_MEMORY_BYTES);
    system::terminate(daemon.id());
    assert!(daemon.wait().expect("an exit").success());
    let left = meshpace("detach wlan0").expect("an answer");
    assert!(left.contains("holds nothing"), "{left}");
}

fn command(words: &str) -> Command {
    let mut command = Command::new("/meshpace");
    command.args(words.split(' '));
    command
}

/// What it prints, or else its complaint as well.
fn meshpace(words: &str) -> Result<String, String> {
    let output = command(words).output().expect("the binary");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into();
    if output.status.success() {
        Ok(text)
    } else {
        Err(text)
    }
}

fn status() -> Value {
    let text = meshpace("status --json").unwrap_or_default();
    let status: Value = serde_json::from_str(&text).unwrap_or_default();
    status["interfaces"][0].clone()
}

fn limited_flows() -> usize {
    let status = status();
    let flows = status["flows"].as_array().into_iter().flatten();
    flows.filter(|flow| flow["limit_bps"].is_number()).count()
}

fn every_program_is_compiled() {
    let report = meshpace("doctor wlan0").unwrap_or_else(|report| panic!("{report}"));
    print!("{report}");
    let verdicts = report.lines().filter(|line| line.contains(" JIT "));
    assert!(verdicts.into_iter().all(|line| line.starts_with("ok")));
    assert!(report.contains("meshpace_egress is compiled"));
}

/// It would hang a 32-bit MIPS kernel, so nothing may load there. Elsewhere it only costs time.
fn hardening_is_named() {
    let harden = |level| fs::write("/proc/sys/net/core/bpf_jit_harden", level).expect("a setting");
    harden("2");
    let report = meshpace("doctor wlan0");
    assert_eq!(report.is_err(), cfg!(target_arch = "mips"), "{report:?}");
    let (Ok(report) | Err(report)) = report;
    assert!(report.contains("bpf_jit_harden=2"), "{report}");
    if cfg!(target_arch = "mips") {
        let refusal = meshpace("run wlan0").expect_err("a refusal");
        assert!(refusal.contains("bpf_jit_harden=2"), "{refusal}");
    }
    harden("0");
}

fn a_call_takes_the_voice_lane(sender: &Sender) {
    let in_voice = || {
        // The daemon reads the lanes' counters once a second.
        pause(1.5);
        let status = status();
        let lanes = status["lanes"]["lanes"].as_array().expect("lanes");
        let voice = lanes.iter().find(|lane| lane["name"] == "voice");
        voice
            .and_then(|lane| lane["packets"].as_u64())
            .expect("a count")
    };
    // The lanes open once the daemon has priced the link.
    sender.offer(80e3, 200, 2.0);
    let before = in_voice();
    sender.offer(80e3, 200, 2.01);
    let packets = in_voice() - before;
    println!("lanes: {packets} of a call's 100 packets went as voice");
    assert!((90..=100).contains(&packets));
}

/// The guest keeps the host's time, so a busy host can only lower the rate. The best span counts.
fn the_limit_holds() {
    let sender = Sender::new();
    sender.offer(1.5 * LIMIT, 1500, 2.0);
    let rates = [(); 3].map(|()| sender.offer(1.5 * LIMIT, 1500, 4.0));
    println!("a limit of {LIMIT} bit/s gave {rates:.0?}");
    let best = rates.into_iter().fold(0.0, f64::max);
    assert!((best / LIMIT - 1.0).abs() < 0.05);
}

/// The host gives these lines to `promtool`.
fn scrape() {
    let mut server = TcpStream::connect("127.0.0.1:9468").expect("a server");
    let request = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
    server.write_all(request).expect("a request");
    let reply = io::read_to_string(server).expect("a reply");
    let (head, body) = reply.split_once("\r\n\r\n").expect("a body");
    assert!(
        head.starts_with("HTTP/1.1 200") && body.contains("10.2.0.1"),
        "{head}"
    );
    body.lines().for_each(|line| println!("metrics: {line}"));
}
