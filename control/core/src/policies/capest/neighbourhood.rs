//! Turns the nodes' reports into the allocator's constraints, and its answer into limits.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::maps::FlowId;

use super::{
    allocator::{self, Constraint},
    flows::{self, Crossing, DEEPEST_CUT, Flow, Grant, Report},
    messages::{Load, Survey},
};
use crate::{controller::Context, settings::Preset, units::Mac};

/// Levels within this ratio of each other count as equal.
pub(super) const EVEN: f64 = 1.2;
/// The reserve over that of equation (4), which compounds from link to link where this does not.
const RESERVE: f64 = 2.0;
/// A hop carries less than its flow's limit, by losses or TCP's pauses. Below this share it is overload.
pub(super) const LEAST_USE: f64 = 0.85;
/// The airtime that a neighbourhood gets when no radio in it can be timed.
const MODELLED_FULL: f64 = 0.9;
/// Radios that send at once carry more than that. So while no queue stands, a neighbourhood may
/// always add this part of what it uses.
const LEAST_GROWTH: f64 = 0.15;
/// A sender that takes this share of the air overlaps every second frame of a link that it is
/// hidden from. From there on that link gives up frames after their seven attempts.
const MOST_HIDDEN: f64 = 0.3;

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

    fn hears(&self, node: Mac, other: Mac) -> bool {
        self.0
            .get(&node)
            .is_some_and(|heard| heard.contains(&other))
    }

    /// These nodes, and all that hear one of them.
    fn around(&self, nodes: &BTreeSet<Mac>) -> BTreeSet<Mac> {
        let heard = nodes.iter().filter_map(|node| self.0.get(node)).flatten();
        heard.chain(nodes).copied().collect()
    }
}

/// New limits in place of `before`, and whether any flow may want more than it has.
pub(super) fn allocate(
    context: &Context<'_>,
    reports: &[Report<'_>],
    earshot: &Earshot,
    before: &BTreeMap<FlowId, Grant>,
) -> (BTreeMap<FlowId, Grant>, bool) {
    let (flows, crossings) = flows::gather(context, reports, before);
    let preset = context.settings.preset;
    let mesh = Mesh {
        flows,
        crossings,
        earshot,
        preset,
    };
    let seeing = reports.iter().filter(|report| !report.load.blind);
    let mut constraints: Vec<_> = seeing.map(|report| mesh.around(report)).collect();
    if preset == Preset::Default {
        let links = mesh.crossings.iter().filter(|link| !link.load.blind);
        constraints.extend(links.filter_map(|link| mesh.hidden_from(link)));
    }
    let claims: Vec<_> = mesh.flows.iter().map(|flow| flow.claim).collect();
    let shares = allocator::limits(&claims, &constraints);
    let mut grants = BTreeMap::new();
    // A flow that no radio bounds gets no limit.
    for &(index, _) in constraints.iter().flat_map(|constraint| &constraint.costs) {
        let flow = &mesh.flows[index];
        grants.insert(flow.id, flow.grant(shares[index], preset));
    }
    let mut entries = mesh.flows.iter().map(|flow| flow.entry);
    let is_contested = !grants.is_empty() && entries.any(|hop| hop.hungry || hop.responsive);
    (grants, is_contested)
}

/// The airtime that may be added around a radio whose neighbourhood takes `air`.
pub(super) fn spare(load: &Load, air: f64, preset: Preset) -> f64 {
    if load.sees_deferral {
        load.spare
    } else if preset == Preset::Paper {
        MODELLED_FULL - air
    } else if load.spare < 0.0 {
        load.spare
    } else {
        (MODELLED_FULL - air).max(LEAST_GROWTH * air) * load.spare.min(1.0)
    }
}

struct Mesh<'a> {
    flows: Vec<Flow<'a>>,
    crossings: Vec<Crossing<'a>>,
    earshot: &'a Earshot,
    preset: Preset,
}

impl Mesh<'_> {
    /// Equation (5): the links with an end within earshot of one radio's links share its spare time.
    fn around(&self, report: &Report<'_>) -> Constraint {
        let ends = report.load.hops.iter().map(|hop| hop.peer);
        let near = self.earshot.around(&ends.chain([report.node]).collect());
        let (mut costs, mut allotted, mut used, mut all) = (BTreeMap::new(), 0.0, 0.0, 0.0);
        for Crossing {
            sender, hop, flow, ..
        } in &self.crossings
        {
            if near.contains(sender) || near.contains(&hop.peer) {
                all += hop.served.0 / hop.speed.0;
                if let Some(flow) = *flow {
                    let present = self.flows[flow].present;
                    let cost = (hop.served.0 / present).clamp(LEAST_USE, 1.0) / hop.speed.0;
                    *costs.entry(flow).or_default() += cost;
                    allotted += cost * present;
                    used += hop.served.0 / hop.speed.0;
                }
            }
        }
        let costs: Vec<(usize, f64)> = costs.into_iter().collect();
        let mut spare = spare(report.load, all, self.preset);
        if self.preset == Preset::Paper {
            let flows = costs.iter().map(|&(flow, cost)| (&self.flows[flow], cost));
            let hungry = flows.filter(|(flow, _)| flow.entry.hungry);
            let hungry = hungry.map(|(flow, cost)| (flow.level(), cost * flow.claim.weight));
            spare = after_reserve(spare, &hungry.collect::<Vec<_>>());
        }
        let budget = allotted + report.gain * (used + spare - allotted);
        Constraint {
            costs,
            budget: budget.max(DEEPEST_CUT * used),
        }
    }

    /// A link's spare time does not show what hidden senders do to it: its repeats load other
    /// radios, and its lost frames load none. So they may pass its flow only within a fixed airtime.
    fn hidden_from(&self, link: &Crossing<'_>) -> Option<Constraint> {
        let victim = &self.flows[link.flow?];
        let most = match victim.entry {
            // TCP tries again only seconds later, and then needs the first frame to pass.
            _ if link.hop.stalls => MOST_HIDDEN / 2.0,
            entry if entry.hungry && !entry.responsive => MOST_HIDDEN,
            _ => return None,
        };
        let hears = |node: Mac, other: Mac| node == other || self.earshot.hears(node, other);
        let is_hidden = |node| hears(link.hop.peer, node) && !hears(link.sender, node);
        let hidden = self.crossings.iter().filter(|each| is_hidden(each.sender));
        let others = hidden.clone().filter(|each| each.flow != link.flow);
        let (mut costs, mut even) = (BTreeMap::new(), 0.0);
        for other in others.clone() {
            if let Some(flow) = other.flow {
                *costs.entry(flow).or_default() += 1.0 / other.hop.speed.0;
                even += EVEN * victim.level() * self.flows[flow].claim.weight / other.hop.speed.0;
            }
        }
        // Those senders may also relay the link's own flow.
        let relayed = hidden.filter(|each| {
            each.flow == link.flow && others.clone().any(|other| other.sender == each.sender)
        });
        let relayed: f64 = relayed
            .map(|each| each.hop.served.0 / each.hop.speed.0)
            .sum();
        (!costs.is_empty()).then(|| Constraint {
            costs: costs.into_iter().collect(),
            budget: (most - relayed).max(even).max(most / 2.0),
        })
    }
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
