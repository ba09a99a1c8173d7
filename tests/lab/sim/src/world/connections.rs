//! TCP connections: their applications, handshakes and timers.

use super::datagrams::{interval, share_of_bytes};
use super::network::Endpoints;
use super::{Task, World};
use crate::agenda::Alarm;
use crate::packet::{Ack, Body, Segment};
use crate::{Ecn, tcp};
use meshpace_air::{MILLISECOND, Nanos, SECOND};
use meshpace_formats::nanos;

/// Linux sends its first five SYNs a second apart, and then backs off.
const LINEAR_SYNS: u32 = 5;
/// How far an application with a rate may run ahead of its connection, in segments.
const SEND_BUFFER: u64 = 64;

pub struct Connection {
    flow: usize,
    ends: [Endpoints; 2],
    /// `None` until the handshake is done.
    sender: Option<tcp::Sender>,
    receiver: tcp::Receiver,
    bytes: u64,
    segment_bytes: u64,
    first_sequence: u32,
    syns: u32,
    stop: Nanos,
    alarm: Alarm,
}

impl Connection {
    /// The place in the stream at which a segment starts.
    fn offset(&self, segment: u64) -> u64 {
        (segment * self.segment_bytes).min(self.bytes)
    }

    fn sequence(&self, segment: u64) -> u32 {
        self.first_sequence
            .wrapping_add(self.offset(segment) as u32)
    }

    fn segments(&self) -> u64 {
        self.bytes.div_ceil(self.segment_bytes)
    }
}

impl World<'_> {
    pub(super) fn open_connection(&mut self, index: usize, part: u32) {
        let flow = &self.scenario.flows[index];
        let start = nanos(flow.start_s) + self.rng.u64(..MILLISECOND);
        self.agenda
            .add(start, Task::Connect(self.connections.len()));
        let ends = self.endpoints(index, part);
        self.connections.push(Connection {
            flow: index,
            ends,
            sender: None,
            receiver: tcp::Receiver::new(),
            bytes: share_of_bytes(flow, part),
            segment_bytes: flow.payload.into(),
            first_sequence: self.rng.u32(..),
            syns: 0,
            stop: nanos(flow.stop_s),
            alarm: Alarm::default(),
        });
    }

    pub(super) fn connect(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if connection.sender.is_some() || self.now >= connection.stop {
            return;
        }
        connection.syns += 1;
        let wait = SECOND << connection.syns.saturating_sub(LINEAR_SYNS).min(6);
        self.agenda.add(self.now + wait, Task::Connect(index));
        let mut packet = connection.ends[0].packet(
            &mut self.rng,
            0,
            Body::Syn {
                connection: index,
                sent_at: self.now,
            },
        );
        packet.sequence = connection.first_sequence.wrapping_sub(1);
        self.forward(packet.from, packet);
    }

    pub(super) fn reply(&mut self, index: usize, body: Body) {
        let connection = &mut self.connections[index];
        let sequence = u32::from(matches!(body, Body::Ack { .. }));
        let mut packet = connection.ends[1].packet(&mut self.rng, 0, body);
        (packet.sequence, packet.acknowledgement) =
            (sequence, connection.sequence(connection.receiver.next));
        self.forward(packet.from, packet);
    }

    pub(super) fn on_connected(&mut self, index: usize, syn_sent_at: Nanos) {
        let connection = &mut self.connections[index];
        if connection.sender.is_none() {
            let flow = &self.scenario.flows[connection.flow];
            connection.sender = Some(tcp::Sender::new(
                flow.congestion,
                flow.payload,
                self.now - syn_sent_at,
            ));
            self.write(index);
        }
    }

    /// The application writes everything at once or, if it has a rate, one segment.
    pub(super) fn write(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let all = connection.segments();
        let Some(sender) = connection
            .sender
            .as_mut()
            .filter(|_| self.now < connection.stop)
        else {
            return;
        };
        match interval(&self.scenario.flows[connection.flow]) {
            None => sender.written = all,
            Some(interval) if sender.written < all => {
                sender.written += u64::from(sender.unsent() < SEND_BUFFER);
                self.agenda.add(self.now + interval, Task::Write(index));
            }
            Some(_) => {}
        }
        self.transmit(index);
    }

    /// Sends what the sender allows, and sets the connection's alarm.
    fn transmit(&mut self, index: usize) {
        let now = self.now;
        if now >= self.connections[index].stop {
            return;
        }
        while let Some(segment) = self
            .sender(index)
            .and_then(|sender| sender.next_segment(now))
        {
            let accepted = self.send_segment(index, segment);
            let connection = &mut self.connections[index];
            match &mut connection.sender {
                Some(sender) if accepted => {
                    let again = sender.on_sent(segment);
                    self.flows[connection.flow].segments(now, 1, again.into());
                }
                Some(sender) => sender.on_refused(now),
                None => {}
            }
        }
        self.set_connection_alarm(index);
    }

    fn sender(&mut self, index: usize) -> Option<&mut tcp::Sender> {
        self.connections[index].sender.as_mut()
    }

    fn send_segment(&mut self, index: usize, segment: Segment) -> bool {
        let connection = &mut self.connections[index];
        let offset = connection.offset(segment.number);
        let length = (connection.offset(segment.number + 1) - offset) as u16;
        let mut packet = connection.ends[0].packet(
            &mut self.rng,
            length,
            Body::Segment {
                connection: index,
                segment,
            },
        );
        (packet.sequence, packet.acknowledgement) = (connection.sequence(segment.number), 1);
        if self.scenario.flows[connection.flow].ecn {
            packet.ecn = Ecn::Capable;
        }
        self.forward(packet.from, packet)
    }

    pub(super) fn segment_queued(&mut self, index: usize) {
        if let Some(sender) = self.sender(index) {
            sender.queued_locally += 1;
        }
    }

    pub(super) fn segment_left(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        if let Some(sender) = &mut connection.sender {
            sender.queued_locally -= 1;
            // Through the agenda, because a qdisc may drop while this very sender is sending.
            connection.alarm.set(
                self.now,
                Some(self.now),
                &mut self.agenda,
                Task::Connection(index),
            );
        }
    }

    pub(super) fn on_segment(&mut self, index: usize, segment: Segment, ecn: Ecn) {
        let connection = &mut self.connections[index];
        let before = connection.offset(connection.receiver.next);
        let ack = connection
            .receiver
            .on_segment(self.now, segment, ecn == Ecn::Congested);
        let read = connection.offset(connection.receiver.next) - before;
        if read > 0 {
            self.flows[connection.flow].delivered(self.now, read);
        }
        self.acknowledge(index, ack);
        self.set_connection_alarm(index);
    }

    fn acknowledge(&mut self, index: usize, ack: Option<Ack>) {
        if let Some(ack) = ack {
            self.reply(
                index,
                Body::Ack {
                    connection: index,
                    ack,
                },
            );
        }
    }

    pub(super) fn on_ack(&mut self, index: usize, ack: &Ack) {
        if let Some(sender) = &mut self.connections[index].sender {
            sender.on_ack(self.now, ack);
        }
        self.transmit(index);
    }

    fn set_connection_alarm(&mut self, index: usize) {
        let connection = &mut self.connections[index];
        let sender = connection.sender.as_ref().and_then(tcp::Sender::deadline);
        let deadline = sender
            .into_iter()
            .chain(connection.receiver.deadline())
            .min();
        let deadline = deadline.filter(|&deadline| deadline.max(self.now) < connection.stop);
        connection.alarm.set(
            self.now,
            deadline,
            &mut self.agenda,
            Task::Connection(index),
        );
    }

    pub(super) fn on_connection_alarm(&mut self, index: usize) {
        let (now, connection) = (self.now, &mut self.connections[index]);
        if !connection.alarm.rings(now) {
            return;
        }
        let due = |deadline: Option<Nanos>| deadline.is_some_and(|deadline| deadline <= now);
        if let Some(sender) = connection
            .sender
            .as_mut()
            .filter(|sender| due(sender.deadline()))
        {
            sender.on_timer(now);
        }
        if due(connection.receiver.deadline()) {
            let ack = connection.receiver.on_timer();
            self.acknowledge(index, ack);
        }
        self.transmit(index);
    }
}
