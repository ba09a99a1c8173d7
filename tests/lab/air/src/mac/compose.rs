//! What a radio sends when it wins the air: one frame, or an A-MPDU.

use super::Mac;
use super::lane::Mpdu;
use super::retry::Series;
use crate::{AccessCategory, Destination, Frame, NodeId, Phy, Rate};

const BLOCK_ACK_WINDOW: u64 = 64;
const AGGREGATE_BYTES: u32 = 65_535;

/// A frame's length inside an aggregate: a delimiter, and padding to four bytes.
pub(super) fn subframe_bytes(bytes: u32) -> u32 {
    4 + bytes.next_multiple_of(4)
}

/// Whether the frame travels under a block acknowledgement agreement. mac80211 sets up none for voice.
pub(super) fn may_aggregate<P>(phy: Phy, frame: &Frame<P>) -> bool {
    phy == Phy::N
        && frame.to != Destination::Broadcast
        && !frame.management
        && frame.category != AccessCategory::Voice
}

impl<P: Clone> Mac<P> {
    /// Fills the radio's exchange. False if its lane turns out to be empty.
    pub(super) fn compose(&mut self, node: NodeId) -> bool {
        self.radios[node].exchange.started_at = self.now;
        if self.compose_request(node) {
            return true;
        }
        let Some(mut first) = self.first_frame(node) else {
            return false;
        };
        let (rate, wants_rts) = self.choose_rate(node, &mut first);
        let radio = &mut self.radios[node];
        let choice = radio.lanes[radio.exchange.lane]
            .series
            .and_then(|series| series.choice);
        let is_sample = choice.is_some_and(|choice| choice.is_sample);
        let aggregates = first.sequence.is_some() && matches!(rate, Rate::Ht { .. }) && !is_sample;
        let exchange = &mut radio.exchange;
        exchange.to = first.frame.to;
        exchange.rate = rate;
        exchange.bytes = first.frame.bytes;
        exchange.is_request = false;
        let may_protect = exchange.to != Destination::Broadcast && !first.frame.management;
        exchange.frames.push(first);
        if aggregates {
            self.fill_aggregate(node);
        }
        let radio = &mut self.radios[node];
        // mac80211 leaves the threshold for HT to the driver, which holds the whole aggregate against it.
        let is_long = |threshold| radio.exchange.bytes > threshold;
        radio.exchange.protected =
            may_protect && (wants_rts || radio.rts_threshold.is_some_and(is_long));
        let head_since = radio.lanes[radio.exchange.lane].head_since;
        for mpdu in &mut radio.exchange.frames {
            if mpdu.attempts == 0 {
                mpdu.service_start = head_since.max(mpdu.enqueued_at);
            }
            mpdu.attempts += 1;
            mpdu.tried.record(rate);
        }
        true
    }

    /// Asks after the frames of the last aggregate, if the lane has to.
    fn compose_request(&mut self, node: NodeId) -> bool {
        let radio = &mut self.radios[node];
        let exchange = &mut radio.exchange;
        let lane = &mut radio.lanes[exchange.lane];
        let Some(Series {
            to,
            inquiry: Some(_),
            ..
        }) = lane.series
        else {
            return false;
        };
        let is_in_doubt = |mpdu: &mut Mpdu<P>| mpdu.frame.to == to && mpdu.attempts > 0;
        exchange
            .frames
            .extend(std::iter::from_fn(|| lane.held.pop_front_if(is_in_doubt)));
        exchange.to = to;
        exchange.rate = self.links.preferred_rate(self.phy, node, to);
        (exchange.is_request, exchange.protected) = (true, false);
        true
    }

    fn first_frame(&mut self, node: NodeId) -> Option<Mpdu<P>> {
        let radio = &mut self.radios[node];
        let index = radio.exchange.lane;
        let lane = &mut radio.lanes[index];
        // A plain frame is retried until it is done.
        if let Some(retry) = lane.held.pop_front_if(|mpdu| mpdu.sequence.is_none()) {
            return Some(retry);
        }
        if let Some(Series { to, .. }) = lane.series {
            return self.next_frame_for(node, to);
        }
        if let Some(queued) = lane.management.pop_front() {
            return Some(Mpdu::new(queued, None));
        }
        let to = self.next_station(node)?;
        self.next_frame_for(node, to)
    }

    fn next_frame_for(&mut self, node: NodeId, to: Destination) -> Option<Mpdu<P>> {
        let radio = &mut self.radios[node];
        let index = radio.exchange.lane;
        let lane = &mut radio.lanes[index];
        if let Some(position) = lane.held.iter().position(|mpdu| mpdu.frame.to == to) {
            return lane.held.remove(position);
        }
        let queued = self.next_new_frame(node, to)?;
        let sequence = match to {
            Destination::Node(station) if may_aggregate(self.phy, &queued.frame) => {
                let reorder = self.radios[node].lanes[index].reorder.entry(station);
                Some(reorder.or_default().issue_sequence())
            }
            _ => None,
        };
        Some(Mpdu::new(queued, sequence))
    }

    fn fill_aggregate(&mut self, node: NodeId) {
        let radio = &self.radios[node];
        let (to, rate, lane) = (radio.exchange.to, radio.exchange.rate, radio.exchange.lane);
        let window_end = radio.exchange.frames[0]
            .sequence
            .map(|first| first + BLOCK_ACK_WINDOW);
        let longest = radio.lanes[lane].longest_aggregate();
        let mut bytes = subframe_bytes(radio.exchange.bytes);
        while let Some(mpdu) = self.next_frame_for(node, to) {
            let radio = &mut self.radios[node];
            bytes += subframe_bytes(mpdu.frame.bytes);
            let in_window = mpdu.sequence.is_some() && mpdu.sequence < window_end;
            if !in_window || bytes > AGGREGATE_BYTES || self.phy.airtime(rate, bytes) > longest {
                radio.lanes[lane].held.push_front(mpdu);
                return;
            }
            radio.exchange.bytes = bytes;
            radio.exchange.frames.push(mpdu);
        }
    }

    /// The rate of the attempt that `mpdu` leads, and whether its retry chain asks for an RTS.
    fn choose_rate(&mut self, node: NodeId, mpdu: &mut Mpdu<P>) -> (Rate, bool) {
        let radio = &mut self.radios[node];
        let series = &mut radio.lanes[radio.exchange.lane].series;
        let (mut plain, to) = (self.phy.base_rate(), mpdu.frame.to);
        if let Destination::Node(station) = to
            && !mpdu.frame.management
        {
            let pair = self.links.pair_mut(node, station);
            plain = pair.last_rate.unwrap_or(plain);
            if let (Some(minstrel), None, None) = (&mut pair.minstrel, &series, mpdu.frame.chain) {
                let choice = minstrel.choose(self.now, mpdu.enqueued_at, &mut self.rng);
                mpdu.sample |= choice.is_sample;
                // An aggregate's chain belongs to the lane, as its frames outlive it.
                match mpdu.sequence {
                    Some(_) => *series = Some(Series::new(to, Some(choice))),
                    None => mpdu.frame.chain = Some(choice.chain),
                }
            }
        }
        let step = match series.and_then(|series| Some((series.choice?, series.failures))) {
            Some((choice, failures)) => choice.chain.attempt(failures),
            None => mpdu
                .frame
                .chain
                .and_then(|chain| chain.attempt(mpdu.attempts)),
        };
        step.unwrap_or((plain, false))
    }
}
