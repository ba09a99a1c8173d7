//! Turns the nodes' reports into the allocator's constraints, and its answer into limits.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::maps::FlowId;

use super::{
    allocator::{self, Claim, Constraint},
    messages::{Hop, Load, Survey},
};
use crate::{
    controller::Context,
    units::{FlowName, Mac, Rate},
};

/// Room that a flow which wants no more keeps for its bursts.
const LIGHT_FLOW_MARGIN: f64 = 1.1;
/// One iteration takes no more than half of what a neighbourhood uses.
const DEEPEST_CUT: f64 = 0.5;
/// Levels within this ratio of each other count as equal.
pub(super) const EVEN: f64 = 1.2;
/// The largest loss on the way that a source may make up for.
const MOST_MADE_UP: f64 = 0.25;
/// The reserve over that of equation (4), which compounds from link to link where this does not.
const RESERVE: f64 = 2.0;
/// Hidden senders collide more as they speed up, which the estimate cannot foresee.
pub(super) const STEEPEST_RISE: f64 = 1.5;
/// A hop carries less than its flow's limit, by losses or TCP's pauses. Below this share it is overload.
pub(super) const LEAST_USE: f64 = 0.85;
/// The airtime that a neighbourhood gets when no radio in it can be timed.
pub(super) const MODELLED_FULL: f64 = 0.9;

/// Each node's limits.
pub(super) type Allocation = BTreeMap<Mac, Vec<(FlowName, Rate)>>;

/// Who hears whom. One side's word is enough.
pub(super) struct Earshot(BTreeMap<Mac, BTreeSet<Mac>>);

impl Earshot {
    pub fn new<'a>(surveys: impl Iterator<Item = (Mac, &'a Survey)>) -> Self {
        let mut heard: BTreeMap<Mac, BTreeSet<Mac>> = BTreeMap::new();
        for (node, survey) in surveys {
            let peers = survey.links.iter().map(|(peer, _)| peer);
            for &other in peers.chain(&survey.overheard) {
                heard.entry(node).or_default().insert(other);
                heard.entry(other).or_default().insert(node);
            }
        }
        Self(heard)
    }

    /// These nodes, and all that hear one of them.
    fn around(&self, nodes: &BTreeSet<Mac>) -> BTreeSet<Mac> {
        let heard = nodes.iter().filter_map(|node| self.0.get(node)).flatten();
        heard.chain(nodes).copied().collect()
    }
}

/// One node's report, and how much of it to act on.
pub(super) struct Report<'a> {
    pub node: Mac,
    pub load: &'a Load,
    /// α of equation (4).
    pub gain: f64,
}

/// New limits in place of `before`, and whether any flow wants more than it has.
pub(super) fn allocate(
    context: &Context<'_>,
    reports: &[Report<'_>],
    earshot: &Earshot,
    before: &Allocation,
) -> (Allocation, bool) {
    let hops = reports
        .iter()
        .flat_map(|report| report.load.hops.iter().map(|hop| (report.node, hop)));
    let hops: Vec<_> = hops
        .map(|(node, hop)| (node, hop, context.directory.flow(hop.flow)))
        .collect();
    let origins = hops
        .iter()
        .filter(|(_, hop, _)| hop.starts_here && !hop.small_packets);
    let origins: Vec<_> = origins
        .filter_map(|&(node, hop, id)| Some((node, hop, id?)))
        .collect();
    let index: BTreeMap<FlowId, usize> = origins.iter().map(|(.., id)| *id).zip(0..).collect();
    let mut claims: Vec<_> = origins
        .iter()
        .map(|(_, hop, id)| claim(context, *id, hop))
        .collect();
    let present = |&(node, hop, _): &(Mac, &Hop, FlowId)| {
        let limit = before
            .get(&node)
            .and_then(|rates| rates.iter().find(|(flow, _)| *flow == hop.flow));
        limit
            .filter(|_| hop.hungry)
            .map_or(hop.served, |(_, rate)| *rate)
            .0
            .max(1.0)
    };
    let present: Vec<_> = origins.iter().map(present).collect();
    // Fairness is in what arrives, so a flow's losses on the way are made up for.
    let mut arriving = vec![1f64; origins.len()];
    for (_, hop, id) in &hops {
        if let Some(&flow) = id.and_then(|id| index.get(&id)) {
            arriving[flow] = arriving[flow].min(hop.served.0 / present[flow]);
        }
    }
    for (claim, arriving) in claims.iter_mut().zip(arriving) {
        claim.weight /= arriving.max(1.0 - MOST_MADE_UP);
    }

    let constraint = |report: &Report<'_>| {
        let ends = report
            .load
            .hops
            .iter()
            .map(|hop| hop.peer)
            .chain([report.node]);
        let near = earshot.around(&ends.collect());
        let (mut costs, mut allotted, mut used, mut all) =
            (BTreeMap::<usize, f64>::new(), 0.0, 0.0, 0.0);
        for (sender, hop, id) in &hops {
            if near.contains(sender) || near.contains(&hop.peer) {
                all += hop.served.0 / hop.speed.0;
                if let Some(&flow) = id.and_then(|id| index.get(&id)) {
                    let cost = (hop.served.0 / present[flow]).clamp(LEAST_USE, 1.0) / hop.speed.0;
                    *costs.entry(flow).or_default() += cost;
                    allotted += cost * present[flow];
                    used += hop.served.0 / hop.speed.0;
                }
            }
        }
        let spare = if report.load.sees_deferral {
            report.load.spare
        } else {
            MODELLED_FULL - all
        };
        let hungry = costs.iter().filter(|(flow, _)| origins[**flow].1.hungry);
        let hungry = hungry.map(|(&flow, cost)| {
            let weight = claims[flow].weight;
            (present[flow] / weight, cost * weight)
        });
        let spare = after_reserve(spare, &hungry.collect::<Vec<_>>());
        let budget = allotted + report.gain * (used + spare - allotted);
        Constraint {
            costs: costs.into_iter().collect(),
            budget: budget.max(DEEPEST_CUT * used),
        }
    };
    let constraints: Vec<_> = reports.iter().map(constraint).collect();
    let limits = allocator::limits(&claims, &constraints);
    let mut allocation = Allocation::new();
    for (node, hop, id) in &origins {
        let flow = index[id];
        let most = if hop.hungry {
            (STEEPEST_RISE * present[flow]).max(claims[flow].least)
        } else {
            f64::INFINITY
        };
        let rate = Rate(limits[flow].min(most).max(Rate::MIN.0));
        allocation.entry(*node).or_default().push((hop.flow, rate));
    }
    (allocation, origins.iter().any(|(_, hop, _)| hop.hungry))
}

/// As in equation (4), a flow rises past a neighbour that is held elsewhere only as far
/// as the spare time would carry them all. Without that slack its frames ruin the
/// neighbour's. `flows` has each hungry flow's level, and the airtime of one more.
fn after_reserve(spare: f64, flows: &[(f64, f64)]) -> f64 {
    let levels = flows.iter().map(|(level, _)| *level);
    let even = EVEN * levels.clone().fold(f64::INFINITY, f64::min);
    let ahead = || flows.iter().filter(|(level, _)| *level > even);
    let lead = levels.fold(0.0, f64::max) - even;
    if lead <= 0.0 {
        return spare;
    }
    let all = RESERVE * flows.iter().map(|(_, cost)| cost).sum::<f64>();
    let leaders: f64 = ahead().map(|(_, cost)| cost).sum();
    let excess: f64 = ahead().map(|(level, cost)| (level - even) * cost).sum();
    // The reserve moves with the leaders, so the step that balances the two is shorter.
    let step = (spare - all * lead) * leaders / (leaders + all);
    spare.min(step.max(-excess))
}

fn claim(context: &Context<'_>, flow: FlowId, hop: &Hop) -> Claim {
    Claim {
        weight: context.weight(flow.node()),
        least: context.floor(flow.node()),
        most: if hop.hungry {
            f64::INFINITY
        } else {
            LIGHT_FLOW_MARGIN * hop.served.0
        },
    }
}
