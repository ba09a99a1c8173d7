//! The air alone, with sources that always have a frame to send.

use std::collections::VecDeque;

use crate::queue::FIFO_LIMIT;
use crate::{
    Air, Destination, Error, Event, Frame, MILLISECOND, Nanos, NodeId, RadioQueue, SECOND, Topology,
};

/// Frames that each flow keeps in a `stock` queue: enough for the next full aggregate.
const AGGREGATE_DEPTH: usize = 128;
const QUEUE_SAMPLE_INTERVAL: Nanos = 10 * MILLISECOND;

/// A run in which every flow's source is saturated and relays forward what they get.
#[derive(Debug, Clone)]
pub struct Saturation {
    /// The path of each flow, source first.
    pub paths: Vec<Vec<NodeId>>,
    /// The length of every MPDU.
    pub frame_bytes: u32,
    /// Time left out of the figures.
    pub warmup: Nanos,
    /// Time measured, after the warm-up.
    pub duration: Nanos,
    /// The air's seed.
    pub seed: u64,
}

/// What a [`Saturation`] measured.
#[derive(Debug, Clone, PartialEq)]
pub struct Throughput {
    /// What each flow delivered to the end of its path.
    pub frames_per_s: Vec<f64>,
    /// The mean number of frames in each node's radio.
    pub queue_mean: Vec<f64>,
}

/// A frame's flow, and the position in that flow's path of the node that is sending it.
type Hop = (usize, usize);

impl Saturation {
    /// Runs the flows over `topology`.
    pub fn run(&self, topology: &Topology) -> Result<Throughput, Error> {
        let mut air = Air::new(topology, self.seed)?;
        self.check_paths(&air)?;
        let nodes = topology.nodes.len();
        let mut sources = Sources::new(self, topology);
        let mut delivered = vec![0_u64; self.paths.len()];
        let mut queue_sums = vec![0; nodes];
        let (mut now, mut next_sample, mut samples) = (0, self.warmup, 0_u32);
        let mut events = Vec::new();
        (0..nodes).for_each(|node| sources.refill(&mut air, now, node));
        while now < self.warmup + self.duration {
            now = air
                .next_event_time()
                .map_or(next_sample, |time| time.min(next_sample));
            air.advance(now, &mut events);
            for event in events.drain(..) {
                match event {
                    Event::Received(reception) => {
                        let (flow, hop): Hop = reception.payload;
                        if hop + 2 < self.paths[flow].len() {
                            air.enqueue(now, self.frame((flow, hop + 1)));
                        } else if now >= self.warmup {
                            delivered[flow] += 1;
                        }
                    }
                    Event::Sent(status) => sources.refill(&mut air, now, status.from),
                    Event::Overheard(_) | Event::Dropped(_) => {}
                }
            }
            if now == next_sample {
                queue_sums
                    .iter_mut()
                    .enumerate()
                    .for_each(|(node, sum)| *sum += air.queue_len(node));
                samples += 1;
                next_sample += QUEUE_SAMPLE_INTERVAL;
            }
        }
        let seconds = self.duration as f64 / SECOND as f64;
        Ok(Throughput {
            frames_per_s: delivered
                .iter()
                .map(|&frames| frames as f64 / seconds)
                .collect(),
            queue_mean: queue_sums
                .iter()
                .map(|&sum| sum as f64 / f64::from(samples.max(1)))
                .collect(),
        })
    }

    /// Refuses what [`Saturation::run`] would, without running.
    pub(crate) fn check(&self, topology: &Topology) -> Result<(), Error> {
        self.check_paths(&Air::new(topology, self.seed)?)
    }

    fn check_paths(&self, air: &Air<Hop>) -> Result<(), Error> {
        for path in &self.paths {
            if path.len() < 2 {
                return Err(Error::new(format!(
                    "the flow {path:?} is too short; list a source and a destination"
                )));
            }
            if let Some(hop) = path
                .windows(2)
                .find(|hop| air.link_rate(hop[0], hop[1]).is_none())
            {
                return Err(Error::new(format!(
                    "the flow {path:?} has no link for the hop {hop:?}; add it to the links"
                )));
            }
        }
        Ok(())
    }

    fn frame(&self, (flow, hop): Hop) -> Frame<Hop> {
        let path = &self.paths[flow];
        let frame = Frame::new(
            path[hop],
            Destination::Node(path[hop + 1]),
            self.frame_bytes,
            (flow, hop),
        );
        Frame {
            flow_hash: flow as u32,
            ..frame
        }
    }
}

/// Keeps each source's radio full, taking its flows in turn.
struct Sources<'a> {
    run: &'a Saturation,
    /// For each node: the flows that start there, next first, and how many frames fill its radio.
    nodes: Vec<(VecDeque<usize>, usize)>,
}

impl<'a> Sources<'a> {
    fn new(run: &'a Saturation, topology: &Topology) -> Self {
        let nodes = topology.nodes.iter().enumerate().map(|(node, config)| {
            let flows: VecDeque<usize> = (0..run.paths.len())
                .filter(|&flow| run.paths[flow][0] == node)
                .collect();
            let depth = config.queue_limit.unwrap_or(match config.queue {
                RadioQueue::Fifo => FIFO_LIMIT,
                RadioQueue::Stock => AGGREGATE_DEPTH * flows.len(),
            });
            (flows, depth)
        });
        Self {
            run,
            nodes: nodes.collect(),
        }
    }

    fn refill(&mut self, air: &mut Air<Hop>, now: Nanos, node: NodeId) {
        let (flows, depth) = &mut self.nodes[node];
        for _ in air.queue_len(node)..*depth {
            let Some(&flow) = flows.front() else { return };
            air.enqueue(now, self.run.frame((flow, 0)));
            flows.rotate_left(1);
        }
    }
}
