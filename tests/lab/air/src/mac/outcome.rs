//! The end of an exchange: which frames are done, what is counted, and the next backoff.

use super::Mac;
use super::lane::Mpdu;
use super::radio::{Kind, State};
use super::retry::{Ending, is_exhausted};
use crate::{Destination, Event, Nanos, NodeId, TxStatus};

impl<P: Clone> Mac<P> {
    /// Ends the exchange: reports the frames that are done, holds the rest, and starts the next backoff.
    pub(super) fn conclude(&mut self, node: NodeId, answered: bool) {
        let airtime = self.now - self.radios[node].exchange.started_at;
        self.account(node, answered, airtime);
        let ending = self.continue_series(node, answered);
        let is_request = self.radios[node].exchange.is_request;
        let mut frames = std::mem::take(&mut self.radios[node].exchange.frames);
        let share = airtime / frames.len() as u64;
        let mut retries = 0;
        for mut mpdu in frames.drain(..) {
            mpdu.airtime += share;
            let acked = answered && mpdu.delivered;
            let radio = &mut self.radios[node];
            if acked || ending == Ending::Expired || is_exhausted(&mpdu, radio.exchange.protected) {
                self.report(node, mpdu, acked);
            } else {
                radio.lanes[radio.exchange.lane].held.insert(retries, mpdu);
                retries += 1;
            }
        }
        self.radios[node].exchange.frames = frames;
        if let Destination::Node(to) = self.radios[node].exchange.to
            && !answered
            && !is_request
            && retries > 0
        {
            let pair = self.links.pair_mut(node, to);
            pair.stats.exchange_retries += 1;
            pair.unreported_retries += 1;
        }
        self.feed_driver(node);
        let radio = &mut self.radios[node];
        let lane = &mut radio.lanes[radio.exchange.lane];
        lane.postponed = (ending == Ending::Postponed).then_some(radio.exchange.to);
        if retries == 0 {
            lane.series = None;
        }
        if ending != Ending::Unanswered || retries == 0 {
            lane.reset_window();
            lane.head_since = self.now;
        } else {
            lane.widen_window();
        }
        let next_start = self.now + self.phy.sifs();
        if answered
            && !is_request
            && lane.frames > 0
            && next_start + airtime <= radio.exchange.granted_at + lane.contention.txop
        {
            radio.state = State::Granted;
            self.timers.set(node, next_start);
        } else {
            lane.draw_backoff(&mut self.rng);
            self.release(node);
        }
    }

    /// Tells the scheduler, the counters and the rate chooser about the attempt.
    fn account(&mut self, node: NodeId, answered: bool, airtime: Nanos) {
        let radio = &mut self.radios[node];
        let exchange = &radio.exchange;
        radio
            .queue
            .charge(self.now, exchange.lane, exchange.to, airtime);
        let Destination::Node(to) = exchange.to else {
            return;
        };
        let pair = self.links.pair_mut(node, to);
        pair.stats.airtime += airtime;
        if exchange.is_request {
            return;
        }
        pair.stats.exchanges += 1;
        pair.stats.attempts += exchange.frames.len() as u64;
        pair.stats.retries += exchange
            .frames
            .iter()
            .filter(|mpdu| mpdu.attempts > 1)
            .count() as u64;
        // An unanswered RTS says nothing about the data rate.
        if let Some(minstrel) = &mut pair.minstrel
            && !exchange.frames[0].frame.management
            && matches!(radio.state, State::Awaiting(Kind::Ack))
        {
            let acked = exchange
                .frames
                .iter()
                .filter(|mpdu| answered && mpdu.delivered)
                .count();
            minstrel.record(
                self.now,
                exchange.rate,
                exchange.frames.len() as u32,
                acked as u32,
            );
        }
    }

    fn report(&mut self, node: NodeId, mpdu: Mpdu<P>, acked: bool) {
        self.leave_driver(node, &mpdu);
        let mut exchange_retries = 0;
        let radio = &mut self.radios[node];
        let lane = &mut radio.lanes[radio.exchange.lane];
        lane.frames -= 1;
        if let Destination::Node(to) = mpdu.frame.to {
            let pair = self.links.pair_mut(node, to);
            exchange_retries = std::mem::take(&mut pair.unreported_retries);
            let stats = &mut pair.stats;
            if acked {
                stats.acked += 1;
                stats.acked_bytes += u64::from(mpdu.frame.bytes);
            } else {
                stats.failed += 1;
            }
            if let Some(sequence) = mpdu.sequence.filter(|_| !mpdu.delivered) {
                lane.reorder.entry(to).or_default().settle(
                    self.now,
                    sequence,
                    None,
                    &mut self.events,
                );
            }
        }
        self.events.push(Event::Sent(TxStatus {
            at: self.now,
            from: node,
            to: mpdu.frame.to,
            bytes: mpdu.frame.bytes,
            acked,
            attempts: mpdu.attempts,
            exchange_retries,
            sample: mpdu.sample,
            tried: mpdu.tried,
            rate: radio.exchange.rate,
            enqueued_at: mpdu.enqueued_at,
            service_time: self.now - mpdu.service_start,
            airtime: mpdu.airtime,
            payload: mpdu.frame.payload,
        }));
    }
}
