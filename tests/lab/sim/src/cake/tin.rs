//! One of CAKE's priority classes: a queue for each connection, fair between hosts and flows.

use super::cobalt::{Cobalt, Params};
use super::{MTU, ack_filter, wire_bytes};
use crate::Packet;
use meshpace_air::{Nanos, NodeId};
use std::collections::{BTreeMap, VecDeque};

#[derive(Debug)]
pub struct Tin {
    nanos_per_byte: f64,
    /// Until then the tin is over its share, and yields to the others.
    pub on_schedule_at: Nanos,
    pub packets: usize,
    params: Params,
    quantum: i64,
    queues: BTreeMap<u32, Queue>,
    sparse: VecDeque<u32>,
    bulk: VecDeque<u32>,
    /// The number of bulk flows that each host takes part in.
    host_flows: BTreeMap<Host, i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Host {
    Source(NodeId),
    Destination(Option<NodeId>),
}

#[derive(Debug)]
struct Queue {
    packets: VecDeque<(Nanos, Packet)>,
    hosts: [Host; 2],
    listed: bool,
    deficit: i64,
    cobalt: Cobalt,
}

impl Tin {
    pub fn new(mbps: f64) -> Self {
        let nanos_per_byte = 8e3 / mbps;
        Self {
            nanos_per_byte,
            on_schedule_at: 0,
            packets: 0,
            params: Params::new((f64::from(MTU) * nanos_per_byte) as Nanos),
            quantum: ((mbps * 125e3) as i64 >> 12).clamp(300, MTU.into()),
            queues: BTreeMap::new(),
            sparse: VecDeque::new(),
            bulk: VecDeque::new(),
            host_flows: BTreeMap::new(),
        }
    }

    /// Returns the acknowledgement that the packet made needless, if there is one.
    pub fn enqueue(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let (hash, hosts) = (
            packet.hash,
            [Host::Source(packet.from), Host::Destination(packet.to)],
        );
        let quantum = self.quantum_for(hosts);
        let queue = self.queues.entry(hash).or_insert_with(|| Queue {
            packets: VecDeque::new(),
            hosts,
            listed: false,
            deficit: 0,
            cobalt: Cobalt::default(),
        });
        let replaced = packet.ack().and_then(|newest| {
            let queued = queue.packets.iter().enumerate();
            let acks = queued.filter_map(|(place, (_, packet))| Some((place, packet.ack()?)));
            let place = ack_filter::needless(acks, newest)?;
            queue.packets.remove(place).map(|(_, packet)| packet)
        });
        queue.packets.push_back((now, packet));
        if !std::mem::replace(&mut queue.listed, true) {
            queue.deficit = quantum;
            self.sparse.push_back(hash);
        }
        self.packets += usize::from(replaced.is_none());
        replaced
    }

    /// `triple-isolate`: a flow's turn shrinks with the flows of the busier of its two hosts.
    fn quantum_for(&self, hosts: [Host; 2]) -> i64 {
        let load = hosts
            .iter()
            .filter_map(|host| self.host_flows.get(host))
            .fold(1, |a, &b| a.max(b));
        (self.quantum + load - 1) / load
    }

    fn count_bulk(&mut self, hosts: [Host; 2], change: i64) {
        for host in hosts {
            *self.host_flows.entry(host).or_default() += change;
        }
    }

    /// `None` only if the tin is empty.
    pub fn dequeue(
        &mut self,
        now: Nanos,
        rng: &mut fastrand::Rng,
        dropped: &mut Vec<Packet>,
    ) -> Option<Packet> {
        loop {
            let is_sparse = !self.sparse.is_empty();
            let hash = *self.sparse.front().or(self.bulk.front())?;
            let queue = self.queues.get_mut(&hash)?;
            if queue.deficit <= 0 || queue.packets.is_empty() {
                self.end_turn(now, hash, is_sparse)?;
                continue;
            }
            let (enqueued, mut packet) = queue.packets.pop_front()?;
            self.packets -= 1;
            let signal =
                queue
                    .cobalt
                    .signals(self.params, now, now - enqueued, self.bulk.len() as u64);
            let doomed =
                (signal && !packet.mark_congested()) || rng.f64() < queue.cobalt.drop_chance;
            if doomed && !queue.packets.is_empty() {
                dropped.push(packet);
                continue;
            }
            queue.cobalt.on_sent(now);
            queue.deficit -= i64::from(wire_bytes(&packet));
            let busy = (f64::from(wire_bytes(&packet)) * self.nanos_per_byte) as Nanos;
            // Time borrowed beyond the share is not owed later.
            self.on_schedule_at = self.on_schedule_at.max(now + busy);
            return Some(packet);
        }
    }

    /// Takes the queue at the head of its list. It rejoins as bulk unless it is done.
    fn end_turn(&mut self, now: Nanos, hash: u32, was_sparse: bool) -> Option<()> {
        let hosts = self.queues.get(&hash)?.hosts;
        let quantum = self.quantum_for(hosts);
        let queue = self.queues.get_mut(&hash)?;
        if was_sparse {
            &mut self.sparse
        } else {
            &mut self.bulk
        }
        .pop_front();
        queue.listed = queue.deficit <= 0;
        if queue.listed {
            queue.deficit += quantum;
            self.bulk.push_back(hash);
        } else {
            queue.cobalt.on_empty(self.params, now);
        }
        let change = i64::from(queue.listed) - i64::from(!was_sparse);
        self.count_bulk(hosts, change);
        Some(())
    }

    /// Drops from the head of the longest queue.
    pub fn shed(&mut self, now: Nanos) -> Option<Packet> {
        let queue = self
            .queues
            .values_mut()
            .max_by_key(|queue| queue.packets.len())?;
        let (_, packet) = queue.packets.pop_front()?;
        queue.cobalt.on_overflow(self.params, now);
        self.packets -= 1;
        Some(packet)
    }
}
