//! The MAC of every radio, and the channel between them.
//!
//! A radio is a state machine with one timer: see [`radio::State`]. `access` decides when it may send,
//! `driver` and `compose` what, `exchange` carries the frames through, and `outcome` and `retry` settle
//! them. `carrier`, `overlap` and `reception` are the listeners' side.

mod access;
mod carrier;
mod compose;
mod driver;
mod exchange;
mod interference;
mod lane;
mod outcome;
mod overlap;
mod radio;
mod reception;
mod reorder;
mod retry;

use fastrand::Rng;

use crate::links::Links;
use crate::queue::{Discards, drop_event};
use crate::timers::{NEVER, Timers};
use crate::{Destination, Event, Nanos, NodeId, Phy, Topology};
use interference::Noise;
use overlap::Overlap;
use radio::{Radio, State};

pub(crate) struct Mac<P> {
    pub phy: Phy,
    pub now: Nanos,
    pub radios: Vec<Radio<P>>,
    pub links: Links,
    noises: Vec<Noise>,
    /// The radios' timers, then the interferers'.
    pub timers: Timers,
    rng: Rng,
    pub events: Vec<Event<P>>,
    discards: Discards<P>,
    /// What overlapped the frame that is being decoded.
    overlap: Overlap,
}

impl<P: Clone> Mac<P> {
    /// Builds the radios, with no links yet.
    pub fn new(topology: &Topology, seed: u64) -> Self {
        let nodes = topology.nodes.len();
        Self {
            phy: topology.phy,
            now: 0,
            radios: topology
                .nodes
                .iter()
                .map(|node| Radio::new(topology, node))
                .collect(),
            links: Links::new(nodes, topology.sense_snr_db),
            noises: Vec::new(),
            timers: Timers::new(nodes),
            rng: Rng::with_seed(seed),
            events: Vec::new(),
            discards: Vec::new(),
            overlap: Overlap::default(),
        }
    }

    /// Fires every timer up to and including `until`. Time never runs backwards.
    pub fn run_until(&mut self, until: Nanos) {
        while let Some((at, owner)) = self.timers.earliest().filter(|&(at, _)| at <= until) {
            self.now = at;
            self.timers.set(owner, NEVER);
            match owner.checked_sub(self.radios.len()) {
                Some(interferer) => self.toggle_noise(interferer),
                None => self.on_timer(owner),
            }
            self.timers.refresh();
        }
        self.now = self.now.max(until);
    }

    fn on_timer(&mut self, node: NodeId) {
        match self.radios[node].state {
            State::Contending => {
                self.win_access(node, self.now);
                self.begin_exchange(node);
            }
            State::Granted => self.begin_exchange(node),
            State::About(signal) => self.transmit(node, signal),
            State::Sending(signal) => self.finish_transmission(node, signal),
            State::Awaiting(_) => self.on_response_timeout(node),
        }
    }

    fn report_discards(&mut self, node: NodeId) {
        let radio = &mut self.radios[node];
        for (frame, reason) in self.discards.drain(..) {
            let lane = radio.lane_of(frame.category);
            radio.lanes[lane].frames -= 1;
            radio.stats.queue_drops += 1;
            if let Destination::Node(to) = frame.to {
                self.links.pair_mut(node, to).stats.queue_drops += 1;
            }
            self.events.push(drop_event(self.now, frame, reason));
        }
    }
}
