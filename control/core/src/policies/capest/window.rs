//! Measures one radio afresh over one iteration.

use std::collections::BTreeMap;

use meshpace_common::maps::{Direction, FlowId, NodeId};

use super::messages::{Hop, Load};
use crate::{
    controller::{Context, Rates},
    coordination::grants::Lease,
    description::{LimitSource, LinkSource},
    sensing::{
        links::tally::Tally,
        meter::{Reading, Usage},
    },
    settings::Preset,
    units::{Mac, Rate, seconds},
};

/// A radio that is busy for more of its time has a standing queue.
const FULL: f64 = 0.97;
/// More than this is taken for a source that nothing limits yet, and says little about the air.
const DEEPEST_OVERLOAD: f64 = 1.25;
/// A flow that used this much of its limit wants more.
const HUNGRY: f64 = 0.8;
/// TCP acknowledgements and control messages are smaller. They follow the data, and get no limit.
const SMALL_PACKET_BYTES: u64 = 256;
/// A flow with no limit and fewer packets a second is background.
const FEWEST_PACKETS: f64 = 8.0;
/// A link that gives up this share of its frames is broken, and no rate would mend it.
const BROKEN: f64 = 0.75;

pub(super) fn enforce(context: &mut Context<'_>, lease: &Lease) {
    let Lease { rates, until } = lease;
    context.limits.replace(LimitSource::Capest, rates, *until);
}

#[derive(Clone, Default)]
pub(super) struct Window {
    links: BTreeMap<Mac, Tally>,
    flows: BTreeMap<FlowId, Reading>,
}

impl Window {
    pub fn open(context: &mut Context<'_>) -> Self {
        context.links.refresh(context.now, context.platform);
        let links = context.links.by_peer.iter();
        let flows = context.directory.all_flows();
        Self {
            links: links.map(|(mac, link)| (*mac, link.total)).collect(),
            flows: flows.map(|flow| (flow, context.read(flow))).collect(),
        }
    }

    /// What happened from this window's opening to that of `later`.
    pub fn until(&self, later: &Self, context: &Context<'_>, rates: &Rates) -> Load {
        let usages = later.flows.iter().filter_map(|(flow, reading)| {
            let usage = reading.since(self.flows.get(flow)?);
            let busy = usage.sent_packets as f64 >= FEWEST_PACKETS * seconds(usage.span);
            let counts = usage.sent_packets > 0 && (busy || rates.contains_key(flow));
            counts.then(|| (*flow, usage, context.platform.link_of(*flow)))
        });
        let usages: Vec<_> = usages.collect();
        let as_published = context.settings.preset == Preset::Paper;
        let mut load = Load::default();
        let (mut busy, mut air, mut demand) = (0.0, 0.0, 0.0);
        for (peer, link) in &context.links.by_peer {
            let Some((before, after)) = self.links.get(peer).zip(later.links.get(peer)) else {
                continue;
            };
            let tally = after.plus(-1.0, before);
            if tally.bytes < 1.0 || tally.span <= 0.0 {
                continue;
            }
            let crossing = usages.iter().filter(|(.., id)| *id == link.id);
            let offered: f64 = crossing
                .clone()
                .map(|(_, usage, _)| usage.released().0)
                .sum();
            let overload = (offered * tally.span / (8.0 * tally.bytes)).max(1.0);
            let airtime = tally.airtime(&link.station).max(1e-9);
            if tally.failed < BROKEN * tally.frames {
                busy += tally.service / tally.span;
                air += airtime / tally.span;
                // §3.3 charges the time that a lost frame still needed. By default it is charged once,
                // as airtime that delivered nothing.
                let unfinished = if as_published {
                    tally.unfinished(&link.station)
                } else {
                    0.0
                };
                let service = tally.service + unfinished;
                demand += service / tally.span * overload;
            }
            load.hops.extend(crossing.filter_map(|(flow, usage, _)| {
                let arriving = (tally.delivered() / tally.frames).max(1.0 - BROKEN);
                let served = Rate(arriving * usage.released().0 / overload);
                let speed = Rate(arriving * 8.0 * tally.bytes / airtime);
                hop(context, *flow, usage, rates, (*peer, served, speed))
            }));
        }
        let full = if as_published { 1.0 } else { FULL };
        // Equation (5), with the time of all the radio's links taken together: they share a queue.
        let in_air = if busy > 0.0 {
            (air / busy).min(1.0)
        } else {
            1.0
        };
        load.spare = (full - demand.min(DEEPEST_OVERLOAD)) * in_air;
        load.sees_deferral = context.links.source() == LinkSource::TxStatus || busy >= FULL;
        load.overloaded = demand >= DEEPEST_OVERLOAD;
        load
    }
}

fn hop(
    context: &Context<'_>,
    flow: FlowId,
    usage: &Usage,
    rates: &Rates,
    (peer, served, speed): (Mac, Rate, Rate),
) -> Option<Hop> {
    let direction = flow.direction();
    let starts_here = match direction {
        Direction::Down => context.settings.gateway,
        Direction::Up | Direction::Across => flow.node() == NodeId::LOCAL,
    };
    Some(Hop {
        flow: context.directory.name(flow)?,
        peer,
        served,
        speed,
        starts_here,
        hungry: rates
            .get(&flow)
            .is_none_or(|limit| usage.released().0 >= HUNGRY * limit.0),
        small_packets: usage.sent_bytes < SMALL_PACKET_BYTES * usage.sent_packets,
    })
}
