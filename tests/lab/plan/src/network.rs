//! The constraint matrix H = G·C⁻¹·R of a scenario: contention sets, hop capacities and routes.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_formats::{NodeId, Scenario};

use crate::capacity::Traffic;
use crate::cliques::maximal_cliques;
use crate::moment::Moment;
use crate::solver::Row;
use crate::{ConstraintKind, Error, Hop};

const MAX_CONTENTION_SETS: usize = 20_000;

/// A sender and a receiver.
type Ends = [NodeId; 2];

/// A contention set: hops that cannot be active together.
pub(crate) struct Resource {
    pub kind: ConstraintKind,
    hops: Vec<Ends>,
}

impl Resource {
    pub fn name(&self, scenario: &Scenario) -> String {
        let hop_name = |&[from, to]: &Ends| {
            format!(
                "{} > {}",
                scenario.nodes[from].name, scenario.nodes[to].name
            )
        };
        let hops = self
            .hops
            .iter()
            .map(hop_name)
            .collect::<Vec<_>>()
            .join(", ");
        match self.kind {
            ConstraintKind::Air => format!("the air of {hops}"),
            ConstraintKind::Wire => format!("the wire {hops}"),
        }
    }
}

pub(crate) struct Network {
    pub resources: Vec<Resource>,
    /// The row of H for each resource.
    pub rows: Vec<Row>,
    /// For each flow.
    pub hops: Vec<Vec<Hop>>,
    /// For each flow: a hop on its path carries nothing.
    pub is_cut_off: Vec<bool>,
    pub has_hidden_senders: bool,
}

impl Network {
    pub fn new(scenario: &Scenario, moment: &Moment) -> Result<Self, Error> {
        let hops = measure_hops(scenario, moment)?;
        let is_cut_off: Vec<bool> = hops
            .iter()
            .map(|path| path.iter().any(|hop| hop.capacity_mbps == 0.0))
            .collect();
        // C⁻¹·R: the share of each hop's time that 1 Mbit/s of each flow takes.
        let mut costs: BTreeMap<Ends, Row> = BTreeMap::new();
        for (index, flow) in moment
            .flows
            .iter()
            .enumerate()
            .filter(|&(index, _)| !is_cut_off[index])
        {
            for (ends, hop) in flow.path.windows(2).zip(&hops[index]) {
                costs
                    .entry([ends[0], ends[1]])
                    .or_default()
                    .push((index, 1.0 / hop.capacity_mbps));
            }
        }
        let (wired, wireless): (Vec<Ends>, Vec<Ends>) = costs
            .keys()
            .partition(|&&[from, to]| scenario.wire_between(from, to).is_some());
        let earshot = Earshot::new(scenario, moment);
        let mut resources = contention_sets(&wireless, &earshot)?;
        resources.extend(wired.into_iter().map(|ends| Resource {
            kind: ConstraintKind::Wire,
            hops: vec![ends],
        }));
        let rows = resources.iter().map(|resource| {
            let mut row = BTreeMap::new();
            for &(flow, cost) in resource.hops.iter().flat_map(|ends| &costs[ends]) {
                *row.entry(flow).or_insert(0.0) += cost;
            }
            row.into_iter().collect()
        });
        let is_hidden =
            |a: &Ends, b: &Ends| earshot.reaches(a[0], b[1]) && !earshot.reaches(a[0], b[0]);
        let has_hidden_senders = wireless
            .iter()
            .any(|a| wireless.iter().any(|b| is_hidden(a, b)));
        Ok(Self {
            rows: rows.collect(),
            resources,
            hops,
            is_cut_off,
            has_hidden_senders,
        })
    }
}

fn measure_hops(scenario: &Scenario, moment: &Moment) -> Result<Vec<Vec<Hop>>, Error> {
    let mut measured: BTreeMap<(Ends, Traffic), f64> = BTreeMap::new();
    let mut hop = |ends @ [from, to]: Ends, traffic: Traffic| {
        let capacity_mbps = match (
            measured.get(&(ends, traffic)),
            scenario.wire_between(from, to),
        ) {
            (Some(&known), _) => known,
            (None, Some(wire)) => traffic.over_wire(scenario.wires[wire].mbps),
            (None, None) => traffic.over_air(scenario, moment, ends)?,
        };
        measured.insert((ends, traffic), capacity_mbps);
        Ok(Hop {
            from: scenario.nodes[from].name.clone(),
            to: scenario.nodes[to].name.clone(),
            capacity_mbps,
        })
    };
    let paths = moment.flows.iter().map(|flow| {
        flow.path
            .windows(2)
            .map(|ends| hop([ends[0], ends[1]], Traffic::of(flow)))
            .collect()
    });
    paths.collect()
}

/// Which radios decode or sense each other.
struct Earshot(BTreeSet<(NodeId, NodeId)>);

impl Earshot {
    fn new(scenario: &Scenario, moment: &Moment) -> Self {
        let senses = scenario.senses.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
        Self(moment.links.keys().copied().chain(senses).collect())
    }

    fn reaches(&self, from: NodeId, to: NodeId) -> bool {
        from == to || self.0.contains(&(from, to))
    }
}

/// Both ends of a hop transmit, one data and one acknowledgements, so two hops conflict if any two ends are in earshot.
fn contention_sets(hops: &[Ends], earshot: &Earshot) -> Result<Vec<Resource>, Error> {
    let conflict = |a: &Ends, b: &Ends| {
        a != b
            && a.iter()
                .any(|&end| b.iter().any(|&other| earshot.reaches(end, other)))
    };
    let adjacent: Vec<Vec<bool>> = hops
        .iter()
        .map(|a| hops.iter().map(|b| conflict(a, b)).collect())
        .collect();
    let cliques = maximal_cliques(&adjacent, MAX_CONTENTION_SETS).ok_or_else(|| {
        Error(format!("the mesh has over {MAX_CONTENTION_SETS} sets of conflicting links; plan a part of it, or fewer flows"))
    })?;
    let resource = |clique: Vec<usize>| Resource {
        kind: ConstraintKind::Air,
        hops: clique.into_iter().map(|hop| hops[hop]).collect(),
    };
    Ok(cliques.into_iter().map(resource).collect())
}
