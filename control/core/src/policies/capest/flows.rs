//! The flows that get a limit: where each is limited, what it asks for, and how its share becomes
//! that limit.

use std::collections::BTreeMap;

use meshpace_common::maps::FlowId;

use super::{
    allocator::Claim,
    messages::{Hop, Load},
};
use crate::{
    controller::Context,
    settings::Preset,
    units::{Mac, Rate},
};

/// Hidden senders collide more as they speed up, which the estimate cannot foresee.
pub(super) const STEEPEST_RISE: f64 = 1.5;
/// One iteration takes no more than half of what a flow or a neighbourhood has.
pub(super) const DEEPEST_CUT: f64 = 0.5;
/// Room that a flow which wants no more keeps for its bursts.
const LIGHT_FLOW_MARGIN: f64 = 1.1;
/// The largest loss on the way that a source may make up for.
pub(super) const MOST_MADE_UP: f64 = 0.25;
/// A TCP flow that is starved may ask for this share of its link, however little it gets now.
const RESTART: f64 = 0.02;
/// TCP's limit is set as if it used at least this part of it.
const LEAST_FILL: f64 = 0.8;
/// A share that is this near to a flow's rate is no cut.
const SAME_RATE: f64 = 0.97;

/// One node's report, and how much of it to act on.
pub(super) struct Report<'a> {
    pub node: Mac,
    pub load: &'a Load,
    /// α of equation (4).
    pub gain: f64,
}

/// What an iteration leaves for the next about one flow.
#[derive(Clone, Copy)]
pub(super) struct Grant {
    /// The node that enforces it.
    pub node: Mac,
    pub limit: Rate,
    /// The part of what its source sends that arrives.
    arriving: f64,
}

/// A flow on one link, and the node that sends it there.
pub(super) struct Crossing<'a> {
    pub sender: Mac,
    pub load: &'a Load,
    pub hop: &'a Hop,
    /// Its place among the flows, if it gets a limit.
    pub flow: Option<usize>,
}

pub(super) struct Flow<'a> {
    pub id: FlowId,
    /// Where it is limited.
    pub entry: &'a Hop,
    node: Mac,
    /// What it puts on the air now, in bit/s.
    pub present: f64,
    pub claim: Claim,
    last_limit: Option<f64>,
    arriving: f64,
    /// A radio on its path has no time left, or is jammed.
    is_pressed: bool,
}

/// The flows that get a limit, and every hop of every flow.
pub(super) fn gather<'a>(
    context: &Context<'_>,
    reports: &[Report<'a>],
    before: &BTreeMap<FlowId, Grant>,
) -> (Vec<Flow<'a>>, Vec<Crossing<'a>>) {
    let mut paths: BTreeMap<Option<FlowId>, Vec<Crossing<'a>>> = BTreeMap::new();
    for report in reports {
        for hop in &report.load.hops {
            let path = paths.entry(context.directory.flow(hop.flow)).or_default();
            path.push(Crossing {
                sender: report.node,
                load: report.load,
                hop,
                flow: None,
            });
        }
    }
    let (mut flows, mut crossings) = (Vec::new(), Vec::new());
    for (id, path) in paths {
        let flow = id.and_then(|id| Flow::new(context, id, &path, before.get(&id)));
        let index = flow.is_some().then_some(flows.len());
        flows.extend(flow);
        for crossing in path {
            crossings.push(Crossing {
                flow: index,
                ..crossing
            });
        }
    }
    (flows, crossings)
}

/// The hop where a flow starts. TCP whose source does not report, such as another exit's
/// download, is taken up by its first relay.
fn entry<'a, 'b>(path: &'b [Crossing<'a>]) -> Option<&'b Crossing<'a>> {
    let is_first = |each: &&Crossing<'_>| {
        each.hop.responsive && path.iter().all(|other| other.hop.peer != each.sender)
    };
    let source = path.iter().rfind(|each| each.hop.starts_here);
    source.or_else(|| path.iter().find(is_first))
}

impl<'a> Flow<'a> {
    fn new(
        context: &Context<'_>,
        id: FlowId,
        path: &[Crossing<'a>],
        before: Option<&Grant>,
    ) -> Option<Self> {
        let first = entry(path).filter(|first| !first.hop.light)?;
        let (node, entry) = (first.sender, first.hop);
        let before = before.filter(|grant| grant.node == node);
        let last_limit = before.map(|grant| grant.limit.0);
        let filled = last_limit.filter(|_| entry.hungry && !entry.responsive);
        let present = filled.unwrap_or(entry.served.0).max(1.0);
        let is_pressed = path
            .iter()
            .any(|each| each.load.spare <= 0.0 || each.hop.stalls);

        // Fairness is in what arrives, so datagrams that are lost on the way are made up for.
        let served = path.iter().map(|each| each.hop.served.0 / present);
        let mut arriving = served.fold(1.0, f64::min).max(1.0 - MOST_MADE_UP);
        if entry.responsive {
            arriving = 1.0;
        } else if let Some(grant) = before.filter(|_| context.settings.preset == Preset::Default) {
            arriving = f64::midpoint(arriving, grant.arriving);
        }
        // TCP that the air holds back leaves its limit unused, just as if it wanted no more.
        let most = if entry.responsive && (entry.hungry || is_pressed) {
            STEEPEST_RISE * present + RESTART * entry.speed.0
        } else if entry.hungry {
            f64::INFINITY
        } else {
            LIGHT_FLOW_MARGIN * entry.served.0
        };
        let least = context.floor(id.node());
        Some(Self {
            id,
            entry,
            node,
            present,
            claim: Claim {
                weight: context.weight(id.node()) / arriving,
                least,
                most: if entry.responsive {
                    most.max(least)
                } else {
                    most
                },
            },
            last_limit,
            arriving,
            is_pressed,
        })
    }

    /// Its rate over its weight.
    pub fn level(&self) -> f64 {
        self.present / self.claim.weight
    }

    /// The limit under which it will take `share`.
    pub fn grant(&self, share: f64, preset: Preset) -> Grant {
        let limit = if self.entry.responsive {
            // TCP stays under its limit, and the more so the slower and lossier its path is.
            let used = self.last_limit.map_or(1.0, |limit| self.present / limit);
            let is_victim = self.is_pressed && share >= SAME_RATE * self.present;
            // Its limit is not what holds a victim back, so it may as well take all that is left.
            let fill = if is_victim {
                LEAST_FILL
            } else {
                used.clamp(LEAST_FILL, 1.0)
            };
            // One that fills its limit would take all that it is offered at once.
            let most = if self.entry.hungry {
                STEEPEST_RISE * self.claim.most
            } else {
                f64::INFINITY
            };
            (share / fill).min(most).max(DEEPEST_CUT * self.present)
        } else if self.entry.hungry {
            // Collisions can make a link look a hundred times slower than it is at half the load.
            let last = self.last_limit.filter(|_| preset == Preset::Default);
            let most = (STEEPEST_RISE * self.present).max(self.claim.least);
            share.min(most).max(DEEPEST_CUT * last.unwrap_or(0.0))
        } else {
            share
        };
        Grant {
            node: self.node,
            limit: Rate(limit.max(Rate::MIN.0)),
            arriving: self.arriving,
        }
    }
}
