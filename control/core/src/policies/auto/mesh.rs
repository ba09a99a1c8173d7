//! Pieces the surveys together: each flow's hops, and which hops each radio shares the air with.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::maps::{Direction, FlowId};

use super::messages::{Line, Radio, Survey};
use crate::{mesh::Directory, units::Rate};

/// No route is followed further, so a loop ends.
const MAX_HOPS: usize = 16;

/// How much the airtime of a radio one to four hops away counts.
const NEARNESS: [f64; 4] = [1.0, 1.0, 0.8, 0.6];

/// One sender of a flow.
pub(super) struct Hop<'a> {
    pub sender: Radio,
    pub receiver: Radio,
    pub link: Rate,
    /// What the sender says of it, unless the hop is only inferred from the routes.
    pub line: Option<&'a Line>,
}

pub(super) struct Mesh<'a> {
    pub paths: BTreeMap<FlowId, Vec<Hop<'a>>>,
    neighbours: BTreeMap<Radio, BTreeSet<Radio>>,
}

impl<'a> Mesh<'a> {
    pub fn new(directory: &Directory, surveys: &BTreeMap<Radio, &'a Survey>) -> Self {
        let mut mesh = Self {
            paths: BTreeMap::new(),
            neighbours: BTreeMap::new(),
        };
        for (&sender, survey) in surveys {
            for neighbour in &survey.neighbours {
                mesh.neighbours
                    .entry(sender)
                    .or_default()
                    .insert(*neighbour);
                mesh.neighbours
                    .entry(*neighbour)
                    .or_default()
                    .insert(sender);
            }
            for line in &survey.lines {
                let direction = if line.direction == Direction::Down {
                    Direction::Down
                } else {
                    Direction::Up
                };
                if let Some(flow) = directory.flow_of(line.node, direction) {
                    mesh.paths.entry(flow).or_default().push(Hop {
                        sender,
                        receiver: line.next_hop,
                        link: line.link,
                        line: Some(line),
                    });
                }
            }
        }
        for (radio, survey) in surveys {
            for direction in [Direction::Up, Direction::Down] {
                let flow = survey
                    .node
                    .and_then(|node| directory.flow_of(node, direction));
                if let Some(hops) = flow.and_then(|flow| mesh.paths.get_mut(&flow)) {
                    infer_hops(hops, *radio, direction, surveys);
                }
            }
        }
        mesh
    }

    /// For each flow, the airtime per bit that it takes around `radio`.
    ///
    /// A radio defers to, or collides with, senders that it cannot decode and so
    /// cannot list. Distance in the peer graph stands in for that range.
    pub fn costs_around(&self, radio: Radio) -> Vec<f64> {
        let mut nearness = BTreeMap::from([(radio, 1.0)]);
        let mut rim = vec![radio];
        for weight in NEARNESS {
            let next: BTreeSet<Radio> = rim
                .iter()
                .filter_map(|radio| self.neighbours.get(radio))
                .flatten()
                .copied()
                .collect();
            rim = next
                .into_iter()
                .filter(|radio| !nearness.contains_key(radio))
                .collect();
            nearness.extend(rim.iter().map(|radio| (*radio, weight)));
        }
        let near = |radio: Radio| nearness.get(&radio).copied().unwrap_or(0.0);
        let cost = |hop: &Hop<'_>| near(hop.sender).max(near(hop.receiver)) / hop.link.0;
        self.paths
            .values()
            .map(|hops| hops.iter().map(cost).sum())
            .collect()
    }
}

/// Adds the hops between `node` and the gateway whose senders have not reported
/// the flow. Their surveys are the first thing that overload drowns.
fn infer_hops(
    hops: &mut Vec<Hop<'_>>,
    mut node: Radio,
    direction: Direction,
    surveys: &BTreeMap<Radio, &Survey>,
) {
    if hops
        .iter()
        .filter_map(|hop| hop.line)
        .any(|line| line.entry && line.direction == Direction::Across)
    {
        return;
    }
    for _ in 0..MAX_HOPS {
        let Some((parent, link)) = surveys.get(&node).and_then(|survey| survey.uplink) else {
            return;
        };
        let (sender, receiver) = if direction == Direction::Up {
            (node, parent)
        } else {
            (parent, node)
        };
        if !hops
            .iter()
            .any(|hop| hop.sender == sender || hop.receiver == receiver)
        {
            hops.push(Hop {
                sender,
                receiver,
                link,
                line: None,
            });
        }
        node = parent;
    }
}

/// The hop where a flow enters the air or, if that node runs no meshpace, the first that does.
pub(super) fn first_hop<'a, 'b>(hops: &'b [Hop<'a>]) -> Option<&'b Hop<'a>> {
    let unfed = |hop: &&Hop<'_>| !hops.iter().any(|other| other.receiver == hop.sender);
    hops.iter()
        .find(|hop| hop.line.is_some_and(|line| line.entry))
        .or_else(|| hops.iter().find(unfed))
        .or(hops.first())
}

/// What the sender of that hop says of the flow.
pub(super) fn entry_line<'a>(hops: &[Hop<'a>]) -> Option<&'a Line> {
    first_hop(hops)?.line
}
