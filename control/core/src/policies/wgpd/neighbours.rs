//! wGPD's signalling: one small broadcast with a node's backlogs and urgency maxima.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::NodeId};

use super::queue::{Backlog, Queue};
use crate::{
    controller::Context,
    coordination::Expiring,
    protocol::{Destination, Kind, Reader, Section, Writer},
    units::{Mac, Rate},
};

const URGENCY: Kind = 32;

/// The share of the air that all messages within two hops aim to take.
const AIR_SHARE: f64 = 0.016;
/// A broadcast at 1 Mbit/s: its preamble, headers and tag, and each byte of this section.
const AIRTIME_S: (f64, f64) = (1.5e-3, 8e-6);
/// Messages that may be sent early, for a large change, and are then made up for.
const BURST: f64 = 3.0;
const LARGE_CHANGE: f64 = 2.0;
/// The destinations in one message: those that hold most.
const MAX_ENTRIES: usize = 48;
/// A node with no traffic speaks this many times less often.
const IDLE_THRIFT: f64 = 4.0;
/// What a neighbour said ages out after this many of its gaps, and never later than this.
const LIFETIME: (Nanos, Nanos) = (6, 20 * SECOND);
/// The part of a heard price that outlives a tick.
const AGEING: f64 = 0.998;
/// Prices and urgencies travel as rates do, which cannot be under 1 or over 2⁶⁴.
const PRICE_SCALE: f64 = 1024.0;

/// The standing and the real part of the urgency.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Levels {
    pub price: f64,
    pub urgency: f64,
}

impl Levels {
    fn max(self, other: Self) -> Self {
        Self {
            price: self.price.max(other.price),
            urgency: self.urgency.max(other.urgency),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Message {
    own: Levels,
    /// The maxima among the sender's neighbours.
    one_hop: Levels,
    degree: u8,
    /// Until its next message, in tenths of a second.
    gap: u8,
    queues: Vec<(IpAddr, Backlog)>,
}

impl Message {
    fn encode(&self) -> Section {
        let mut writer = Writer::default();
        for levels in [self.own, self.one_hop] {
            writer
                .rate(Rate(levels.price * PRICE_SCALE))
                .rate(Rate(levels.urgency));
        }
        writer.u8(self.degree).u8(self.gap);
        for (name, backlog) in &self.queues {
            let fields = [
                backlog.bytes,
                8.0 / backlog.cost,
                backlog.peak * PRICE_SCALE,
            ];
            fields
                .into_iter()
                .fold(writer.address(*name), |writer, field| {
                    writer.rate(Rate(field))
                });
        }
        writer.finish(URGENCY)
    }

    fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, URGENCY)?;
        let levels = |reader: &mut Reader<'_>| {
            Some(Levels {
                price: reader.rate()?.0 / PRICE_SCALE,
                urgency: reader.rate()?.0,
            })
        };
        Some(Self {
            own: levels(&mut reader)?,
            one_hop: levels(&mut reader)?,
            degree: reader.u8()?,
            gap: reader.u8()?,
            queues: reader.list(|reader| {
                let (name, bytes) = (reader.address()?, reader.rate()?.0);
                let cost = 8.0 / reader.rate()?.0.max(1.0);
                let peak = reader.rate()?.0 / PRICE_SCALE;
                Some((name, Backlog { bytes, cost, peak }))
            })?,
        })
    }
}

struct Neighbour {
    message: Message,
    backlogs: BTreeMap<NodeId, Backlog>,
}

#[derive(Default)]
pub(super) struct Neighbours {
    heard: Expiring<Mac, Neighbour>,
    told: Message,
    /// When the messages sent so far have been made up for.
    paid_until: Nanos,
}

impl Neighbours {
    pub fn hear(&mut self, context: &Context<'_>, from: Mac, section: &Section) {
        let Some(message) = Message::decode(section) else {
            return;
        };
        let backlogs = message.queues.iter().filter_map(|(name, backlog)| {
            let id = context.directory.owner(*name);
            // A node that is not known here is not the outside.
            (id != NodeId::OUTSIDE || name.is_unspecified()).then_some((id, *backlog))
        });
        let gap = Nanos::from(message.gap) * 100 * MILLISECOND;
        let until = context.now + (LIFETIME.0 * gap).min(LIFETIME.1);
        let backlogs = backlogs.collect();
        let neighbour = Neighbour { message, backlogs };
        self.heard.insert(from, neighbour, until);
    }

    /// One tick passes. Without ageing, a price would be passed back and forth for ever.
    pub fn expire(&mut self, now: Nanos) {
        for (_, Neighbour { message, .. }) in self.heard.iter_mut() {
            message.own.price *= AGEING;
            message.one_hop.price *= AGEING;
        }
        self.heard.expire(now);
    }

    pub fn backlog(&self, neighbour: Mac, destination: NodeId) -> Option<Backlog> {
        self.heard
            .get(&neighbour)?
            .backlogs
            .get(&destination)
            .copied()
    }

    /// It may hold this node's own levels of a moment ago, which neighbours pass back.
    pub fn two_hop_maximum(&self) -> Levels {
        let heard = self.messages().map(|message| {
            // An echo must not make a node defer to itself.
            let is_echo = message.one_hop.urgency <= 1.01 * self.told.own.urgency;
            let urgency = if is_echo {
                0.0
            } else {
                message.one_hop.urgency
            };
            message.own.max(Levels {
                urgency,
                ..message.one_hop
            })
        });
        heard.fold(Levels::default(), Levels::max)
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        self.heard.values().map(|neighbour| &neighbour.message)
    }

    /// Broadcasts when the share of the air allows it.
    pub fn tell(
        &mut self,
        context: &mut Context<'_>,
        own: Levels,
        queues: &BTreeMap<NodeId, Queue>,
        degree: usize,
    ) {
        let now = context.now;
        let active = || queues.values().filter(|queue| queue.is_active(now));
        let mut entries: Vec<_> = active()
            .filter_map(|queue| {
                let (bytes, cost, peak) = (queue.backlog, queue.cost, queue.peak);
                Some((queue.name?, Backlog { bytes, cost, peak }))
            })
            .collect();
        entries.sort_by(|a, b| b.1.bytes.total_cmp(&a.1.bytes));
        entries.truncate(MAX_ENTRIES);
        let idle = active().next().is_none();
        let mut message = Message {
            // A node that sends nothing has no claim on the air.
            own: if idle { Levels::default() } else { own },
            one_hop: self
                .messages()
                .map(|m| m.own)
                .fold(Levels::default(), Levels::max),
            degree: degree.min(255) as u8,
            gap: 0,
            queues: entries,
        };
        // The nodes within two hops, roughly.
        let their_degree = self.messages().map(|message| message.degree).max();
        let crowd = degree.max(2) + usize::from(their_degree.unwrap_or(0)).max(2);
        let airtime = AIRTIME_S.0 + AIRTIME_S.1 * message.encode().body.len() as f64;
        let gap = airtime * crowd as f64 / AIR_SHARE * if idle { IDLE_THRIFT } else { 1.0 };
        let early = if self.has_news(&message) {
            BURST * gap
        } else {
            0.0
        };
        if now + ((early * 1e9) as Nanos) < self.paid_until {
            return;
        }
        self.paid_until = self.paid_until.max(now) + (gap * 1e9) as Nanos;
        message.gap = ((self.paid_until - now).div_ceil(100 * MILLISECOND)).min(255) as u8;
        context.send(Destination::Neighbours, message.encode());
        self.told = message;
    }

    fn has_news(&self, message: &Message) -> bool {
        message.queues.iter().any(|(name, new)| {
            let old = self.told.queues.iter().find(|(told, _)| told == name);
            old.is_none_or(|(_, old)| (new.cost / old.cost).max(old.cost / new.cost) > LARGE_CHANGE)
        })
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn a_message_survives_the_wire_and_a_cut_one_is_refused() {
        let levels = |price, urgency| Levels { price, urgency };
        let backlog = Backlog {
            bytes: 4096.0,
            cost: 1.0 / 8192.0,
            peak: 4.0,
        };
        let message = Message {
            own: levels(0.25, 0.0),
            one_hop: levels(64.0, 2f64.powi(40)),
            degree: 3,
            gap: 5,
            queues: vec![([10, 0, 0, 7].into(), backlog)],
        };
        let mut section = message.encode();
        assert_eq!(section.body.len(), 10 + 11);
        assert_eq!(Message::decode(&section), Some(message));
        section.body.pop();
        assert_eq!(Message::decode(&section), None);
    }

    #[test]
    fn any_bytes_give_finite_figures() {
        let mut rng = fastrand::Rng::with_seed(8);
        for _ in 0..1000 {
            let mut body: Vec<_> = (0..21)
                .map(|_| [0, 255, rng.u8(..)][rng.usize(..3)])
                .collect();
            body[10] = 4;
            let message = Message::decode(&Section {
                kind: URGENCY,
                body,
            })
            .unwrap();
            let Backlog { bytes, cost, peak } = message.queues[0].1;
            assert!((bytes + cost + peak + message.own.price).is_finite() && cost > 0.0);
        }
    }
}
