//! Backlogs by message, for nodes that cannot overhear.
//!
//! Such a node asks its neighbours. Those that relay then broadcast what they hold of
//! each flow, for as long as anyone asks.

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::FlowId};

use super::{expiry::Expiring, grants};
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
    /// Packets that each neighbour holds of a flow.
    told: Expiring<(Mac, FlowId), f64>,
}

impl BacklogMessages {
    pub fn backlog(&self, successor: Mac, flow: FlowId) -> Option<f64> {
        self.told.get(&(successor, flow)).copied()
    }

    /// `held` is the packets that this node holds of each flow that it relays.
    pub fn speak(
        &mut self,
        context: &mut Context<'_>,
        needs_help: bool,
        held: impl Iterator<Item = (FlowId, f64)>,
    ) {
        let now = context.now;
        self.told.expire(now);
        if needs_help && now >= self.next_ask {
            self.next_ask = now + ASK_GAP;
            context.send(Destination::Neighbours, Section::empty(BACKLOG_QUERY));
        }
        if now >= self.asked_until || now < self.next_tell {
            return;
        }
        let mut writer = Writer::default();
        for (flow, packets) in held.take(MAX_FLOWS) {
            if let Some(name) = context.directory.name(flow) {
                writer.flow(name).rate(Rate(packets * SCALE));
            }
        }
        if !writer.0.is_empty() {
            self.next_tell = now + TELL_GAP;
            context.send(Destination::Neighbours, writer.finish(BACKLOGS));
        }
    }

    pub fn hear(&mut self, context: &Context<'_>, from: Mac, section: &Section) {
        let now = context.now;
        if section.kind == BACKLOG_QUERY {
            self.asked_until = now + ASK_LIFETIME;
        }
        let told = Reader::open(section, BACKLOGS).and_then(|mut reader| reader.rates());
        for (flow, packets) in grants::numbered(context.directory, &told.unwrap_or_default()) {
            self.told
                .insert((from, flow), packets.0 / SCALE, now + TOLD_LIFETIME);
        }
    }
}
