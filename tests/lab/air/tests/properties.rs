//! What must hold on any mesh, under any traffic and any change.

mod common;

use std::collections::{HashMap, HashSet};

use common::*;
use fastrand::Rng;
use meshpace_air::*;

const NODES: usize = 6;
const FRAMES: u32 = 1500;

fn random_link(rng: &mut Rng, phy: Phy) -> Link {
    Link {
        rate: rng.choice(phy.rates()).unwrap(),
        loss: rng.choice([0.0, 0.0, 0.2, 0.9]).unwrap(),
        snr_db: rng.bool().then(|| 5.0 + 30.0 * rng.f64()),
        adaptive: rng.u8(..4) == 0,
    }
}

fn random_topology(rng: &mut Rng) -> Topology {
    let phy = rng
        .choice([Phy::A, Phy::B, Phy::G, Phy::N, Phy::N])
        .unwrap();
    let mut topology = Topology {
        rts: rng.bool(),
        qos: rng.bool(),
        ..Topology::new(phy, NODES)
    };
    for a in 0..NODES {
        let queue = if rng.bool() {
            RadioQueue::Fifo
        } else {
            RadioQueue::Stock
        };
        topology.nodes[a] = NodeConfig {
            queue,
            queue_limit: rng.bool().then(|| rng.usize(..20)),
            driver_queue: rng
                .choice([
                    DriverQueue::None,
                    DriverQueue::TwoAggregates,
                    DriverQueue::Aql,
                    DriverQueue::Firmware,
                ])
                .unwrap(),
            repeats_aggregates: rng.bool(),
            ignores_received_airtime: rng.bool(),
            monitor: rng.bool(),
        };
        for b in 0..a {
            match rng.u8(..5) {
                0 => {}
                1 => topology.senses.push((a, b)),
                _ => topology.connect(a, b, random_link(rng, phy)),
            }
        }
    }
    topology
}

fn random_frame(rng: &mut Rng, phy: Phy, id: u32) -> Frame<u32> {
    let to = if rng.u8(..10) == 0 {
        Destination::Broadcast
    } else {
        Destination::Node(rng.usize(..=NODES))
    };
    let steps = [0; 2].map(|_| (rng.choice(phy.rates()).unwrap(), rng.u8(..4)));
    Frame {
        category: AccessCategory::from_tid(rng.u8(..8)),
        flow_hash: rng.u32(..3),
        ecn_capable: rng.bool(),
        management: rng.u8(..20) == 0,
        chain: RetryChain::new(&steps).filter(|_| rng.u8(..4) == 0),
        ..Frame::new(rng.usize(..NODES), to, rng.u32(..2304), id)
    }
}

/// Runs random traffic through a changing mesh until the air is quiet.
fn run(seed: u64) -> (Vec<Frame<u32>>, Log) {
    let mut rng = Rng::with_seed(seed);
    let topology = random_topology(&mut rng);
    let mut air = Air::new(&topology, seed).unwrap();
    air.add_interferer(
        0,
        Interferer {
            heard_by: vec![0, 1],
            burst: 300 * MICROSECOND,
            duty: 0.1,
        },
    )
    .unwrap();
    let (mut now, longest_gap) = (0, rng.u64(1..4 * MILLISECOND));
    let frames: Vec<_> = (0..FRAMES)
        .map(|id| random_frame(&mut rng, topology.phy, id))
        .collect();
    for frame in &frames {
        now += rng.u64(..longest_gap);
        air.enqueue(now, frame.clone());
        let (a, b) = (rng.usize(..3), rng.usize(3..NODES));
        match rng.u8(..100) {
            0 => air.set_link(now, a, b, None).unwrap(),
            1 => air
                .set_link(now, a, b, Some(random_link(&mut rng, topology.phy)))
                .unwrap(),
            2 => air.set_sense(now, a, b, rng.bool()).unwrap(),
            3 => air.set_cw_min(now, a, rng.bool().then(|| rng.u32(..2000))),
            4 => air.set_rts_threshold(now, a, rng.bool().then(|| rng.u32(..3000))),
            _ => {}
        }
    }
    air.set_interferer_duty(now, 0, 0.0).unwrap();
    let log = Log::of(&mut air, 10_000 * SECOND);
    assert_eq!(air.next_event_time(), None, "seed {seed}");
    assert!(
        (0..NODES).all(|node| air.queue_len(node) == 0),
        "seed {seed}"
    );
    (frames, log)
}

#[test]
fn every_frame_ends_once_and_arrives_at_most_once_in_order() {
    for seed in 0..300 {
        let (frames, log) = run(seed);
        let mut ended: Vec<_> = log
            .sent
            .iter()
            .map(|sent| sent.payload)
            .chain(log.dropped.iter().map(|dropped| dropped.payload))
            .collect();
        ended.sort_unstable();
        assert!(ended.into_iter().eq(0..FRAMES), "seed {seed}");

        let arrivals: HashSet<_> = log
            .received
            .iter()
            .map(|reception| (reception.payload, reception.node))
            .collect();
        assert_eq!(arrivals.len(), log.received.len(), "seed {seed}");
        for status in &log.sent {
            assert!(
                status.attempts >= 1 && status.service_time <= status.at - status.enqueued_at,
                "seed {seed}"
            );
            let arrived = matches!(status.to, Destination::Node(to) if arrivals.contains(&(status.payload, to)));
            assert!(arrived || !status.acked, "seed {seed}");
        }

        assert!(
            log.received.is_sorted_by_key(|reception| reception.at),
            "seed {seed}"
        );
        let mut latest = HashMap::new();
        for reception in log
            .received
            .iter()
            .filter(|reception| !frames[reception.payload as usize].management)
        {
            let frame = &frames[reception.payload as usize];
            let stream = (
                frame.from,
                frame.to,
                reception.node,
                frame.category,
                frame.flow_hash,
            );
            assert!(
                latest.insert(stream, frame.payload) < Some(frame.payload),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_seed_decides_the_run() {
    assert_eq!(run(1).1, run(1).1);
    let throughput = |seed| {
        let run = Saturation {
            paths: vec![vec![0, 1], vec![1, 0]],
            frame_bytes: 1536,
            warmup: 0,
            duration: SECOND,
            seed,
        };
        run.run(&cell(Phy::A, 2, 54.0)).unwrap()
    };
    assert_ne!(throughput(1), throughput(2));
}
