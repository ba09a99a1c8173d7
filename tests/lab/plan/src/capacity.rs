//! The effective rate C of a hop: the goodput of one flow that has the hop to itself.

use meshpace_air::{
    Air, Destination, Event, Frame, Interferer, MESH_OVERHEAD_BYTES, MILLISECOND, Nanos, NodeId,
    SECOND, Topology,
};
use meshpace_formats::{Flow, FlowKind, Scenario};

use crate::Error;
use crate::moment::Moment;

const ETHERNET_HEADER_BYTES: u32 = 14;
/// Frames under way: enough for one full aggregate on the air and one waiting.
const WINDOW: usize = 128;
/// Linux acknowledges every second segment of a steady transfer.
const SEGMENTS_PER_ACK: usize = 2;
/// Measuring stops once it has this many frames and this much time, or at the longest time.
const ENOUGH_FRAMES: u64 = 4000;
const ENOUGH_TIME: Nanos = 500 * MILLISECOND;
const LONGEST_TIME: Nanos = 60 * SECOND;
/// Minstrel has to find its rate first, and an interferer's bursts have to average out.
const MINSTREL_WARMUP: Nanos = 2 * SECOND;
const ENOUGH_BURSTS: u64 = 1000;
const SEED: u64 = 1;

/// All about a flow that decides what it gets from a hop.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Traffic {
    payload_bytes: u32,
    /// IP and transport headers, which are also the whole of a TCP acknowledgement.
    header_bytes: u32,
    is_tcp: bool,
}

impl Traffic {
    pub fn of(flow: &Flow) -> Self {
        let is_tcp = flow.kind == FlowKind::Tcp;
        // TCP carries the timestamp option.
        let header_bytes = if flow.ipv6 { 40 } else { 20 } + if is_tcp { 32 } else { 8 };
        Self {
            payload_bytes: flow.payload,
            header_bytes,
            is_tcp,
        }
    }

    pub fn over_wire(self, mbps: f64) -> f64 {
        mbps * f64::from(self.payload_bytes)
            / f64::from(self.payload_bytes + self.header_bytes + ETHERNET_HEADER_BYTES)
    }

    /// Runs the hop's two radios, and the interferers that reach them, in the air model.
    pub fn over_air(
        self,
        scenario: &Scenario,
        moment: &Moment,
        ends: [NodeId; 2],
    ) -> Result<f64, Error> {
        let (Some(&forward), Some(&back)) = (
            moment.links.get(&(ends[0], ends[1])),
            moment.links.get(&(ends[1], ends[0])),
        ) else {
            return Ok(0.0);
        };
        let links = vec![(0, 1, forward), (1, 0, back)];
        let mut topology = Topology {
            rts: scenario.rts,
            qos: true,
            links,
            ..Topology::new(scenario.phy.into(), 2)
        };
        topology
            .nodes
            .iter_mut()
            .for_each(|node| node.queue_limit = Some(WINDOW));
        let mut air = Air::new(&topology, SEED)?;
        let mut enough_time = ENOUGH_TIME;
        for interferer in moment
            .interferers
            .iter()
            .filter(|interferer| interferer.duty > 0.0)
        {
            let heard_by: Vec<NodeId> = (0..2)
                .filter(|&end| interferer.heard_by.contains(&ends[end]))
                .collect();
            if !heard_by.is_empty() {
                enough_time = enough_time.max(interferer.burst.saturating_mul(ENOUGH_BURSTS));
                air.add_interferer(
                    0,
                    Interferer {
                        heard_by,
                        ..*interferer
                    },
                )?;
            }
        }
        let warmup = if forward.adaptive || back.adaptive {
            MINSTREL_WARMUP
        } else {
            0
        };
        Ok(self.frames_per_s(air, warmup, enough_time) * f64::from(self.payload_bytes) * 8e-6)
    }

    /// Keeps node 0's radio full of data. Under TCP node 1 answers, and competes for the air.
    fn frames_per_s(self, mut air: Air<()>, warmup: Nanos, enough_time: Nanos) -> f64 {
        let ack_bytes = self.header_bytes + MESH_OVERHEAD_BYTES;
        let (mut now, mut delivered, mut unacknowledged) = (0, 0, 0);
        let mut events = Vec::new();
        while now < warmup + LONGEST_TIME
            && (delivered < ENOUGH_FRAMES || now < warmup + enough_time)
        {
            // Acknowledgements that wait at the receiver hold TCP's window shut.
            for _ in air.queue_len(0) + SEGMENTS_PER_ACK * air.queue_len(1)..WINDOW {
                air.enqueue(
                    now,
                    Frame::new(0, Destination::Node(1), self.payload_bytes + ack_bytes, ()),
                );
            }
            now = air.next_event_time().unwrap_or(warmup + LONGEST_TIME);
            air.advance(now, &mut events);
            for _ in events
                .drain(..)
                .filter(|event| matches!(event, Event::Received(reception) if reception.node == 1))
            {
                delivered += u64::from(now > warmup);
                unacknowledged = (unacknowledged + 1) % SEGMENTS_PER_ACK;
                if self.is_tcp && unacknowledged == 0 {
                    air.enqueue(now, Frame::new(1, Destination::Node(0), ack_bytes, ()));
                }
            }
        }
        delivered as f64 * SECOND as f64 / (now - warmup) as f64
    }
}
