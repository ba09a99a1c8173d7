//! The sender's side of an exchange: RTS, data, and the wait for an answer.

use super::Mac;
use super::overlap::Arrival;
use super::radio::{Kind, Signal, State};
use crate::phy::{ACK_BYTES, BLOCK_ACK_BYTES, BLOCK_ACK_REQUEST_BYTES, CTS_BYTES, RTS_BYTES};
use crate::{Destination, NodeId};

impl<P: Clone> Mac<P> {
    pub(super) fn begin_exchange(&mut self, node: NodeId) {
        if !self.compose(node) {
            return self.release(node);
        }
        let mut signal = self.data_signal(node);
        if self.radios[node].exchange.protected {
            let rate = signal.rate.header_rate();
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
        let response_bytes = if exchange.frames.len() > 1 || exchange.is_request {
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
        let (kind, rate, bytes) = if exchange.is_request {
            (
                Kind::Request,
                exchange.rate.response_rate(),
                BLOCK_ACK_REQUEST_BYTES,
            )
        } else {
            (Kind::Data, exchange.rate, exchange.bytes)
        };
        Signal {
            kind,
            to: exchange.to,
            rate,
            duration: self.phy.airtime(rate, bytes),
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
            let arrival = Arrival {
                span: span.clone(),
                power: listener.power,
            };
            self.radios[listener.node]
                .carrier
                .signal_starts(arrival, listener.link.map(|_| node));
        }
        self.timers.set(node, span.end);
        let radio = &mut self.radios[node];
        radio.carrier.transmission_starts(span);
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
            (Kind::Data | Kind::Request, _) => Kind::Ack,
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
            Some(lock) => self.timers.set(node, lock.frame.span.end + 1),
            None => self.conclude(node, false),
        }
    }
}
