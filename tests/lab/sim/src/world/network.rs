//! IP: making packets, forwarding them, wires, and the qdisc in front of each radio.

use super::{Task, World};
use crate::agenda::Alarm;
use crate::packet::Body;
use crate::software::{BROADCAST, Departure, Mac, Verdict};
use crate::{Ecn, Packet, TCP, UDP};
use meshpace_air::{NodeId, Wire};
use meshpace_formats::{Flow, FlowKind, WIRE_QUEUE, nanos};
use std::net::IpAddr;

const ETHERNET_HEADER: u32 = 14;
/// `fq`'s default limit.
const MAX_HELD: usize = 10_000;
const FIRST_SOURCE_PORT: u16 = 32_768;

/// One direction of a wire.
pub struct Line {
    wire: Wire<Packet>,
    to: NodeId,
    alarm: Alarm,
}

/// What all packets of one socket share.
#[derive(Clone, Copy)]
pub struct Endpoints {
    pub from: (NodeId, IpAddr, u16),
    pub to: (Option<NodeId>, IpAddr, u16),
    pub protocol: u8,
    pub dscp: u8,
    pub hash: u32,
    pub packets: u16,
}

impl Endpoints {
    pub fn packet(&mut self, rng: &mut fastrand::Rng, payload_length: u16, body: Body) -> Packet {
        let ipv4 = self.from.1.is_ipv4();
        let headers = if ipv4 { 20 } else { 40 } + if self.protocol == TCP { 32 } else { 8 };
        self.packets = self.packets.wrapping_add(1);
        Packet {
            source: self.from.1,
            destination: self.to.1,
            source_port: self.from.2,
            destination_port: self.to.2,
            protocol: self.protocol,
            length: payload_length.saturating_add(headers),
            payload_length,
            dscp: self.dscp,
            ecn: Ecn::NotCapable,
            sequence: 0,
            acknowledgement: 0,
            checksum: rng.u16(1..),
            identification: if ipv4 { self.packets } else { 0 },
            hash: self.hash,
            from: self.from.0,
            to: self.to.0,
            body,
        }
    }
}

impl World<'_> {
    /// The two directions of one of a flow's sockets: forth, then back.
    pub(super) fn endpoints(&mut self, index: usize, part: u32) -> [Endpoints; 2] {
        let flow = &self.scenario.flows[index];
        let end = |node: NodeId, port| (node, self.nodes[node].addresses.ip(flow.ipv6), port);
        let sender = end(flow.source(), FIRST_SOURCE_PORT + part as u16);
        let receiver = end(flow.destination(), Flow::port(index));
        [(sender, receiver), (receiver, sender)].map(|(from, to)| Endpoints {
            from,
            to: (Some(to.0), to.1, to.2),
            protocol: if flow.kind == FlowKind::Tcp { TCP } else { UDP },
            dscp: flow.dscp,
            hash: self.rng.u32(..),
            packets: self.rng.u16(..),
        })
    }

    pub(super) fn lay_wires(&mut self) {
        for wire in &self.scenario.wires {
            let [a, b] = wire.between;
            for (from, to) in [(a, b), (b, a)] {
                self.nodes[from].lines.push((to, self.lines.len()));
                let wire = Wire::new(wire.mbps, nanos(wire.delay_ms / 1e3), WIRE_QUEUE);
                self.lines.push(Line {
                    wire,
                    to,
                    alarm: Alarm::default(),
                });
            }
        }
    }

    pub(super) fn line_to(&self, node: NodeId, next_hop: NodeId) -> Option<usize> {
        self.nodes[node]
            .lines
            .iter()
            .find(|&&(to, _)| to == next_hop)
            .map(|&(_, line)| line)
    }

    /// Routes a packet on from `node`. False if the node's own stack refused it.
    pub(super) fn forward(&mut self, node: NodeId, mut packet: Packet) -> bool {
        let Some(next_hop) = packet.to.and_then(|to| self.routes.next_hop(node, to)) else {
            return false;
        };
        let Some(index) = self.line_to(node, next_hop) else {
            return self.egress(node, Some(next_hop), packet);
        };
        if !self.admit_to_line(index, next_hop, &mut packet) {
            self.nodes[node].record.dropped(self.now, 1);
            return false;
        }
        let line = &mut self.lines[index];
        if line
            .wire
            .enqueue(self.now, u32::from(packet.length) + ETHERNET_HEADER, packet)
            .is_err()
        {
            self.nodes[node].record.dropped(self.now, 1);
        }
        line.alarm.set(
            self.now,
            line.wire.next_event_time(),
            &mut self.agenda,
            Task::Line(index),
        );
        true
    }

    pub(super) fn on_line_alarm(&mut self, index: usize) {
        if !self.lines[index].alarm.rings(self.now) {
            return;
        }
        while let Some(packet) = self.lines[index].wire.receive(self.now) {
            self.arrive(self.lines[index].to, packet);
        }
        let line = &mut self.lines[index];
        line.alarm.set(
            self.now,
            line.wire.next_event_time(),
            &mut self.agenda,
            Task::Line(index),
        );
    }

    pub(super) fn mac(&self, node: Option<NodeId>) -> Mac {
        node.map_or(BROADCAST, |node| self.nodes[node].addresses.mac)
    }

    /// The way to the radio: TC and `fq`, or CAKE, or nothing. False if the packet was refused.
    pub(super) fn egress(
        &mut self,
        node: NodeId,
        next_hop: Option<NodeId>,
        mut packet: Packet,
    ) -> bool {
        let mac = self.mac(next_hop);
        let verdict = match &mut self.software[node] {
            Some(software) => software.egress(self.now, &packet, mac),
            None => Verdict::Send(Departure::default()),
        };
        let departure = match verdict {
            Verdict::Send(departure) if self.nodes[node].held < MAX_HELD => departure,
            _ => {
                self.nodes[node].record.dropped(self.now, 1);
                return false;
            }
        };
        if departure.mark_ce {
            packet.mark_congested();
        }
        if let Some(connection) = local_connection(node, &packet) {
            self.segment_queued(connection);
        }
        if let Some(cake) = &mut self.nodes[node].cake {
            let shed = cake.enqueue(self.now, packet);
            self.after_cake(node, shed);
        } else if departure.at > self.now {
            self.nodes[node].held += 1;
            self.agenda.add(
                departure.at,
                Task::Release {
                    node,
                    next_hop,
                    packet,
                    departure,
                },
            );
        } else {
            self.hand_to_radio(node, next_hop, packet, departure);
        }
        true
    }

    pub(super) fn on_cake_alarm(&mut self, node: NodeId) {
        let state = &mut self.nodes[node];
        let Some(cake) = state
            .cake
            .as_mut()
            .filter(|_| state.cake_alarm.rings(self.now))
        else {
            return;
        };
        let mut dropped = Vec::new();
        if let Some(packet) = cake.dequeue(self.now, &mut self.rng, &mut dropped) {
            let next_hop = packet.to.and_then(|to| self.routes.next_hop(node, to));
            self.hand_to_radio(node, next_hop, packet, Departure::default());
        }
        self.after_cake(node, dropped);
    }

    fn after_cake(&mut self, node: NodeId, dropped: impl IntoIterator<Item = Packet>) {
        for packet in dropped {
            self.nodes[node].record.dropped(self.now, 1);
            self.credit_socket(node, &packet);
        }
        let state = &mut self.nodes[node];
        let next = state.cake.as_ref().and_then(|cake| cake.next_departure());
        state
            .cake_alarm
            .set(self.now, next, &mut self.agenda, Task::Cake(node));
    }

    /// A packet is done with `node`'s qdisc and radio.
    pub(super) fn credit_socket(&mut self, node: NodeId, packet: &Packet) {
        if let Some(connection) = local_connection(node, packet) {
            self.segment_left(connection);
        }
    }

    /// A packet came in on one of `node`'s interfaces.
    pub(super) fn arrive(&mut self, node: NodeId, packet: Packet) {
        if packet.to.is_some_and(|to| to != node) {
            self.forward(node, packet);
            return;
        }
        match packet.body {
            Body::Datagram { socket, sent_at } | Body::Echo { socket, sent_at } => {
                let flow = self.sockets[socket].flow;
                self.flows[flow].received(self.now, sent_at, packet.payload_length.into());
            }
            Body::Probe { socket, sent_at } => self.echo(socket, sent_at, packet.payload_length),
            Body::Syn {
                connection,
                sent_at,
            } => self.reply(
                connection,
                Body::SynAck {
                    connection,
                    sent_at,
                },
            ),
            Body::SynAck {
                connection,
                sent_at,
            } => self.on_connected(connection, sent_at),
            Body::Segment {
                connection,
                segment,
            } => self.on_segment(connection, segment, packet.ecn),
            Body::Ack { connection, ack } => self.on_ack(connection, &ack),
            Body::Control(ref bytes) => self.on_control(node, packet.source, bytes),
        }
    }
}

/// The connection on `node` whose local queue a packet counts towards.
fn local_connection(node: NodeId, packet: &Packet) -> Option<usize> {
    match packet.body {
        Body::Segment { connection, .. } if packet.from == node => Some(connection),
        _ => None,
    }
}
