//! The daemon's time and memory, as a gateway.

use std::{fs, time::Instant};

use meshpace_kernel_tests::{
    memory,
    node::{Node, pause},
};
use rustix::process::Signal;

use crate::{
    Targets, heading,
    rig::{self, Rig},
    row,
};

const ARGUMENTS: &str = "mesh0 --gateway --key-file key";
const SLOTS_PER_SECOND: f64 = 2.0;
const SECONDS: usize = 6;

/// Nanoseconds that the daemon's threads have run, in the kernel too.
fn cpu_time(node: &Node) -> f64 {
    let threads = fs::read_dir(node.proc_path("task")).expect("a live daemon");
    let time = |thread: fs::DirEntry| {
        let text = fs::read_to_string(thread.path().join("schedstat")).ok()?;
        text.split(' ').next()?.parse::<f64>().ok()
    };
    let times = threads.flatten().map(time);
    times.sum::<Option<f64>>().expect("numbers")
}

fn bpf_kib(node: &Node) -> f64 {
    memory::bpf_kib(node.pid()) as f64
}

/// Adds or deletes the routes of these mesh nodes.
fn route(node: &Node, verb: &str, nodes: std::ops::Range<usize>) {
    let line = |index| {
        let address = rig::address(index % 500);
        format!("route {verb} {address} via 10.0.0.2\n")
    };
    node.write("routes", &nodes.map(line).collect::<String>());
    node.sh("ip -batch routes");
}

pub fn run(targets: &mut Targets) {
    let columns = [
        "flows",
        "start-up, ms",
        "CPU a slot, µs",
        "resident, KiB",
        "maps and programs, KiB",
    ];
    heading("The daemon, with a limit on every flow", &columns);
    let [idle, hundred, thousand] = [0, 100, 1000].map(|flows: usize| {
        let mut rig = Rig::new(false, None);
        rig.router.sh("meshpace keygen key");
        route(&rig.router, "add", 0..flows / 2);
        let rule = |node| {
            let address = rig::address(node);
            format!("[[node]]\naddress = \"{address}\"\nmax_rate = \"1mbit\"\n")
        };
        let sockets = rig.sockets(flows);
        rig.router
            .start(&(0..flows / 2).map(rule).collect::<String>(), ARGUMENTS);
        let start_up = cpu_time(&rig.router);
        let busy_for = |seconds| {
            let (began, before) = (Instant::now(), cpu_time(&rig.router));
            for _ in 0..seconds * 2 {
                rig::send(&sockets, 1000, 0..flows);
                pause(0.5);
            }
            (cpu_time(&rig.router) - before) / began.elapsed().as_secs_f64() / SLOTS_PER_SECOND
        };
        busy_for(2);
        let slot = busy_for(SECONDS);
        let limited = rig
            .router
            .status()
            .flows
            .into_iter()
            .filter_map(|flow| flow.limit_bps);
        assert_eq!(limited.count(), flows);
        let (resident, bpf) = (rig.router.resident_kib() as f64, bpf_kib(&rig.router));
        row(
            &flows.to_string(),
            &[start_up / 1e6, slot / 1e3, resident, bpf],
        );
        rig.router.end(Signal::TERM);
        (slot, (resident + bpf) * 1024.0)
    });
    println!();
    let idle_percent = idle.0 * SLOTS_PER_SECOND / 1e7;
    targets.at_most("an idle daemon's share of a core, in %,", idle_percent, 0.1);
    targets.at_most("a slot with 100 flows, in ms,", hundred.0 / 1e6, 1.0);
    targets.at_most("1,000 flows over 100", thousand.0 / hundred.0, 10.0);
    targets.at_most("memory with 1,000 flows, in MB,", thousand.1 / 1e6, 8.0);
}

/// Every minute half of 20 nodes leave and others come, all send, and the status is read.
pub fn soak(targets: &mut Targets, hours: usize) {
    let columns = ["minute", "resident, KiB", "maps and programs, KiB"];
    heading("Memory under churn", &columns);
    let mut rig = Rig::new(false, None);
    rig.router.sh("meshpace keygen key");
    let sockets = rig.sockets(1000);
    route(&rig.router, "add", 0..20);
    rig.router.start("", ARGUMENTS);
    let mut totals = Vec::new();
    for minute in 1..=60 * hours {
        let first = 10 * minute;
        route(&rig.router, "del", first - 10..first);
        route(&rig.router, "add", first + 10..first + 20);
        for _ in 0..3 {
            pause(20.0);
            rig::send(&sockets, 1000, 2 * first..2 * (first + 20));
        }
        assert!(rig.router.status().flows.len() >= 40);
        if minute % (10 * hours) == 0 {
            let memory = [rig.router.resident_kib() as f64, bpf_kib(&rig.router)];
            row(&minute.to_string(), &memory);
            totals.push(memory[0] + memory[1]);
        }
    }
    println!();
    let most = totals.iter().copied().fold(0.0, f64::max);
    targets.at_most("memory, in MB,", most * 1024.0 / 1e6, 8.0);
    targets.at_most("its highest reading over its first", most / totals[0], 1.02);
}
