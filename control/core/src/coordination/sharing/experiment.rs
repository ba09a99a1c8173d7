//! Limits as an experiment: a model proposes them, and they stay only while delivery is better.

use std::collections::BTreeSet;

use meshpace_common::Nanos;

use super::{
    demand::{self, Demands, Shares, has_rules},
    plan::{Plan, Refine, Refinement},
    tuning::*,
    window::Window,
};
use crate::units::{FlowName, Utility};

#[derive(Default)]
enum Phase {
    /// No limits, and none are considered.
    #[default]
    Resting,
    /// No limits, and delivery is measured. A plan that was in force waits for the outcome.
    Looking(Option<Box<dyn Refinement>>),
    /// A first plan is being tried. This many others have failed.
    Trying(Plan, u32),
    /// Limits have helped, and are being refined.
    Keeping(Box<dyn Refinement>),
}

/// What the experiment is doing, for the status.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    /// Nobody is short of air.
    Fair,
    /// Limits are being tried for this flow's sake.
    Trying(FlowName),
    /// They raise the fair rate by this factor.
    Helping(f64),
    /// A sender ignores losses, so a queue would stand without them.
    Flood,
    /// They were tried, and changed it by this factor.
    Useless(f64),
}

pub(crate) struct Experiment {
    refine: Refine,
    /// Its own, so that a refinement's draws move no other controller's.
    rng: fastrand::Rng,
    phase: Phase,
    window: Window,
    /// What the flows delivered without limits.
    unlimited: Shares,
    /// When that is to be measured again.
    next_look: Nanos,
    /// Experiments in a row that have failed, and looks in a row that have upheld the limits.
    /// Each doubles the time until the next look.
    failures: u32,
    confirmations: u32,
    /// The starved flows that it has already tried to help. Only a new one cuts a rest short.
    starved: BTreeSet<FlowName>,
    limits: Shares,
    pub finding: Option<Finding>,
}

impl Experiment {
    pub fn new(refine: Refine) -> Self {
        Self {
            refine,
            rng: fastrand::Rng::with_seed(0),
            phase: Phase::Resting,
            window: Window::default(),
            unlimited: Shares::new(),
            next_look: 0,
            failures: 0,
            confirmations: 0,
            starved: BTreeSet::new(),
            limits: Shares::new(),
            finding: None,
        }
    }

    /// Whether it is measuring, and so needs to hear of other exits' flows.
    pub fn is_active(&self) -> bool {
        !matches!(self.phase, Phase::Resting)
    }

    /// Whether it has limits in force.
    pub fn is_limiting(&self) -> bool {
        matches!(self.phase, Phase::Trying(..) | Phase::Keeping(_))
    }

    /// Whether all senders of bulk are to use RTS.
    pub fn wants_rts(&self) -> bool {
        match &self.phase {
            Phase::Trying(plan, _) => plan.rts,
            Phase::Keeping(search) => search.wants_rts(),
            _ => false,
        }
    }

    /// Gives way to another exit's experiment.
    pub fn stand_back(&mut self, now: Nanos) {
        self.finding = None;
        (self.phase, self.next_look) = (Phase::Resting, self.next_look.max(now + STEP));
    }

    /// Takes a tick, and returns the limits. `is_own` tells this exit's flows from other exits'.
    pub fn tick(
        &mut self,
        now: Nanos,
        demands: &Demands,
        utility: Utility,
        is_own: &dyn Fn(&FlowName) -> bool,
    ) -> Shares {
        if !demands.keys().any(is_own) {
            (self.phase, self.finding) = (Phase::Resting, None);
        } else if floods(demands) && !matches!(self.phase, Phase::Keeping(_)) {
            // Each second without a limit leaves a queue that takes many to drain.
            self.phase = Phase::Keeping(match std::mem::take(&mut self.phase) {
                Phase::Looking(Some(search)) => search,
                _ => (self.refine)(Plan::new(FIRST_BUDGET, demands)),
            });
            self.window = Window::new(now);
            self.note_flood(now);
        } else if matches!(self.finding, Some(Finding::Trying(name)) if !demands.contains_key(&name))
        {
            // That proves nothing, so it earns no rest.
            (self.phase, self.finding, self.next_look) = (Phase::Resting, None, now + STEP);
        } else if !self.is_active() {
            self.rest(now, demands);
        } else if let Some(delivered) = self.window.measure(now, demands, &self.limits) {
            self.window = Window::new(now);
            self.phase = match std::mem::take(&mut self.phase) {
                Phase::Trying(plan, failed) => {
                    self.judge_first(now, plan, failed, delivered, demands, utility)
                }
                Phase::Keeping(mut search) => {
                    search.step(delivered, demands, utility, &mut self.rng);
                    self.judge_kept(now, search, demands, utility)
                }
                Phase::Looking(Some(search)) => {
                    (self.unlimited, self.next_look) = (delivered, now + rest(self.confirmations));
                    self.confirmations += 1;
                    self.judge_kept(now, search, demands, utility)
                }
                Phase::Looking(None) => {
                    self.unlimited = delivered;
                    self.propose(now, demands, utility, is_own)
                }
                Phase::Resting => Phase::Resting,
            };
        }
        self.limits = match &self.phase {
            Phase::Trying(plan, _) => plan.limits(demands, utility),
            Phase::Keeping(search) => search.limits(demands, utility),
            _ => Shares::new(),
        };
        self.limits.clone()
    }

    fn rest(&mut self, now: Nanos, demands: &Demands) {
        let starved = demands
            .iter()
            .filter(|(_, demand)| demand.is_starved_at(demand.delivered));
        let starved: BTreeSet<_> = starved.map(|(name, _)| *name).collect();
        if now >= self.next_look {
            self.starved.clear();
        } else if starved.is_subset(&self.starved) {
            return;
        }
        self.starved.extend(starved);
        // Nothing has just changed, so the last tick counts too.
        self.window = Window::new(now.saturating_sub(TICK));
        self.phase = Phase::Looking(None);
    }

    /// Tries limits, if the model promises enough for them.
    fn propose(
        &mut self,
        now: Nanos,
        demands: &Demands,
        utility: Utility,
        is_own: &dyn Fn(&FlowName) -> bool,
    ) -> Phase {
        let airtime = demand::airtime(demands, &self.unlimited);
        let fair = demand::fair_shares(demands, utility, airtime);
        let promised = demand::gain(demands, utility, &self.unlimited, &fair);
        // Rules are followed closely. One flow with twice the weight of another moves the utility by 6%.
        let enough = if has_rules(demands, utility) {
            MARGIN.powf(SMALL_SHARE)
        } else {
            WORTH_TRYING
        };
        let part = |name: &FlowName| self.unlimited[name] / fair[name];
        let neediest = demands.keys().min_by(|a, b| part(a).total_cmp(&part(b)));
        // Each exit speaks for its own flows.
        if let Some(name) = neediest.filter(|name| is_own(name) && promised >= enough) {
            self.finding = Some(Finding::Trying(*name));
            let plan = Plan::new(airtime.max(FIRST_BUDGET), demands);
            // A silent flow tries so seldom that it must find room the first time.
            return if plan.rts && self.unlimited[name] < NOTHING {
                Phase::Trying(plan.making_way(demands, &self.unlimited), 1)
            } else {
                Phase::Trying(plan, 0)
            };
        }
        (self.finding, self.next_look) = (Some(Finding::Fair), now + STEP);
        Phase::Resting
    }

    fn judge_first(
        &mut self,
        now: Nanos,
        plan: Plan,
        failed: u32,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
    ) -> Phase {
        // A flow that shows only now may have been too starved to show before.
        for (name, _) in demands.iter().filter(|(_, demand)| demand.struggles()) {
            self.unlimited.entry(*name).or_insert(0.0);
        }
        let gain = demand::gain(demands, utility, &self.unlimited, &delivered);
        let outcomes = || {
            let limits = self.limits.iter();
            limits.filter_map(|(name, limit)| Some((demands.get(name)?, delivered[name], *limit)))
        };
        let is_starved = outcomes()
            .any(|(demand, rate, limit)| demand.is_starved_at(rate) && rate < limit / 2.0);
        let all_fill = outcomes().all(|(_, rate, limit)| rate >= FILLS * limit);
        let may_retry = failed < RETRIES;
        if may_retry && is_starved && gain < CLEAR_GAIN {
            // A hidden node can jam with a small part of the air.
            Phase::Trying(plan.making_way(demands, &delivered), failed + 1)
        } else if gain >= needed_gain(demands, utility) {
            (self.confirmations, self.finding) = (0, Some(Finding::Helping(gain)));
            // Traffic changes by itself, so a small gain must soon hold against another look.
            self.next_look = now
                + if gain >= CLEAR_GAIN {
                    rest(0)
                } else {
                    STEP / 2
                };
            if has_rules(demands, utility) {
                // Each look breaks the rules for a moment.
                self.next_look = now + LONGEST_REST;
            }
            let mut search = (self.refine)(plan);
            search.step(delivered, demands, utility, &mut self.rng);
            Phase::Keeping(search)
        } else if may_retry && all_fill {
            Phase::Trying(plan.scaled(STRIDE.exp()), failed + 1)
        } else {
            self.give_up(now, gain)
        }
    }

    fn judge_kept(
        &mut self,
        now: Nanos,
        search: Box<dyn Refinement>,
        demands: &Demands,
        utility: Utility,
    ) -> Phase {
        if floods(demands) {
            // Looser limits are tried all the time, which is as near to none as is harmless.
            self.note_flood(now);
            return Phase::Keeping(search);
        }
        if demands.len() == 1 {
            (self.next_look, self.finding) = (now, Some(Finding::Fair));
            return Phase::Resting;
        }
        if demands.keys().eq(self.unlimited.keys()) && demands.keys().eq(search.delivered().keys())
        {
            let gain = demand::gain(demands, utility, &self.unlimited, search.delivered());
            if gain < needed_gain(demands, utility) {
                return self.give_up(now, gain);
            }
            self.finding = Some(Finding::Helping(gain));
            if self.confirmations > 0 {
                self.failures = 0;
            }
        } else {
            // What other flows delivered without limits says nothing about these.
            self.next_look = self.next_look.min(now + REST / 2);
        }
        if now >= self.next_look {
            Phase::Looking(Some(search))
        } else {
            Phase::Keeping(search)
        }
    }

    /// If the flood ends, its limits get some time to be refined before they must prove themselves.
    fn note_flood(&mut self, now: Nanos) {
        (self.next_look, self.finding) = (now + REST / 2, Some(Finding::Flood));
        self.unlimited.clear();
    }

    fn give_up(&mut self, now: Nanos, gain: f64) -> Phase {
        (self.finding, self.next_look) = (Some(Finding::Useless(gain)), now + rest(self.failures));
        self.failures += 1;
        Phase::Resting
    }
}

fn floods(demands: &Demands) -> bool {
    demands.values().any(|demand| demand.floods)
}

/// Limits must beat chance, unless they carry out the operator's rules: then they must only not hurt.
fn needed_gain(demands: &Demands, utility: Utility) -> f64 {
    if has_rules(demands, utility) {
        1.0 / MARGIN
    } else {
        MARGIN
    }
}
