//! UDP sources and probes.

use super::network::Endpoints;
use super::{Task, World};
use crate::Ecn;
use crate::packet::Body;
use meshpace_air::Nanos;
use meshpace_formats::{Flow, FlowKind, PROBE_INTERVAL, nanos};

/// When a UDP source sends within each of its intervals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// At a random moment, so that sources do not keep step with each other.
    Random,
    /// Always at the same moment, as a shaper would.
    Even,
}

pub struct Socket {
    pub flow: usize,
    ends: [Endpoints; 2],
    interval: Nanos,
    /// The end of the interval in which the next datagram goes.
    interval_end: Nanos,
    bytes_left: u64,
}

/// The time between the packets of one of a flow's sockets, if the flow has a rate.
pub fn interval(flow: &Flow) -> Option<Nanos> {
    let bits = f64::from(flow.payload * flow.connections) * 8.0;
    flow.mbps.map(|mbps| ((bits * 1e3 / mbps) as Nanos).max(1))
}

/// The bytes that one of a flow's sockets sends in all.
pub fn share_of_bytes(flow: &Flow, part: u32) -> u64 {
    flow.bytes.map_or(u64::MAX, |bytes| {
        (bytes + u64::from(part)) / u64::from(flow.connections)
    })
}

impl World<'_> {
    pub(super) fn open_socket(&mut self, index: usize, part: u32) {
        let flow = &self.scenario.flows[index];
        let interval = interval(flow).unwrap_or(PROBE_INTERVAL);
        let first = nanos(flow.start_s) + self.rng.u64(..interval.min(PROBE_INTERVAL));
        self.agenda.add(first, Task::Datagram(self.sockets.len()));
        let (ends, bytes_left) = (self.endpoints(index, part), share_of_bytes(flow, part));
        self.sockets.push(Socket {
            flow: index,
            interval_end: nanos(flow.start_s) + interval,
            ends,
            interval,
            bytes_left,
        });
    }

    pub(super) fn send_datagram(&mut self, index: usize) {
        let socket = &mut self.sockets[index];
        let flow = &self.scenario.flows[socket.flow];
        if self.now >= nanos(flow.stop_s) || socket.bytes_left == 0 {
            return;
        }
        let next = match self.spacing {
            Spacing::Random => socket.interval_end + self.rng.u64(..socket.interval),
            Spacing::Even => self.now + socket.interval,
        };
        socket.interval_end += socket.interval;
        self.agenda.add(next, Task::Datagram(index));
        self.flows[socket.flow].sent(self.now);
        let payload = socket.bytes_left.min(flow.payload.into());
        socket.bytes_left -= payload;
        let body = match flow.kind {
            FlowKind::Probe => Body::Probe {
                socket: index,
                sent_at: self.now,
            },
            _ => Body::Datagram {
                socket: index,
                sent_at: self.now,
            },
        };
        let mut packet = socket.ends[0].packet(&mut self.rng, payload as u16, body);
        if flow.ecn {
            packet.ecn = Ecn::Capable;
        }
        self.forward(packet.from, packet);
    }

    pub(super) fn echo(&mut self, socket: usize, sent_at: Nanos, payload: u16) {
        let packet = self.sockets[socket].ends[1].packet(
            &mut self.rng,
            payload,
            Body::Echo { socket, sent_at },
        );
        self.forward(packet.from, packet);
    }
}
