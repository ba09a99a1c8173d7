//! The queue below mac80211: frames that the driver takes ahead of the air.

use super::Mac;
use super::compose::{may_aggregate, subframe_bytes};
use super::lane::Mpdu;
use crate::queue::Queued;
use crate::{Destination, DriverQueue, Nanos, NodeId};

/// What ath9k gives the hardware of frames that it does not aggregate (`ATH_NON_AGGR_MIN_QDEPTH`).
const PLAIN_FRAMES_AHEAD: usize = 8;

impl<P: Clone> Mac<P> {
    /// Lets the driver take what it has room for.
    pub(super) fn feed_driver(&mut self, node: NodeId) {
        for lane in 0..self.radios[node].lanes.len() {
            match self.radios[node].driver_queue {
                DriverQueue::None | DriverQueue::Firmware => return,
                DriverQueue::TwoAggregates => self.feed_aggregates(node, lane),
                DriverQueue::Aql => {
                    while let Some(to) = self.radios[node].queue.next_station(self.now, lane) {
                        while self.hand_down(node, lane, to).is_some() {}
                    }
                }
            }
        }
    }

    /// Adds a whole aggregate whenever no more than one is left.
    fn feed_aggregates(&mut self, node: NodeId, index: usize) {
        let longest = self.radios[node].lanes[index].longest_aggregate();
        loop {
            let radio = &mut self.radios[node];
            let lane = &radio.lanes[index];
            let is_full = if lane.aggregates_below {
                lane.airtime_below > longest
            } else {
                lane.below.len() + 1 >= PLAIN_FRAMES_AHEAD
            };
            if is_full {
                return;
            }
            let Some(to) = radio.queue.next_station(self.now, index) else {
                return;
            };
            let retries = lane.held.iter().filter(|mpdu| mpdu.frame.to == to);
            let mut length = self.links.preferred_rate(self.phy, node, to).preamble()
                + retries.map(|mpdu| mpdu.expected).sum::<Nanos>();
            while let Some(expected) = self.hand_down(node, index, to) {
                length += expected;
                if !self.radios[node].lanes[index].aggregates_below || length + expected > longest {
                    break;
                }
            }
        }
    }

    /// Moves a station's next frame to the driver, and returns the airtime expected of it.
    fn hand_down(&mut self, node: NodeId, index: usize, to: Destination) -> Option<Nanos> {
        let mut queued = self.dequeue(node, index, to)?;
        let rate = self.links.preferred_rate(self.phy, node, to);
        let aggregates = may_aggregate(self.phy, &queued.frame);
        let expected = if aggregates {
            (f64::from(subframe_bytes(queued.frame.bytes)) * 8e3 / rate.mbps()) as Nanos
        } else {
            self.phy.airtime(rate, queued.frame.bytes)
        };
        queued.expected = expected;
        let radio = &mut self.radios[node];
        let lane = &mut radio.lanes[index];
        if radio.driver_queue == DriverQueue::Aql {
            radio.queue.add_pending(index, to, expected as i64);
            if aggregates && !lane.turns.contains(&to) {
                lane.turns.push_back(to);
            }
        }
        lane.airtime_below += expected;
        lane.aggregates_below = aggregates;
        lane.below.push_back(queued);
        Some(expected)
    }

    /// The frame is acknowledged or given up, so its place below mac80211 is free.
    pub(super) fn leave_driver(&mut self, node: NodeId, mpdu: &Mpdu<P>) {
        let radio = &mut self.radios[node];
        let index = radio.exchange.lane;
        radio.lanes[index].airtime_below -= mpdu.expected;
        if radio.driver_queue == DriverQueue::Aql {
            let freed = -(mpdu.expected as i64);
            radio.queue.add_pending(index, mpdu.frame.to, freed);
        }
    }

    /// The station that the radio serves next.
    pub(super) fn next_station(&mut self, node: NodeId) -> Option<Destination> {
        let radio = &mut self.radios[node];
        let index = radio.exchange.lane;
        let lane = &mut radio.lanes[index];
        // Broadcasts have no turns, and go when they are the oldest.
        let oldest = lane.below.front();
        if oldest.is_none_or(|queued| may_aggregate(self.phy, &queued.frame))
            && let Some(to) = lane.next_turn()
        {
            return Some(to);
        }
        let lane = &radio.lanes[index];
        // The remains of an aggregate wait for their station's turn.
        let has_turn_coming = |to| {
            lane.below.iter().any(|queued| queued.frame.to == to)
                || radio.queue.backlog(index, to).0 > 0
        };
        let mut held_for = lane.held.iter().map(|mpdu| mpdu.frame.to);
        let is_overdue = |&to: &Destination| Some(to) != lane.postponed && !has_turn_coming(to);
        if let Some(to) = held_for.clone().find(is_overdue) {
            return Some(to);
        }
        let scheduled = if radio.takes_frames_ahead() {
            lane.below.front().map(|queued| queued.frame.to)
        } else {
            radio.queue.next_station(self.now, index)
        };
        scheduled.or_else(|| held_for.next())
    }

    /// A station's next frame that has not been on the air.
    pub(super) fn next_new_frame(&mut self, node: NodeId, to: Destination) -> Option<Queued<P>> {
        let radio = &mut self.radios[node];
        let index = radio.exchange.lane;
        if !radio.takes_frames_ahead() {
            return self.dequeue(node, index, to);
        }
        let below = &mut radio.lanes[index].below;
        below.remove(below.iter().position(|queued| queued.frame.to == to)?)
    }

    fn dequeue(&mut self, node: NodeId, lane: usize, to: Destination) -> Option<Queued<P>> {
        let queue = &mut self.radios[node].queue;
        let queued = queue.pop(self.now, lane, to, &mut self.discards);
        self.report_discards(node);
        if queued.as_ref()?.ce_marked {
            self.radios[node].stats.ce_marks += 1;
            if let Destination::Node(to) = to {
                self.links.pair_mut(node, to).stats.ce_marks += 1;
            }
        }
        queued
    }
}
