//! The sender's side of an exchange: RTS, data, and what follows success or failure.

use super::Mac;
use super::lane::Mpdu;
use super::radio::{Kind, Signal, State};
use crate::phy::{ACK_BYTES, BLOCK_ACK_BYTES, CTS_BYTES, RTS_BYTES};
use crate::{Destination, Event, Nanos, NodeId, TxStatus};

/// Attempts at a frame without RTS, and unanswered RTSs for one with it.
const SHORT_RETRY_LIMIT: u32 = 7;
/// Attempts at a frame after a CTS.
const LONG_RETRY_LIMIT: u32 = 4;

impl<P: Clone> Mac<P> {
    pub(super) fn begin_exchange(&mut self, node: NodeId) {
        if !self.compose(node) {
            return self.release(node);
        }
        let mut signal = self.data_signal(node);
        if self.radios[node].exchange.protected {
            let rate = self.phy.rts_rate(signal.rate);
            signal = Signal {
                kind: Kind::Rts,
                to: signal.to,
                rate,
                duration: self.phy.airtime(rate, RTS_BYTES),
                reserves: 2 * self.phy.sifs()
                    + self.phy.airtime(rate, CTS_BYTES)
                    + signal.duration
                    + signal.reserves,
            };
        }
        self.transmit(node, signal);
    }

    pub(super) fn data_signal(&self, node: NodeId) -> Signal {
        let exchange = &self.radios[node].exchange;
        let response_bytes = if exchange.frames.len() > 1 {
            BLOCK_ACK_BYTES
        } else {
            ACK_BYTES
        };
        let reserves = match exchange.to {
            Destination::Node(_) => {
                self.phy.sifs()
                    + self
                        .phy
                        .airtime(exchange.rate.response_rate(), response_bytes)
            }
            Destination::Broadcast => 0,
        };
        let duration = self.phy.airtime(exchange.rate, exchange.bytes);
        Signal {
            kind: Kind::Data,
            to: exchange.to,
            rate: exchange.rate,
            duration,
            reserves,
        }
    }

    /// Sends `signal` one SIFS from now.
    pub(super) fn follow_with(&mut self, node: NodeId, signal: Signal) {
        self.radios[node].state = State::About(signal);
        self.timers.set(node, self.now + self.phy.sifs());
    }

    pub(super) fn transmit(&mut self, node: NodeId, signal: Signal) {
        let span = self.now..self.now + signal.duration;
        let audience = self.links.listeners(node);
        for listener in audience.iter() {
            self.suspend_backoff(listener.node);
            self.radios[listener.node]
                .carrier
                .signal_starts(span.clone(), listener.link.map(|_| node));
        }
        self.timers.set(node, span.end);
        let radio = &mut self.radios[node];
        radio.carrier.lock = None;
        radio.carrier.signal_starts(span, None);
        radio.state = State::Sending(signal);
        radio.audience = Some(audience);
        if signal.kind == Kind::Data {
            radio
                .exchange
                .frames
                .iter_mut()
                .for_each(|mpdu| mpdu.transmissions += 1);
        }
    }

    pub(super) fn finish_transmission(&mut self, node: NodeId, signal: Signal) {
        let radio = &mut self.radios[node];
        radio.carrier.signal_ends(self.now, None);
        radio.stats.tx_time += signal.duration;
        if let Some(audience) = radio.audience.take() {
            audience
                .iter()
                .for_each(|listener| self.hear_end(listener, node, signal));
        }
        let response = match (signal.kind, signal.to) {
            (Kind::Cts | Kind::Ack, _) => return self.release(node),
            (_, Destination::Broadcast) => return self.conclude(node, false),
            (Kind::Rts, _) => Kind::Cts,
            (Kind::Data, _) => Kind::Ack,
        };
        self.radios[node].state = State::Awaiting(response);
        self.timers.set(
            node,
            self.now + self.phy.sifs() + self.phy.slot() + signal.rate.response_rate().preamble(),
        );
    }

    pub(super) fn on_response_timeout(&mut self, node: NodeId) {
        match &self.radios[node].carrier.lock {
            // A frame has begun, and may be the response.
            Some(lock) => self.timers.set(node, lock.span.end + 1),
            None => self.conclude(node, false),
        }
    }

    /// Ends the exchange: reports the frames that are done, holds the rest, and starts the next backoff.
    pub(super) fn conclude(&mut self, node: NodeId, answered: bool) {
        let airtime = self.now - self.radios[node].exchange.started_at;
        self.account(node, answered, airtime);
        let mut frames = std::mem::take(&mut self.radios[node].exchange.frames);
        let share = airtime / frames.len() as u64;
        let mut retries = 0;
        for mut mpdu in frames.drain(..) {
            mpdu.airtime += share;
            let acked = answered && mpdu.delivered;
            let radio = &mut self.radios[node];
            if acked || is_exhausted(&mpdu, radio.exchange.protected) {
                self.report(node, mpdu, acked);
            } else {
                radio.lanes[radio.exchange.lane].held.insert(retries, mpdu);
                retries += 1;
            }
        }
        self.radios[node].exchange.frames = frames;
        if let Destination::Node(to) = self.radios[node].exchange.to
            && !answered
            && retries > 0
        {
            let pair = self.links.pair_mut(node, to);
            pair.stats.exchange_retries += 1;
            pair.unreported_retries += 1;
        }
        self.feed_driver(node);
        let radio = &mut self.radios[node];
        let lane = &mut radio.lanes[radio.exchange.lane];
        if answered || retries == 0 {
            lane.reset_window();
            lane.head_since = self.now;
        } else {
            lane.widen_window();
        }
        let next_start = self.now + self.phy.sifs();
        if answered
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
        pair.stats.exchanges += 1;
        pair.stats.attempts += exchange.frames.len() as u64;
        pair.stats.retries += exchange
            .frames
            .iter()
            .filter(|mpdu| mpdu.attempts > 1)
            .count() as u64;
        // An unanswered RTS says nothing about the data rate.
        if let Some(minstrel) = &mut pair.minstrel
            && matches!(radio.state, State::Awaiting(Kind::Ack))
        {
            let acked = exchange
                .frames
                .iter()
                .filter(|mpdu| answered && mpdu.delivered)
                .count();
            minstrel.record(exchange.rate, exchange.frames.len() as u32, acked as u32);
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
            rate: radio.exchange.rate,
            enqueued_at: mpdu.enqueued_at,
            service_time: self.now - mpdu.service_start,
            airtime: mpdu.airtime,
            payload: mpdu.frame.payload,
        }));
    }
}

fn is_exhausted<P>(mpdu: &Mpdu<P>, protected: bool) -> bool {
    match mpdu.frame.chain {
        _ if mpdu.frame.to == Destination::Broadcast => true,
        Some(chain) => chain.rate_of_attempt(mpdu.attempts).is_none(),
        None if protected => {
            mpdu.transmissions >= LONG_RETRY_LIMIT
                || mpdu.attempts - mpdu.transmissions >= SHORT_RETRY_LIMIT
        }
        None => mpdu.attempts >= SHORT_RETRY_LIMIT,
    }
}
