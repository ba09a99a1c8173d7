//! What each shaper adds to a packet, in the guest's nanoseconds.

use std::{
    net::UdpSocket,
    time::{Duration, Instant},
};

use aya::programs::{TcAttachType, XdpMode};
use meshpace::datapath::TC_INGRESS;
use meshpace_common::maps::Config;
use meshpace_kernel_tests::node::pause;

use crate::{
    Targets, heading, native,
    rig::{self, Rig, Shaper, UNREACHED, back_to_back, send, spin_until},
    row,
};

const PACKETS: usize = 1000;
const SHAPERS: [Shaper; 4] = [Shaper::Fq, Shaper::Htb, Shaper::Cake, Shaper::Meshpace];
const FLOWS: [usize; 3] = [1, 100, 1000];
/// Between packets when limits bind. The dearest case must fit.
const GAP: Duration = Duration::from_micros(40);
/// What meshpace lets a flow send at once, and then 2 ms of queue.
const BURST: usize = 100 + 50;
const QUEUE: usize = 50;

pub fn run(targets: &mut Targets) {
    // The worst of meshpace over HTB, over CAKE, and at 1,000 flows over one.
    let mut worst = [0.0_f64; 3];
    let mut forwarded_small = [0.0; 4];
    for binding in [false, true] {
        let state = if binding { "binding" } else { "idle" };
        let columns = [
            "packets",
            "no qdisc",
            "+ fq",
            "+ HTB",
            "+ CAKE",
            "+ meshpace",
        ];
        heading(&format!("Nanoseconds a packet, limits {state}"), &columns);
        for (path, forwarded) in [("sent", false), ("forwarded", true)] {
            let rig = Rig::new(forwarded, None);
            let sockets = rig.sockets(1000);
            for bytes in [200, 1500] {
                let costs = FLOWS.map(|flows| {
                    let cost = |shaper| measure(&rig, shaper, &sockets[..flows], bytes, binding);
                    let base = cost(Shaper::None);
                    let added = SHAPERS.map(|shaper| cost(shaper) - base);
                    let name = format!("{path}, {bytes} B, {flows} flows");
                    row(&name, &[&[base][..], &added].concat());
                    added
                });
                for [_, htb, cake, ours] in costs {
                    worst[0] = worst[0].max(ours / htb);
                    worst[1] = worst[1].max(ours / cake);
                }
                worst[2] = worst[2].max(costs[2][3] / costs[0][3]);
                if forwarded && !binding && bytes == 200 {
                    forwarded_small = costs[0];
                }
            }
        }
        println!();
        targets.at_most("egress over HTB with fq_codel, at worst,", worst[0], 1.0);
        targets.at_most("egress over CAKE, at worst,", worst[1], 0.333);
        targets.at_most("1,000 flows over one, at worst,", worst[2], 1.2);
        worst = [0.0; 3];
    }
    let ingress = ingress();
    let status = native::programs(1000);
    let [_, _, cake, egress] = forwarded_small;
    println!();
    let together = (egress + ingress + status) / cake;
    targets.at_most("egress, TC ingress and status over CAKE", together, 0.5);
}

fn measure(rig: &Rig, shaper: Shaper, sockets: &[UdpSocket], bytes: usize, binding: bool) -> f64 {
    // HTB counts the Ethernet header too.
    let charged = bytes + if shaper == Shaper::Htb { 14 } else { 0 };
    let offered = (8.0 * charged as f64 / GAP.as_secs_f64()).round();
    let bits = if binding { offered } else { UNREACHED };
    let _attached = rig.shape(shaper, sockets.len(), bits, Config::TIME_RADIO);
    // The kernel frees the last shaper a little later.
    pause(0.2);
    if !binding {
        return back_to_back(sockets, bytes, PACKETS);
    }
    // Packets come at exactly the limit, behind a backlog, so each waits and none is dropped.
    let ahead = if shaper == Shaper::Meshpace {
        BURST.max(sockets.len() + sockets.len() / 4)
    } else {
        QUEUE
    };
    let (before, began) = (rig.sent(), Instant::now());
    send(sockets, bytes, 0..ahead);
    let paced = |packets: std::ops::Range<usize>| {
        let (from, mut rounds) = (Instant::now(), 0);
        for index in packets {
            send(sockets, bytes, ahead + index..ahead + index + 1);
            rounds += spin_until(began + GAP * (index as u32 + 1));
        }
        (from.elapsed().as_nanos() as f64, rounds as f64)
    };
    let settle = ahead.max(sockets.len());
    paced(0..settle);
    let (elapsed, rounds) = paced(settle..settle + PACKETS);
    pause(0.2);
    let delivered = (rig.sent() - before) / (ahead + settle + PACKETS) as f64;
    assert!(delivered > 0.99, "only {delivered} of the packets left");
    (elapsed - rounds * rig::nanos_per_round()) / PACKETS as f64
}

/// Returns what counting on TC adds.
fn ingress() -> f64 {
    heading(
        "Nanoseconds added at ingress",
        &["packets", "TC", "generic XDP"],
    );
    let rig = Rig::new(true, None);
    let sockets = rig.sockets(1);
    let costs = [200, 1500].map(|bytes| {
        let cost = || {
            pause(0.2);
            back_to_back(&sockets, bytes, PACKETS)
        };
        let base = cost();
        let added = [false, true].map(|xdp| {
            let mut datapath = rig::limited(1, UNREACHED, 0);
            if xdp {
                let program = datapath.xdp().expect("the program");
                rig.router
                    .enter(|| program.attach("in0", XdpMode::Skb).expect("XDP"));
            } else {
                rig.attach(&mut datapath, TC_INGRESS, "in0", TcAttachType::Ingress);
            }
            cost() - base
        });
        row(&format!("{bytes} B"), &added);
        added[0]
    });
    costs[0]
}
