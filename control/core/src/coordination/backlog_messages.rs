//! Backlogs by message, for nodes that cannot overhear.
//!
//! Such a node asks its neighbours. Those that relay then broadcast what they hold of
//! each flow, for as long as anyone asks.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId},
};

use crate::{
    controller::Context,
    protocol::{Destination, Kind, Reader, Section, Writer},
    units::{Mac, Rate},
};

const BACKLOG_QUERY: Kind = 33;
const BACKLOGS: Kind = 34;

const ASK_GAP: Nanos = 3 * SECOND;
const ASK_LIFETIME: Nanos = 10 * SECOND;
const TELL_GAP: Nanos = 500 * MILLISECOND;
const TOLD_LIFETIME: Nanos = 2 * SECOND;
const MAX_FLOWS: usize = 48;
/// Packets travel as rates do, which cannot be under 1.
const SCALE: f64 = 256.0;

#[derive(Default)]
pub(crate) struct BacklogMessages {
    next_ask: Nanos,
    asked_until: Nanos,
    next_tell: Nanos,
    /// Packets that each neighbour holds of a flow, and until when that is believed.
    told: BTreeMap<(Mac, FlowId), (f64, Nanos)>,
}

impl BacklogMessages {
    pub fn backlog(&self, successor: Mac, flow: FlowId) -> Option<f64> {
        self.told
            .get(&(successor, flow))
            .map(|(packets, _)| *packets)
    }

    /// `held` is the packets that this node holds of each flow that it relays.
    pub fn speak(
        &mut self,
        context: &mut Context<'_>,
        needs_help: bool,
        held: impl Iterator<Item = (FlowId, f64)>,
    ) {
        let now = context.now;
        self.told.retain(|_, (_, until)| now < *until);
        let mut send = |kind, body| {
            context
                .outbox
                .push((Destination::Neighbours, Section { kind, body }))
        };
        if needs_help && now >= self.next_ask {
            self.next_ask = now + ASK_GAP;
            send(BACKLOG_QUERY, Vec::new());
        }
        if now >= self.asked_until || now < self.next_tell {
            return;
        }
        let mut writer = Writer::default();
        for (flow, packets) in held.take(MAX_FLOWS) {
            if let Some(node) = context.directory.node(flow.node()) {
                let direction = flow.direction() as u8;
                writer
                    .address(node.name)
                    .u8(direction)
                    .rate(Rate(packets * SCALE));
            }
        }
        if !writer.0.is_empty() {
            self.next_tell = now + TELL_GAP;
            send(BACKLOGS, writer.0);
        }
    }

    pub fn hear(&mut self, context: &Context<'_>, from: Mac, section: &Section) {
        match section.kind {
            BACKLOG_QUERY => self.asked_until = context.now + ASK_LIFETIME,
            BACKLOGS => {
                for (node, direction, packets) in decode(&section.body).unwrap_or_default() {
                    if let Some(flow) = context.directory.flow_of(node, direction) {
                        self.told
                            .insert((from, flow), (packets, context.now + TOLD_LIFETIME));
                    }
                }
            }
            _ => {}
        }
    }
}

fn decode(body: &[u8]) -> Option<Vec<(IpAddr, Direction, f64)>> {
    Reader(body).list(|reader| {
        let node = reader.address()?;
        let direction = *Direction::ALL.get(usize::from(reader.u8()?))?;
        Some((node, direction, reader.rate()?.0 / SCALE))
    })
}
