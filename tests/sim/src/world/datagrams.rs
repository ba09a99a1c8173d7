//! UDP sources and probes.

use super::network::Endpoints;
use super::{Task, World};
use crate::Ecn;
use crate::packet::Body;
use meshpace_air::Nanos;
use meshpace_formats::{Flow, FlowKind, PROBE_INTERVAL, nanos};

/// Linux's default send buffer, in bytes.
const SEND_BUFFER: u32 = 212_992;

pub struct Socket {
    pub flow: usize,
    /// Datagrams in the sender's own qdisc and radio.
    pub queued_locally: u32,
    ends: [Endpoints; 2],
    interval: Nanos,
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

/// What the kernel charges a socket for a datagram: a power of two, and the `sk_buff`.
fn buffer_charge(payload: u32) -> u32 {
    (payload + 448).next_power_of_two() + 256
}

impl World<'_> {
    pub(super) fn open_socket(&mut self, index: usize, part: u32) {
        let flow = &self.scenario.flows[index];
        let interval = interval(flow).unwrap_or(PROBE_INTERVAL);
        // Sources that began in step would meet on the air at every packet.
        let first = nanos(flow.start_s) + self.rng.u64(..interval.min(PROBE_INTERVAL));
        self.agenda.add(first, Task::Datagram(self.sockets.len()));
        let (ends, bytes_left) = (self.endpoints(index, part), share_of_bytes(flow, part));
        self.sockets.push(Socket {
            flow: index,
            queued_locally: 0,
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
        self.agenda
            .add(self.now + socket.interval, Task::Datagram(index));
        self.flows[socket.flow].sent(self.now);
        let payload = socket.bytes_left.min(flow.payload.into());
        socket.bytes_left -= payload;
        if socket.queued_locally * buffer_charge(flow.payload) >= SEND_BUFFER {
            return;
        }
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
