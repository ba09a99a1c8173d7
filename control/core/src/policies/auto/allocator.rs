//! One round's decision: from the surveys to each flow's rate.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::{Nanos, SECOND, maps::FlowId};

use super::{
    budget::Budget,
    mesh::{Hop, Mesh, entry_line, first_hop},
    messages::{Radio, Survey},
    solver::{Bound, Claim, solve},
    strain::Strains,
};
use crate::{
    controller::{Context, Rates},
    units::Rate,
};

/// A bound that has held nothing back for this long is forgotten.
const BUDGET_TIMEOUT: Nanos = 30 * SECOND;
/// A light flow gets a limit only once it uses this much of its share.
const WORTH_LIMITING: f64 = 0.3;
/// And keeps it this long after that, as it may only have been throttled.
const LIMIT_MEMORY: Nanos = 4 * SECOND;
/// A flow that sends this many times its rate has not been given it.
const UNHEEDED: f64 = 3.0;

#[derive(Default)]
pub(super) struct Allocator {
    budgets: BTreeMap<Radio, Budget>,
    /// The last round's limits.
    granted: Rates,
    limited_until: BTreeMap<FlowId, Nanos>,
    strains: Strains,
    /// Where each sender sent each flow in the last round.
    next_hops: BTreeMap<(FlowId, Radio), Radio>,
}

impl Allocator {
    /// Each enforcing radio's limits for the next round.
    pub fn allocate(
        &mut self,
        context: &Context<'_>,
        surveys: &BTreeMap<Radio, &Survey>,
    ) -> BTreeMap<Radio, Rates> {
        let now = context.now;
        let mesh = Mesh::new(context.directory, surveys);
        self.follow_routes(&mesh);
        self.strains.take(now, surveys);
        let claims: Vec<Claim> = mesh
            .paths
            .iter()
            .map(|(flow, hops)| self.claim(context, *flow, hops))
            .collect();
        let mut bounds = self.learn_bounds(now, surveys, &mesh, &claims);
        let shares = solve(context.settings.objective, &claims, &mut bounds);
        self.budgets
            .values_mut()
            .zip(&bounds)
            .for_each(|(budget, bound)| budget.price = bound.price);

        let mut grants: BTreeMap<Radio, Rates> = BTreeMap::new();
        self.granted.clear();
        self.limited_until.retain(|_, until| now < *until);
        for (((flow, hops), claim), share) in mesh.paths.iter().zip(&claims).zip(shares) {
            if claim.demand >= WORTH_LIMITING * share {
                self.limited_until.insert(*flow, now + LIMIT_MEMORY);
            }
            if let Some(hop) = first_hop(hops)
                .filter(|_| share.is_finite() && self.limited_until.contains_key(flow))
            {
                grants
                    .entry(hop.sender)
                    .or_default()
                    .insert(*flow, Rate(share));
                self.granted.insert(*flow, Rate(share));
            }
        }
        grants
    }

    /// A link fails for seconds before a route leaves it. What its ends learned then is void.
    fn follow_routes(&mut self, mesh: &Mesh<'_>) {
        let before = std::mem::take(&mut self.next_hops);
        for (flow, hops) in &mesh.paths {
            for hop in hops.iter().filter(|hop| hop.line.is_some()) {
                self.next_hops.insert((*flow, hop.sender), hop.receiver);
                let old = before.get(&(*flow, hop.sender));
                if let Some(&old) = old.filter(|old| **old != hop.receiver) {
                    for radio in [hop.sender, old] {
                        self.strains.forgive(radio);
                        self.budgets.entry(radio).and_modify(Budget::forgive);
                    }
                }
            }
        }
    }

    /// Tells each budget how the last round went. Returns their bounds, in their order.
    fn learn_bounds(
        &mut self,
        now: Nanos,
        surveys: &BTreeMap<Radio, &Survey>,
        mesh: &Mesh<'_>,
        claims: &[Claim],
    ) -> Vec<Bound> {
        // Infinite for a flow that ran free.
        let limit = |(flow, hops): (&FlowId, &Vec<Hop<'_>>)| {
            let sent = entry_line(hops).map_or(0.0, |line| line.sent.0);
            let heeded = self
                .granted
                .get(flow)
                .filter(|rate| sent < UNHEEDED * rate.0);
            heeded.map_or(f64::INFINITY, |rate| rate.0)
        };
        let limits: Vec<f64> = mesh.paths.iter().map(limit).collect();
        self.budgets
            .retain(|_, budget| now < budget.tested_at + BUDGET_TIMEOUT);
        let hungry = surveys
            .iter()
            .filter(|(_, survey)| survey.lines.iter().any(|line| line.hungry))
            .map(|(radio, _)| radio);
        let radios: BTreeSet<Radio> = self
            .budgets
            .keys()
            .chain(self.strains.surveys.keys())
            .chain(hungry)
            .copied()
            .collect();
        let learn = |radio: Radio| {
            let mut bound = Bound {
                costs: mesh.costs_around(radio),
                available: 0.0,
                price: 0.0,
            };
            let load = Some(bound.load(claims, &limits)).filter(|load| load.is_finite());
            let budget = self
                .budgets
                .entry(radio)
                .or_insert_with(|| Budget::new(now, load));
            // A queue that an unlimited flow made says nothing about the bound.
            if let Some(load) = load {
                let (mut paths, mut slowest) = (Vec::new(), f64::INFINITY);
                for ((hops, limit), cost) in mesh.paths.values().zip(&limits).zip(&bound.costs) {
                    if *cost > 0.0 {
                        paths.push(&hops[..]);
                        slowest = slowest.min(*limit);
                    }
                }
                let strain = self.strains.around(radio, &paths);
                budget.update(now, load, Rate(slowest), strain);
            }
            (bound.available, bound.price) = (budget.available(), budget.price);
            bound
        };
        radios.into_iter().map(learn).collect()
    }

    fn claim(&self, context: &Context<'_>, flow: FlowId, hops: &[Hop<'_>]) -> Claim {
        let rule = context.rule(flow.node());
        let first = entry_line(hops);
        // TCP that waits or is lost at a relay shows no hunger where it enters.
        let squeezed = |hop: &Hop<'_>| {
            self.strains.stalls(hop)
                || (self.strains.surveys.contains_key(&hop.sender)
                    && first.is_some_and(|line| line.sent.0 > 0.0))
                || (!self.granted.contains_key(&flow) && hop.line.is_some_and(|line| line.hungry))
        };
        let ceiling = rule
            .and_then(|rule| rule.max_rate)
            .map_or(f64::INFINITY, |rate| rate.0);
        Claim {
            weight: context.weight(flow.node()),
            floor: context.floor(flow.node()),
            demand: first
                .filter(|line| !line.hungry && !hops.iter().any(squeezed))
                .map_or(ceiling, |line| line.sent.0),
        }
    }
}
