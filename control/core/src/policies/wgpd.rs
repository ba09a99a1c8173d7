//! wGPD (Akyol and others, "Joint Scheduling and Congestion Control in Mobile Ad-Hoc
//! Networks"): backpressure between any two nodes, with no gateway.
//!
//! Where the paper's scheduler has settled, every busy link of a neighbourhood has the same
//! urgency, and queues stand only to hold it there. Here that level is a [`price`], and the
//! standing part of each queue a number; real packets wait only for a burst or a fault.

mod classes;
mod links;
mod neighbours;
mod price;
mod queue;
mod scheduler;
mod settings;
mod status;

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos,
    maps::{Direction, NodeId},
    wgpd::MULTICAST,
};

use self::{
    classes::Classes,
    links::Links,
    neighbours::Neighbours,
    price::{Price, TICK},
    queue::Queue,
    scheduler::FIRST_EFFICIENCY,
};
pub use self::{
    settings::{ClassKind, ClassRule, WgpdSettings},
    status::{ClassStatus, QueueStatus, WgpdStatus},
};
use crate::{
    controller::{Context, Controller, Monitor, Needs},
    description::Description,
    protocol::Section,
    sensing::radio_queue::RadioQueue,
    settings::Common,
    units::{Mac, seconds},
};

/// Idle queues are looked at once in this many ticks.
const TICKS_PER_SCAN: u32 = 4;

pub(crate) fn needs(_common: &Common, _own: &WgpdSettings) -> Needs {
    Needs {
        destination_queues: true,
        ..Needs::monitor(Monitor::OwnFrames)
    }
}

pub(crate) fn controllers(_common: &Common, own: &WgpdSettings) -> Vec<Box<dyn Controller>> {
    vec![Box::new(Wgpd {
        settings: own.clone(),
        ..Wgpd::default()
    })]
}

#[derive(Default)]
struct Wgpd {
    settings: WgpdSettings,
    next_tick: Nanos,
    ticks: u32,
    queues: BTreeMap<NodeId, Queue>,
    links: Links,
    neighbours: Neighbours,
    price: Price,
    classes: Classes,
    radio: RadioQueue,
    /// Seconds that a frame waits in the radio, and that it takes at the head of its queue.
    radio_wait: f64,
    radio_service: Option<f64>,
    /// The highest real urgency among the queues.
    urgency: f64,
    most_urgent: bool,
}

impl Wgpd {
    fn read_queues(&mut self, context: &mut Context<'_>, scan: bool) {
        if scan {
            let nodes = context.directory.flows(Direction::Down).map(|f| f.node());
            let all: Vec<_> = nodes
                .chain([NodeId::OUTSIDE, NodeId::OTHERS, MULTICAST])
                .collect();
            self.queues.retain(|id, _| all.contains(id));
            for id in all {
                self.queues.entry(id).or_default().locate(context, id);
            }
        }
        let now = context.now;
        if scan || self.queues.values().any(|queue| queue.is_active(now)) {
            context.links.refresh(now, context.platform);
            self.links.update(now, context.links);
        }
        for (id, queue) in &mut self.queues {
            if scan || queue.is_active(now) {
                queue.read(now, context.platform.queue_state(*id));
                queue.follow(*id, &self.links, |mac| self.neighbours.backlog(mac, *id));
            }
        }
    }

    fn read_radio(&mut self, context: &mut Context<'_>) {
        self.radio
            .look(context.now, context.platform, context.links);
        let load = self.radio.load;
        self.radio_wait += 0.5 * (seconds(load.wait) - self.radio_wait);
        if load.service > 0 {
            let mean = self.radio_service.get_or_insert(seconds(load.service));
            *mean += 0.2 * (seconds(load.service) - *mean);
        }
    }

    /// Whether its frames' times show what the radio can send. One that aggregates is busy long
    /// before it is full.
    fn is_timed(&self) -> bool {
        self.radio.has_status() && self.radio.packets_per_turn <= 1.0
    }

    /// What the radio achieves while it holds frames, over what its links carry alone.
    fn efficiency(&self, now: Nanos) -> f64 {
        let active = self.queues.values().filter(|queue| queue.is_active(now));
        let (airtime, packets) = active.fold((0.0, 0.0), |(airtime, packets), queue| {
            (airtime + queue.airtime(), packets + queue.packets_per_s)
        });
        match self.radio_service {
            _ if packets == 0.0 => FIRST_EFFICIENCY,
            Some(service) if self.is_timed() => (airtime / packets / service).clamp(0.05, 1.0),
            _ => 1.0,
        }
    }
}

impl Controller for Wgpd {
    fn next_wake(&self) -> Nanos {
        self.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (now, scan) = (context.now, self.ticks == 0);
        self.ticks = (self.ticks + 1) % TICKS_PER_SCAN;
        // Jitter keeps neighbours' messages from colliding each time.
        self.next_tick = now + TICK - TICK / 20 + context.rng.u64(..TICK / 10);
        self.neighbours.expire(now);
        self.read_queues(context, scan);
        self.read_radio(context);

        let active = || self.queues.values().filter(|queue| queue.is_active(now));
        let queue_wait = active().map(Queue::excess_seconds).fold(0.0, f64::max);
        self.urgency = active().map(Queue::urgency).fold(0.0, f64::max);
        let around = self.neighbours.two_hop_maximum();
        let efficiency = self.efficiency(now);
        // A dead link's retries, and the calm upstream of it, say nothing of the air.
        if active().any(|queue| queue.broken) {
            (self.radio_wait, self.radio_service) = (0.0, None);
        }
        if active().next().is_none() || !active().all(Queue::is_cut_off) {
            let airtime = active().map(Queue::airtime).reduce(|a, b| a + b);
            // Without a measure of what the radio can send, a queue is taken to mean that it is full.
            let load = airtime.map(|airtime| {
                if self.is_timed() {
                    airtime / efficiency
                } else {
                    1.0
                }
            });
            let service = self.radio_service.unwrap_or(0.0);
            let target = price::target(service, self.radio.packets_per_turn);
            self.price
                .update(self.radio_wait + queue_wait, target, around.price, load);
        }
        self.most_urgent = self.urgency > around.urgency;

        let air = scheduler::Air {
            efficiency,
            radio_wait: self.radio_wait,
            defers: around.urgency > self.urgency,
        };
        let price = self.price.level(around.price);
        scheduler::share_out(now, &mut self.queues, air);
        // A node that cannot see its queue has no price of its own, and can only follow others'.
        let knows_price = self.radio.has_shown || around.price > 0.0;
        let mut peak = 0.0f64;
        for (id, queue) in &mut self.queues {
            if scan || queue.is_active(now) {
                queue.set_price(*id, price, self.price.surcharge);
                if knows_price {
                    queue.write(context, *id, self.most_urgent);
                }
            }
            peak = peak.max(if queue.is_active(now) {
                queue.peak
            } else {
                0.0
            });
        }
        self.classes.update(context, &self.settings, peak);
        let own = neighbours::Levels {
            price: if self.radio.has_shown {
                self.price.own
            } else {
                0.0
            },
            urgency: self.urgency,
        };
        self.neighbours
            .tell(context, own, &self.queues, self.links.len());
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        self.neighbours.hear(context, from, section);
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        let price = self.price.level(self.neighbours.two_hop_maximum().price);
        let queues = self.queues.iter().filter(|(_, queue)| queue.is_recent(now));
        let queues: Vec<_> = queues.map(|(id, queue)| queue.status(*id)).collect();
        status.activity.push(format!(
            "a flow gets 1/{price:.1} of the air for each hop here; {} destination queues",
            queues.len()
        ));
        for queue in queues.iter().filter(|queue| queue.link_broken) {
            status.warnings.push(format!(
                "the next hop towards {} does not answer, so its traffic is held back: check that link",
                queue.destination
            ));
        }
        status.warnings.extend(self.classes.warning());
        status
            .warnings
            .extend(self.radio.warning("this node sets no price"));
        status.own = Some(Box::new(WgpdStatus {
            price,
            most_urgent: self.most_urgent,
            minimum_scale: self.classes.scale,
            queues,
            classes: self.classes.status(),
        }));
    }
}
