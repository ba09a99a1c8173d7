//! What one node sees of each flow in one block.

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId, FlowState, NodeId},
};

use super::schedule::Schedule;
use crate::{
    controller::Context,
    units::{FlowName, Rate},
};

/// Three tallies of this many lines fit one frame.
const MAX_LINES: usize = 16;
/// A flow of smaller packets only acknowledges.
const SMALLEST_DATA_BYTES: u64 = 180;

pub(super) struct Line {
    pub flow: FlowName,
    /// It leaves the mesh here, so what it carried was delivered.
    pub ends_here: bool,
    /// One of its TCP connections timed out in this block or the one before.
    pub timed_out: bool,
    /// The data that arrived here, or else that was sent from here.
    pub carried: Rate,
    /// What its bulk connections asked this node to send.
    pub offered: Rate,
}

pub(super) struct Tally {
    pub block: usize,
    pub lines: Vec<Line>,
}

impl Tally {
    /// Leaves out what a follower only relays, and its idlest flows.
    pub fn of_ends(mut self) -> Self {
        self.lines
            .retain(|line| line.ends_here || line.timed_out || line.offered.0 > 0.0);
        self.lines.sort_unstable_by_key(|line| {
            (!line.ends_here, std::cmp::Reverse(line.carried.0 as u64))
        });
        self.lines.truncate(MAX_LINES);
        self
    }
}

#[derive(Default)]
pub(super) struct Meter {
    /// The block that is being measured, since when, and the counters then.
    open: Option<(usize, Nanos, BTreeMap<FlowId, FlowState>)>,
    /// Each flow's count of timeouts, and the block in which that last rose.
    timeouts: BTreeMap<FlowId, (u64, Option<usize>)>,
}

impl Meter {
    /// Returns the tally of a block that has just ended.
    pub fn read(&mut self, context: &Context<'_>, schedule: &Schedule) -> Option<Tally> {
        let (now, measured) = (context.now, schedule.measured_at(context.now));
        if self.open.as_ref().map(|(block, ..)| *block) == measured {
            return None;
        }
        let flows = context.directory.all_flows();
        let states: BTreeMap<_, _> = flows
            .map(|flow| (flow, context.platform.flow_state(flow)))
            .collect();
        let tally = self.open.take().map(|(block, since, before)| {
            let lines = states.iter().filter_map(|(flow, state)| {
                let before = before.get(flow)?;
                let (count, rose_in) = self
                    .timeouts
                    .entry(*flow)
                    .or_insert((before.timeouts, None));
                if std::mem::replace(count, state.timeouts) != state.timeouts {
                    *rose_in = Some(block);
                }
                let timed_out = rose_in.is_some_and(|earlier| earlier + 1 >= block);
                line(context, *flow, [before, state], now - since, timed_out)
            });
            Tally {
                block,
                lines: lines.collect(),
            }
        });
        self.open = measured.map(|block| (block, now, states));
        tally
    }
}

fn line(
    context: &Context<'_>,
    flow: FlowId,
    [before, after]: [&FlowState; 2],
    span: Nanos,
    timed_out: bool,
) -> Option<Line> {
    let gained = |field: fn(&FlowState) -> u64| field(after).saturating_sub(field(before));
    let ends_here = match flow.direction() {
        Direction::Down => flow.node() == NodeId::LOCAL,
        Direction::Up => context.settings.gateway,
        Direction::Across => false,
    };
    let (sent, received) = (gained(|s| s.sent_bytes), gained(|s| s.received_data_bytes));
    let sends_data = !ends_here && sent > SMALLEST_DATA_BYTES * gained(|s| s.sent_packets);
    (ends_here || after.sent_bytes + after.received_bytes > 0).then_some(Line {
        flow: context.directory.name(flow)?,
        ends_here,
        timed_out,
        carried: Rate::of(if sends_data { sent } else { received }, span),
        offered: Rate::of(gained(|s| s.bulk_bytes), span),
    })
}
