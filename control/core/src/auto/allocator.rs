//! One round's decision: from the surveys to each flow's rate.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::{Nanos, SECOND, maps::FlowId};

use super::{
    budget::{Budget, Strain},
    mesh::{Hop, Mesh, first_hop},
    messages::{Radio, Survey},
    solver::{Bound, Claim, solve},
};
use crate::{Rate, controller::Context};

/// A bound that has held nothing back for this long is forgotten.
const BUDGET_TIMEOUT: Nanos = 30 * SECOND;
/// A light flow gets a limit only once it uses this much of its share.
const WORTH_LIMITING: f64 = 0.3;
/// A radio that gives up on this share of its frames stalls TCP.
const STALLING_FAILURES: f64 = 0.1;
/// A stalled connection waits seconds between tries, and must not seem to have left.
const STALL_MEMORY: Nanos = 4 * SECOND;

// How much each sign of strain counts as loss, where a lost frame of a responsive flow counts 1.
/// A lost frame of a flood costs that frame, not a window.
const FLOOD_HARM: f64 = 0.2;
/// What a radio could not send took no air from others.
const DEFICIT_HARM: f64 = 0.5;
/// For each second of backlog, and at most. A relay's CoDel hides overload behind a short
/// queue, so even a short one must count for more than the loss that budgets aim at.
const BACKLOG_HARM: f64 = 2.0;
const MAX_BACKLOG_HARM: f64 = 0.12;
/// A stalled connection loses most of its rate.
const STALL_HARM: f64 = 0.7;

pub(super) type Rates = BTreeMap<FlowId, Rate>;

#[derive(Default)]
pub(super) struct Allocator {
    budgets: BTreeMap<Radio, Budget>,
    /// The last round's limits.
    granted: Rates,
    stalling_until: BTreeMap<Radio, Nanos>,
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
        let mut strained = surveys.clone();
        strained.retain(|_, survey| {
            survey.is_strained() && survey.rounds > 0 && !survey.lines.is_empty()
        });
        let stalling = strained
            .iter()
            .filter(|(_, survey)| survey.failures >= STALLING_FAILURES);
        self.stalling_until
            .extend(stalling.map(|(radio, _)| (*radio, now + STALL_MEMORY)));
        self.stalling_until.retain(|_, until| now < *until);
        self.budgets
            .retain(|_, budget| now < budget.tested_at + BUDGET_TIMEOUT);

        let claims: Vec<Claim> = mesh
            .paths
            .iter()
            .map(|(flow, hops)| self.claim(context, *flow, hops, &strained))
            .collect();
        // Infinite for a flow that ran free.
        let before: Vec<f64> = mesh
            .paths
            .keys()
            .map(|flow| self.granted.get(flow).map_or(f64::INFINITY, |rate| rate.0))
            .collect();
        let hungry = surveys
            .iter()
            .filter(|(_, survey)| survey.lines.iter().any(|line| line.hungry))
            .map(|(radio, _)| radio);
        let radios: BTreeSet<Radio> = self
            .budgets
            .keys()
            .chain(strained.keys())
            .chain(hungry)
            .copied()
            .collect();
        let mut bounds = Vec::new();
        for radio in radios {
            let mut bound = Bound {
                costs: mesh.costs_around(radio),
                available: 0.0,
                price: 0.0,
            };
            let load = Some(bound.load(&claims, &before)).filter(|load| load.is_finite());
            let strain = self.strain(radio, &mesh, &bound, strained.get(&radio).copied());
            let budget = self
                .budgets
                .entry(radio)
                .or_insert_with(|| Budget::new(now, load));
            // A queue that an unlimited flow made says nothing about the bound.
            if let Some(load) = load {
                budget.update(now, load, strain);
            }
            (bound.available, bound.price) = (budget.available(), budget.price);
            bounds.push(bound);
        }
        let shares = solve(context.settings.objective(), &claims, &mut bounds);
        self.budgets
            .values_mut()
            .zip(&bounds)
            .for_each(|(budget, bound)| budget.price = bound.price);
        let mut grants: BTreeMap<Radio, Rates> = BTreeMap::new();
        self.granted.clear();
        for (((flow, hops), claim), share) in mesh.paths.iter().zip(&claims).zip(shares) {
            if let Some(hop) = first_hop(hops)
                .filter(|_| share.is_finite() && claim.demand >= WORTH_LIMITING * share)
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

    fn claim(
        &self,
        context: &Context<'_>,
        flow: FlowId,
        hops: &[Hop<'_>],
        strained: &BTreeMap<Radio, &Survey>,
    ) -> Claim {
        let rule = context.rule(flow.node());
        let first = first_hop(hops).and_then(|hop| hop.line);
        // TCP that waits or is lost at a relay shows no hunger where it enters.
        let squeezed = |hop: &Hop<'_>| {
            self.stalling_until.contains_key(&hop.sender)
                || (strained.contains_key(&hop.sender)
                    && first.is_some_and(|line| line.sent.0 > 0.0))
                || (!self.granted.contains_key(&flow) && hop.line.is_some_and(|line| line.hungry))
        };
        let ceiling = rule
            .and_then(|rule| rule.max_rate)
            .map_or(f64::INFINITY, |rate| rate.0);
        Claim {
            weight: rule.and_then(|rule| rule.weight).unwrap_or(1.0),
            floor: rule.and_then(|rule| rule.min_rate).unwrap_or(Rate::MIN).0,
            demand: first
                .filter(|line| !line.hungry && !hops.iter().any(squeezed))
                .map_or(ceiling, |line| line.sent.0),
        }
    }

    /// What the flows around a radio lose, on average, because it does not cope.
    fn strain(
        &self,
        radio: Radio,
        mesh: &Mesh<'_>,
        bound: &Bound,
        survey: Option<&Survey>,
    ) -> Strain {
        let backlog = survey.map_or(0, |survey| survey.excess) as f64 / SECOND as f64;
        let (deficit, failures) =
            survey.map_or((0.0, 0.0), |survey| (survey.deficit, survey.failures));
        let carried = mesh
            .paths
            .iter()
            .filter(|(_, hops)| hops.iter().any(|hop| hop.sender == radio));
        let losses = carried.map(|(_, hops)| {
            let line = first_hop(hops).and_then(|hop| hop.line);
            let harm = if line.is_some_and(|line| line.floods) {
                FLOOD_HARM
            } else {
                1.0
            };
            let stalled =
                self.stalling_until.contains_key(&radio) && line.is_some_and(|line| line.slack);
            (DEFICIT_HARM * deficit
                + harm * failures
                + (BACKLOG_HARM * backlog).min(MAX_BACKLOG_HARM))
            .max(if stalled { STALL_HARM } else { 0.0 })
        });
        let sharing = bound
            .costs
            .iter()
            .filter(|cost| **cost > 0.0)
            .count()
            .max(1);
        Strain {
            backlog,
            loss: losses.sum::<f64>() / sharing as f64,
        }
    }
}
