//! When a gateway calls the nodes that take no part in its iterations.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::Direction};

use crate::controller::Context;

/// An idle node is asked for its links this often, which also keeps its session alive.
pub(super) const SURVEY_GAP: Nanos = 24 * SECOND;
/// A node is called this often at first, as a handshake in a busy mesh takes several tries.
const CALL_GAP: Nanos = 700 * MILLISECOND;
const EAGER_CALLS: u32 = 10;
const CALLS_PER_TICK: usize = 8;

/// When each address is next called, and how many calls it has left unanswered.
#[derive(Default)]
pub(super) struct Calls(BTreeMap<IpAddr, (Nanos, u32)>);

impl Calls {
    pub fn on_answer(&mut self, context: &Context<'_>, address: IpAddr) {
        self.0
            .insert(name(context, address), (context.now + SURVEY_GAP, 0));
    }

    /// Those to call now. `known` has the nodes that have answered, and whether each is polled anyway.
    /// The routing table lists the others. Those that run no meshpace are called ever more seldom.
    pub fn due(&mut self, context: &Context<'_>, known: &[(IpAddr, bool)]) -> Vec<IpAddr> {
        let (now, directory) = (context.now, context.directory);
        let routed = directory.flows(Direction::Up);
        let routed = routed.filter_map(|flow| Some(directory.name(flow)?.node));
        // Other gateways are no nodes of the directory.
        let gateways = directory.gateways().map(|(_, address)| address);
        let before = std::mem::take(&mut self.0);
        for address in routed
            .chain(gateways)
            .chain(known.iter().map(|node| name(context, node.0)))
        {
            self.0
                .insert(address, before.get(&address).copied().unwrap_or((now, 0)));
        }
        for (address, _) in known.iter().filter(|(_, is_polled)| *is_polled) {
            self.0.remove(&name(context, *address));
        }
        let due = self.0.iter_mut().filter(|(_, (at, _))| *at <= now);
        let due = due.take(CALLS_PER_TICK).map(|(address, (at, unanswered))| {
            let gap = CALL_GAP << unanswered.saturating_sub(EAGER_CALLS).min(8);
            (*at, *unanswered) = (now + gap.min(SURVEY_GAP), unanswered.saturating_add(1));
            *address
        });
        due.collect()
    }
}

/// A node with several addresses goes by one. A call to another would take back its limits.
fn name(context: &Context<'_>, address: IpAddr) -> IpAddr {
    let directory = context.directory;
    directory
        .node(directory.owner(address))
        .map_or(address, |node| node.name)
}
