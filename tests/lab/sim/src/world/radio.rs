//! Between IP and the air: 802.11s framing, beacons, and what the monitor reports.

use super::{Task, World};
use crate::software::{Departure, Overheard, TxStatus};
use crate::{Ecn, Error, Packet};
use meshpace_air::{
    self as air, AccessCategory, Destination, Event, Frame, MILLISECOND, Nanos, NodeId, Reception,
};
use std::rc::Rc;

/// A group-addressed frame has three addresses.
const MULTICAST_OVERHEAD: u32 = air::MESH_OVERHEAD_BYTES - 6;
/// From the radio through the IP stack. It decides whether a relayed frame finds the air still
/// busy with the acknowledgement, and so whether it backs off.
const STACK_DELAY: Nanos = 50 * air::MICROSECOND;
const BEACON_BYTES: u32 = 100;
const BEACON_INTERVAL: Nanos = 1024 * MILLISECOND;

/// A packet with its mark, or `None` for a beacon.
pub type Payload = Option<Rc<(Packet, u32)>>;

impl World<'_> {
    pub(super) fn start_radios(&mut self) {
        for &[a, b] in self.scenario.links.iter().map(|link| &link.between) {
            self.nodes[a].neighbours.push(b);
            self.nodes[b].neighbours.push(a);
        }
        for node in 0..self.scenario.radios() {
            self.agenda
                .add(self.rng.u64(..BEACON_INTERVAL), Task::Beacon(node));
        }
    }

    pub(super) fn send_beacon(&mut self, node: NodeId) {
        let frame = Frame::new(node, Destination::Broadcast, BEACON_BYTES, None);
        self.air.enqueue(
            self.now,
            Frame {
                management: true,
                category: AccessCategory::Voice,
                ..frame
            },
        );
        self.agenda
            .add(self.now + BEACON_INTERVAL, Task::Beacon(node));
    }

    pub(super) fn hand_to_radio(
        &mut self,
        node: NodeId,
        next_hop: Option<NodeId>,
        packet: Packet,
        departure: Departure,
    ) {
        let (to, overhead) = match next_hop {
            Some(next_hop) => (Destination::Node(next_hop), air::MESH_OVERHEAD_BYTES),
            None => (Destination::Broadcast, MULTICAST_OVERHEAD),
        };
        let mut frame = Frame::new(node, to, u32::from(packet.length) + overhead, None);
        frame.category = departure
            .category
            .unwrap_or_else(|| category_of(packet.dscp));
        frame.flow_hash = departure.hash.unwrap_or(packet.hash);
        frame.ecn_capable = packet.ecn != Ecn::NotCapable;
        frame.payload = Some(Rc::new((packet, departure.mark)));
        self.air.enqueue(self.now, frame);
    }

    pub(super) fn on_air(&mut self, event: Event<Payload>) -> Result<(), Error> {
        match event {
            Event::Received(reception) => self.on_received(&reception),
            Event::Overheard(reception) => self.on_overheard(&reception),
            Event::Sent(status) => self.on_sent(&status)?,
            Event::Dropped(dropped) => {
                if let Some((packet, _)) = dropped.payload.as_deref() {
                    self.nodes[dropped.from].record.dropped(self.now, 1);
                    self.credit_socket(dropped.from, packet);
                }
            }
        }
        Ok(())
    }

    fn on_received(&mut self, reception: &Reception<Payload>) {
        if let Some(driver) = &mut self.nodes[reception.node].driver {
            driver.received(reception);
        }
        self.on_overheard(reception);
        let Some((packet, _)) = reception.payload.as_deref() else {
            return;
        };
        let mut packet = packet.clone();
        if reception.ce_marked {
            packet.mark_congested();
        }
        if let Some(software) = &mut self.software[reception.node] {
            software.ingress(self.now, &packet, self.nodes[reception.from].addresses.mac);
        }
        self.agenda
            .add(self.now + STACK_DELAY, Task::Arrive(reception.node, packet));
    }

    fn on_overheard(&mut self, reception: &Reception<Payload>) {
        if !self.nodes[reception.node].monitor_is_open {
            return;
        }
        if let Some(software) = &mut self.software[reception.node] {
            software.decoded();
        }
        let Some((packet, _)) = reception.payload.as_deref() else {
            return;
        };
        let (transmitter, receiver) = (
            self.mac(Some(reception.from)),
            self.mac(addressee(reception.to)),
        );
        if let Some(software) = &mut self.software[reception.node] {
            let (retry, mbps) = (reception.retry, reception.rate.mbps());
            software.overheard(
                self.now,
                &Overheard {
                    packet,
                    transmitter,
                    receiver,
                    retry,
                    mbps,
                },
            );
        }
    }

    fn on_sent(&mut self, status: &air::TxStatus<Payload>) -> Result<(), Error> {
        let Some(&(ref packet, mark)) = status.payload.as_deref() else {
            return Ok(());
        };
        let (from, to) = (self.mac(Some(status.from)), self.mac(addressee(status.to)));
        let (acked, attempts) = (status.acked, status.attempts);
        let failed = !acked && status.to != Destination::Broadcast;
        self.nodes[status.from]
            .record
            .failed(self.now, failed.into());
        let record = &mut self.nodes[status.from].record.radio;
        record.add_service(status);
        if self.now >= u64::from(self.scenario.warmup_s) * air::SECOND {
            record.add_airtime(
                status,
                packet.destination_port == meshpace_common::CONTROL_PORT,
            );
        }
        let seen = TxStatus {
            packet,
            to,
            mark,
            acked,
            attempts,
            mbps: status.rate.mbps(),
        };
        let node = &mut self.nodes[status.from];
        let returns = (node.driver.as_mut()).is_some_and(|driver| driver.finished(status));
        if returns
            && node.monitor_is_open
            && let Some(software) = &mut self.software[status.from]
        {
            software.tx_status(self.now, &seen);
        }
        if let Some(capture) = &mut self.capture {
            capture.write(status, from, &seen)?;
        }
        self.credit_socket(status.from, packet);
        Ok(())
    }
}

fn addressee(destination: Destination) -> Option<NodeId> {
    match destination {
        Destination::Node(node) => Some(node),
        Destination::Broadcast => None,
    }
}

/// Linux's default: the top three bits of the DSCP, with the exceptions of RFC 8325.
fn category_of(dscp: u8) -> AccessCategory {
    match dscp {
        10 | 12 | 14 | 16 | 18 | 20 | 22 => AccessCategory::BestEffort,
        24 | 26 | 28 | 30 => AccessCategory::Video,
        44 | 46 => AccessCategory::Voice,
        _ => AccessCategory::from_tid(dscp >> 3),
    }
}
