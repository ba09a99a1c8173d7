//! The state of one radio.

use std::sync::Arc;

use super::carrier::Carrier;
use super::lane::{Lane, Mpdu};
use crate::links::Listener;
use crate::queue::Queue;
use crate::{
    AccessCategory, Destination, DriverQueue, Nanos, NodeConfig, NodeStats, RadioQueue, Rate,
    Topology,
};

/// What a radio is doing, and so what its timer means.
#[derive(Clone, Copy)]
pub(super) enum State {
    /// Listening. The timer, if set, is the end of the earliest backoff.
    Contending,
    /// It has won the air, and starts an exchange at the timer whatever it senses.
    Granted,
    /// It sends this at the timer, one SIFS after the frame that called for it.
    About(Signal),
    /// The timer is the end of the transmission.
    Sending(Signal),
    /// The timer is when it stops waiting for this response.
    Awaiting(Kind),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Rts,
    Cts,
    /// The frames are those of the sender's [`Exchange`].
    Data,
    /// A request for a block acknowledgement of those frames.
    Request,
    /// An ACK or a block acknowledgement.
    Ack,
}

/// One transmission.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub kind: Kind,
    pub to: Destination,
    pub rate: Rate,
    pub duration: Nanos,
    /// The Duration field: how long the exchange goes on after this transmission.
    pub reserves: Nanos,
}

/// The attempt that a radio is making, or made last.
pub(super) struct Exchange<P> {
    pub lane: usize,
    pub to: Destination,
    pub rate: Rate,
    pub frames: Vec<Mpdu<P>>,
    /// What the PHY carries: the frames, with their delimiters if they form an aggregate.
    pub bytes: u32,
    pub protected: bool,
    /// The frames stay at the sender, which only asks which of them have arrived.
    pub is_request: bool,
    pub started_at: Nanos,
    /// When the radio won the air, which may be several exchanges ago.
    pub granted_at: Nanos,
}

pub(crate) struct Radio<P> {
    pub(super) state: State,
    pub carrier: Carrier,
    /// The end of its last exchange. Backoff resumes an AIFS later at the earliest.
    pub(super) free_since: Nanos,
    /// One for each access category, lowest first, or one in all for plain DCF.
    pub(super) lanes: Vec<Lane<P>>,
    pub(super) queue: Queue<P>,
    pub(super) driver_queue: DriverQueue,
    pub(super) repeats_aggregates: bool,
    pub(super) ignores_received_airtime: bool,
    /// Longer unicast transmissions start with an RTS.
    pub rts_threshold: Option<u32>,
    pub(super) exchange: Exchange<P>,
    /// Who hears the transmission in progress.
    pub(super) audience: Option<Arc<[Listener]>>,
    pub monitor: bool,
    pub stats: NodeStats,
}

impl<P> Radio<P> {
    pub(super) fn new(topology: &Topology, config: &NodeConfig) -> Self {
        let phy = topology.phy;
        let lanes = if topology.qos {
            AccessCategory::ALL
                .into_iter()
                .map(|category| Lane::new(phy.edca(category)))
                .collect()
        } else {
            vec![Lane::new(phy.dcf())]
        };
        Self {
            state: State::Contending,
            carrier: Carrier::default(),
            free_since: 0,
            queue: Queue::new(config, lanes.len()),
            driver_queue: match config.queue {
                RadioQueue::Fifo => DriverQueue::None,
                RadioQueue::Stock => config.driver_queue,
            },
            repeats_aggregates: config.repeats_aggregates,
            ignores_received_airtime: config.ignores_received_airtime,
            rts_threshold: topology.rts.then_some(0),
            lanes,
            exchange: Exchange {
                lane: 0,
                to: Destination::Broadcast,
                rate: phy.base_rate(),
                frames: Vec::new(),
                bytes: 0,
                protected: false,
                is_request: false,
                started_at: 0,
                granted_at: 0,
            },
            audience: None,
            monitor: config.monitor,
            stats: NodeStats::default(),
        }
    }

    pub(super) fn lane_of(&self, category: AccessCategory) -> usize {
        (category as usize).min(self.lanes.len() - 1)
    }

    /// Whether its backoff counters are running, or will be once NAV and AIFS have passed.
    pub(super) fn is_counting(&self) -> bool {
        matches!(self.state, State::Contending) && self.carrier.is_silent()
    }

    pub(super) fn idle_from(&self) -> Nanos {
        self.carrier.idle_from().max(self.free_since)
    }

    pub fn frames(&self) -> usize {
        self.lanes.iter().map(|lane| lane.frames).sum()
    }

    /// Whether an airtime scheduler has frames for other stations than the exchange's in its lane.
    pub(super) fn owes_others_a_turn(&self) -> bool {
        let Exchange {
            lane: index, to, ..
        } = self.exchange;
        let lane = &self.lanes[index];
        let untried = lane.below.iter().map(|queued| queued.frame.to);
        let taken = untried.chain(lane.held.iter().map(|mpdu| mpdu.frame.to));
        let own = self.exchange.frames.len()
            + taken.filter(|&other| other == to).count()
            + self.queue.backlog(index, to).0;
        matches!(self.queue, Queue::Stock(_)) && lane.frames > own
    }

    pub(super) fn takes_frames_ahead(&self) -> bool {
        matches!(
            self.driver_queue,
            DriverQueue::TwoAggregates | DriverQueue::Aql
        )
    }

    /// Frames and bytes for a station in mac80211's queue.
    pub fn backlog(&self, to: Destination) -> (usize, u64) {
        match self.driver_queue {
            DriverQueue::Firmware => (0, 0),
            _ => self.queued(to),
        }
    }

    /// Frames and bytes for a station that have left mac80211's queue and are not finished.
    pub fn driver_backlog(&self, to: Destination) -> (usize, u64) {
        let in_firmware = match self.driver_queue {
            DriverQueue::Firmware => self.queued(to),
            _ => (0, 0),
        };
        let untried = self.lanes.iter().flat_map(|lane| &lane.below);
        let held = self.lanes.iter().flat_map(|lane| &lane.held);
        let tried = held.chain(&self.exchange.frames).map(|mpdu| &mpdu.frame);
        let frames = untried.map(|queued| &queued.frame).chain(tried);
        frames
            .filter(|frame| frame.to == to)
            .fold(in_firmware, |sum, frame| {
                (sum.0 + 1, sum.1 + u64::from(frame.bytes))
            })
    }

    fn queued(&self, to: Destination) -> (usize, u64) {
        let lanes = (0..self.lanes.len()).map(|lane| self.queue.backlog(lane, to));
        lanes.fold((0, 0), |sum, lane| (sum.0 + lane.0, sum.1 + lane.1))
    }
}
