//! Measurements in real time: on this machine's kernel, and in a guest with two processors.

use std::{net::UdpSocket, thread, time::Instant};

use aya::programs::{TestRun, TestRunOptions};
use meshpace::datapath::{EGRESS, MONITOR, TC_INGRESS, now};
use meshpace_common::{maps::Config, radio};
use meshpace_kernel_tests::{
    frame::Frame,
    node::{Node, pause},
};
use rustix::thread::{CpuSet, sched_setaffinity};

use crate::{
    Targets, heading,
    rig::{self, DISCARD, Rig, Shaper, UNREACHED, back_to_back},
    row,
};

/// Other work on the machine only ever adds time, so the least of these many tries counts.
const TRIES: usize = 15;

pub fn run() {
    programs(100_000);
    let title = "Nanoseconds a packet forwarded over veth; meshpace polices, and HTB has a pfifo";
    heading(title, &["packets", "no qdisc", "+ HTB", "+ meshpace"]);
    let sink = Node::create();
    let rig = Rig::new(true, Some(&sink));
    sink.sh("ip link set mesh0 up; ip route add local 10.2.0.0/16 dev lo");
    let _listener = sink.enter(|| UdpSocket::bind(("0.0.0.0", DISCARD)).expect("a socket"));
    let sockets = rig.sockets(1);
    for bytes in [200, 1500] {
        let [base, htb, ours] = [Shaper::None, Shaper::Htb, Shaper::Meshpace].map(|shaper| {
            let _attached = rig.shape(shaper, 1, UNREACHED, Config::POLICE);
            let tries = (0..10 * TRIES).map(|_| back_to_back(&sockets, bytes, 500));
            tries.fold(f64::INFINITY, f64::min)
        });
        row(&format!("{bytes} B"), &[base, htb - base, ours - base]);
    }
}

/// Times each program by `BPF_PROG_TEST_RUN`, and returns the time of the one on the monitor.
pub fn programs(repeat: u32) -> f64 {
    let columns = [
        "program",
        "ns a run",
        "instructions",
        "instructions verified",
    ];
    heading("Each program alone", &columns);
    let destination = rig::address(0).to_string();
    let frame = Frame {
        ip_bytes: 200,
        ..Frame::udp("198.18.0.1", &destination)
    };
    let frame = frame.bytes();
    // A `struct __sk_buff` as far as its mark.
    let context = [0, 0, radio::stamp(now())].map(u32::to_ne_bytes).concat();
    let mut datapath = rig::limited(1, UNREACHED, Config::TIME_RADIO);
    let report = |name: &str, program: &dyn Fn() -> f64, info: aya::programs::ProgramInfo| {
        let time = (0..TRIES).map(|_| program()).fold(f64::INFINITY, f64::min);
        let length = info.size_translated().unwrap_or(0) / 8;
        let verified = info.verified_instruction_count().unwrap_or(0);
        row(name, &[time, length.into(), verified.into()]);
        time
    };
    let options = |ctx_in| TestRunOptions {
        data_in: Some(&frame),
        ctx_in,
        repeat,
        ..TestRunOptions::new()
    };
    let xdp = &*datapath.xdp().expect("the program");
    let time = || {
        xdp.test_run(options(None))
            .expect("a run")
            .duration
            .as_nanos() as f64
    };
    report("XDP ingress", &time, xdp.info().expect("its details"));
    let programs = [
        ("TC ingress", TC_INGRESS),
        ("egress", EGRESS),
        ("status", MONITOR),
    ];
    programs.map(|(title, name)| {
        let program = &*datapath.classifier(name).expect("the program");
        let run = || program.test_run(options(Some(&context))).expect("a run");
        let time = || run().duration.as_nanos() as f64;
        report(title, &time, program.info().expect("its details"))
    })[2]
}

/// The bucket has no lock, so two processors can lose each other's updates.
pub fn two_cpus(targets: &mut Targets) {
    const LIMIT: f64 = 2e6;
    const BYTES: usize = 600;
    let columns = ["mode", "offered", "limit", "sent"];
    heading("Two processors on one flow, in kbit/s", &columns);
    let rig = Rig::new(false, None);
    let modes = [("shaping", 0), ("policing", Config::POLICE)];
    let errors = modes.map(|(mode, flags)| {
        let _attached = rig.shape(Shaper::Meshpace, 1, LIMIT, flags);
        let sockets = [(); 2].map(|()| rig.sockets(1).remove(0));
        let began = Instant::now();
        let flood = |cpu: usize| {
            let mut only = CpuSet::new();
            only.set(cpu);
            sched_setaffinity(None, &only).expect("two processors");
            let payload = [0; BYTES - rig::HEADERS];
            let mut offered = 0;
            while began.elapsed().as_secs() < 10 {
                sockets[cpu].send(&payload).expect("a send");
                offered += 1;
            }
            offered
        };
        let (sent, offered) = thread::scope(|scope| {
            let senders = [0, 1].map(|cpu| scope.spawn(move || flood(cpu)));
            let [early, late] = [1.0, 7.0].map(|wait| {
                pause(wait);
                (rig.sent(), began.elapsed().as_secs_f64())
            });
            let offered: usize = senders.map(|s| s.join().expect("no panic")).iter().sum();
            (
                (late.0 - early.0) / (late.1 - early.1),
                offered as f64 / 10.0,
            )
        });
        let [offered, sent] = [offered, sent].map(|packets| packets * 8.0 * BYTES as f64);
        row(mode, &[offered / 1e3, LIMIT / 1e3, sent / 1e3]);
        assert!(
            offered > 2.0 * LIMIT,
            "the machine is too busy to press on the limit"
        );
        (sent / LIMIT - 1.0).abs()
    });
    println!();
    targets.at_most("the error of the limit", errors[0].max(errors[1]), 0.05);
}
