//! Pieces the surveys together: each flow's hops, and which hops each radio shares the air with.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::maps::FlowId;

use super::messages::{Line, Radio, Survey};
use crate::{directory::Directory, radio_watch::t};

/// One sender of a flow.
pub(super) struct Hop<'a> {
    pub sender: Radio,
    pub line: &'a Line,
}

pub(super) struct Mesh<'a> {
    pub paths: BTreeMap<FlowId, Vec<Hop<'a>>>,
    neighbours: BTreeMap<Radio, BTreeSet<Radio>>,
}

impl<'a> Mesh<'a> {
    pub fn new(directory: &Directory, surveys: impl Iterator<Item = (Radio, &'a Survey)>) -> Self {
        let mut mesh = Self {
            paths: BTreeMap::new(),
            neighbours: BTreeMap::new(),
        };
        for (sender, survey) in surveys {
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
                if let Some(flow) = directory.flow_of(line.node, line.direction) {
                    mesh.paths
                        .entry(flow)
                        .or_default()
                        .push(Hop { sender, line });
                }
            }
        }
        mesh
    }

    /// For each flow, the airtime per bit that it takes around `radio`.
    ///
    /// A radio defers to, or collides with, senders that it cannot decode and so
    /// cannot list. Two hops of the peer graph stand in for that range.
    pub fn costs_around(&self, radio: Radio) -> Vec<f64> {
        let widen = |radios: &BTreeSet<Radio>| {
            let next = radios
                .iter()
                .filter_map(|radio| self.neighbours.get(radio))
                .flatten();
            radios.iter().chain(next).copied().collect()
        };
        let one: BTreeSet<Radio> = widen(&BTreeSet::from([radio]));
        let two: BTreeSet<Radio> = widen(&one);
        let three: BTreeSet<Radio> = widen(&two);
        let weight = |r: Radio| {
            if one.contains(&r) {
                1.0
            } else if two.contains(&r) {
                t("W2", 1.0)
            } else if three.contains(&r) {
                t("W3", 0.5)
            } else {
                0.0
            }
        };
        let near = |hop: &Hop<'_>| {
            weight(hop.sender).max(t("WR", 0.0) * weight(hop.line.next_hop))
                * if hop.sender == radio {
                    t("W0", 1.0)
                } else {
                    1.0
                }
        };
        self.paths
            .values()
            .map(|hops| hops.iter().map(|hop| near(hop) / hop.line.link.0).sum())
            .collect()
    }
}

/// The hop where a flow enters the air or, if that node runs no meshpace, the first that does.
pub(super) fn first_hop<'a, 'b>(hops: &'b [Hop<'a>]) -> Option<&'b Hop<'a>> {
    let unfed = |hop: &&Hop<'_>| !hops.iter().any(|other| other.line.next_hop == hop.sender);
    hops.iter()
        .find(|hop| hop.line.entry)
        .or_else(|| hops.iter().find(unfed))
        .or(hops.first())
}
