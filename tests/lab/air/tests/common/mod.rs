//! Topologies and drivers that the tests share.
#![allow(dead_code, reason = "each test binary uses its own part")]

use meshpace_air::*;

pub fn fixed(phy: Phy, mbps: f64) -> Link {
    Link::fixed(phy.rate(mbps).unwrap())
}

/// Nodes that all decode each other.
pub fn cell(phy: Phy, nodes: usize, mbps: f64) -> Topology {
    let mut topology = Topology::new(phy, nodes);
    for a in 0..nodes {
        (0..a).for_each(|b| topology.connect(a, b, fixed(phy, mbps)));
    }
    topology
}

/// Nodes in a line, each hidden from all but its neighbours.
pub fn chain(phy: Phy, hops: usize, mbps: f64) -> Topology {
    let mut topology = Topology::new(phy, hops + 1);
    (0..hops).for_each(|hop| topology.connect(hop, hop + 1, fixed(phy, mbps)));
    topology
}

pub fn saturate(topology: &Topology, paths: Vec<Vec<NodeId>>, seconds: u64) -> Throughput {
    let run = Saturation {
        paths,
        frame_bytes: 1536,
        warmup: 2 * SECOND,
        duration: seconds * SECOND,
        seed: 1,
    };
    run.run(topology).unwrap()
}

/// A full-size frame whose payload is a number.
pub fn frame(from: NodeId, to: NodeId, id: u32) -> Frame<u32> {
    Frame::new(from, Destination::Node(to), 1536, id)
}

/// Events, sorted by kind.
#[derive(Default, Debug, PartialEq)]
pub struct Log {
    pub received: Vec<Reception<u32>>,
    pub overheard: Vec<Reception<u32>>,
    pub sent: Vec<TxStatus<u32>>,
    pub dropped: Vec<Dropped<u32>>,
}

impl Log {
    /// Everything that happens until `until`.
    pub fn of(air: &mut Air<u32>, until: Nanos) -> Self {
        let (mut log, mut events) = (Self::default(), Vec::new());
        air.advance(until, &mut events);
        for event in events {
            match event {
                Event::Received(reception) => log.received.push(reception),
                Event::Overheard(reception) => log.overheard.push(reception),
                Event::Sent(status) => log.sent.push(status),
                Event::Dropped(dropped) => log.dropped.push(dropped),
            }
        }
        log
    }

    pub fn received_ids(&self) -> Vec<u32> {
        self.received
            .iter()
            .map(|reception| reception.payload)
            .collect()
    }
}

/// Offers each frame once every `interval` until `until`.
pub fn offer(air: &mut Air<u32>, frames: &[Frame<u32>], interval: Nanos, until: Nanos) -> Log {
    for now in (0..until).step_by(interval as usize) {
        frames
            .iter()
            .for_each(|frame| air.enqueue(now, frame.clone()));
    }
    Log::of(air, until)
}

#[track_caller]
pub fn assert_near(what: &str, actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual / expected - 1.0).abs() <= tolerance,
        "{what}: {actual} is not within {tolerance} of {expected}"
    );
}
