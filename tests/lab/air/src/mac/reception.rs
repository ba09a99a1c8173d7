//! The listeners' side of a transmission: decoding, NAV, EIFS and responses.

use super::Mac;
use super::compose::subframe_bytes;
use super::radio::{Kind, Signal, State};
use crate::links::Listener;
use crate::phy::{ACK_BYTES, CTS_BYTES};
use crate::{Destination, Event, Link, NodeId, Reception};

impl<P: Clone> Mac<P> {
    /// The transmission of `from` has just ended at `listener`.
    pub(super) fn hear_end(&mut self, listener: &Listener, from: NodeId, signal: Signal) {
        let node = listener.node;
        let lock = self.radios[node].carrier.signal_ends(self.now, Some(from));
        if let (Some(lock), Some(link)) = (lock, &listener.link) {
            self.radios[node].stats.rx_time += signal.duration;
            let others = &self.radios[node].carrier.others;
            self.overlap.measure(&lock.frame, signal.rate, others);
            let decoded = match signal.kind {
                Kind::Data => self.decode_data(node, from, signal, link),
                _ => {
                    let noise = link
                        .snr_db
                        .map_or(0.0, |snr| signal.rate.frame_loss(snr, ACK_BYTES));
                    self.happens(self.overlap.survival(0..signal.duration) * (1.0 - noise))
                }
            };
            self.react(node, from, signal, decoded);
        }
        self.resume_backoff(node);
    }

    fn react(&mut self, node: NodeId, from: NodeId, signal: Signal, decoded: bool) {
        let for_me = decoded && signal.to == Destination::Node(node);
        let carrier = &mut self.radios[node].carrier;
        if decoded {
            carrier.set_eifs(0);
        } else {
            let slowest_ack = self.phy.airtime(signal.rate.header_rate(), ACK_BYTES);
            carrier.set_eifs(self.now + self.phy.sifs() + slowest_ack);
        }
        if decoded && !for_me {
            let until = self.now + signal.reserves;
            if signal.kind == Kind::Rts {
                let cts = self.phy.airtime(signal.rate, CTS_BYTES);
                let confirm_by = self.now
                    + 2 * (self.phy.sifs() + self.phy.slot())
                    + cts
                    + signal.rate.preamble();
                carrier.reserve_tentatively(confirm_by.min(until), until);
            } else {
                carrier.reserve(until);
            }
        }
        if let State::Awaiting(expected) = self.radios[node].state {
            match (for_me && signal.kind == expected, expected) {
                (true, Kind::Cts) => self.follow_with(node, self.data_signal(node)),
                (answered, _) => self.conclude(node, answered),
            }
        }
        if for_me && matches!(self.radios[node].state, State::Contending) {
            self.respond(node, from, signal);
        }
    }

    fn respond(&mut self, node: NodeId, from: NodeId, request: Signal) {
        let rate = request.rate.response_rate();
        let remaining = request.reserves.saturating_sub(self.phy.sifs());
        let (kind, duration) = match request.kind {
            Kind::Data | Kind::Request => (Kind::Ack, remaining),
            Kind::Rts if !self.radios[node].carrier.is_reserved(self.now) => {
                (Kind::Cts, self.phy.airtime(rate, CTS_BYTES))
            }
            _ => return,
        };
        let to = Destination::Node(from);
        self.follow_with(
            node,
            Signal {
                kind,
                to,
                rate,
                duration,
                reserves: remaining - duration,
            },
        );
    }

    /// Hands up the frames that `node` decodes and wants. True if it decoded any.
    fn decode_data(&mut self, node: NodeId, from: NodeId, signal: Signal, link: &Link) -> bool {
        let preamble = signal.rate.preamble();
        if !self.happens(self.overlap.survival(0..preamble)) {
            return false;
        }
        let addressed = signal.to == Destination::Node(node);
        let wanted = addressed || signal.to == Destination::Broadcast || self.radios[node].monitor;
        let exchange = &self.radios[from].exchange;
        let (lane, total_bytes) = (exchange.lane, u64::from(exchange.bytes.max(1)));
        let (mut decoded, mut offset, mut start) = (false, 0, preamble);
        // The loss to noise of the last length, which the next frame mostly shares.
        let mut noise = (None, 0.0);
        let count = self.radios[from].exchange.frames.len();
        for index in 0..count {
            let bytes = self.radios[from].exchange.frames[index].frame.bytes;
            offset += u64::from(subframe_bytes(bytes));
            let end = if index + 1 == count {
                signal.duration
            } else {
                preamble + (signal.duration - preamble) * offset / total_bytes
            };
            if noise.0 != Some(bytes) {
                noise = (Some(bytes), link.data_loss(signal.rate, bytes));
            }
            if self.happens(self.overlap.survival(start..end) * (1.0 - noise.1)) {
                if !wanted {
                    return true;
                }
                decoded = true;
                self.hand_up(node, from, index);
            }
            start = end;
        }
        if addressed && decoded {
            // Most drivers report received airtime too, so a station's uploads count against its downloads.
            let radio = &mut self.radios[node];
            if !radio.ignores_received_airtime {
                radio
                    .queue
                    .charge(self.now, lane, Destination::Node(from), signal.duration);
            }
            self.links.pair_mut(from, node).stats.rx_time += signal.duration;
        }
        decoded
    }

    fn hand_up(&mut self, node: NodeId, from: NodeId, index: usize) {
        let sender = &mut self.radios[from];
        let mpdu = &mut sender.exchange.frames[index];
        let to = mpdu.frame.to;
        if to == Destination::Node(node) {
            let stats = &mut self.links.pair_mut(from, node).stats;
            if std::mem::replace(&mut mpdu.delivered, true) {
                stats.duplicates += 1;
                return;
            }
            stats.received += 1;
            stats.received_bytes += u64::from(mpdu.frame.bytes);
        }
        let reception = Reception {
            at: self.now,
            node,
            from,
            to,
            bytes: mpdu.frame.bytes,
            rate: sender.exchange.rate,
            retry: mpdu.transmissions > 1,
            ce_marked: mpdu.ce_marked,
            payload: mpdu.frame.payload.clone(),
        };
        match (to, mpdu.sequence) {
            (Destination::Node(addressee), _) if addressee != node => {
                self.events.push(Event::Overheard(reception))
            }
            (_, Some(sequence)) => {
                let reorder = sender.lanes[sender.exchange.lane]
                    .reorder
                    .entry(node)
                    .or_default();
                reorder.settle(self.now, sequence, Some(reception), &mut self.events);
            }
            (_, None) => self.events.push(Event::Received(reception)),
        }
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance >= 1.0 || self.rng.f64() < chance
    }
}
