//! Limits as an experiment: a model proposes them, and they stay only while delivery is better.

use meshpace_common::Nanos;

use super::{
    climb::{Climb, Plan},
    demand::{self, Demands, Shares},
    tuning::*,
    window::Window,
};
use crate::units::{FlowName, Rate, Utility};

#[derive(Default)]
enum Phase {
    /// No limits, and none are considered.
    #[default]
    Resting,
    /// No limits, and delivery is measured. A plan that was in force waits for the outcome.
    Looking(Option<Climb>),
    /// A first plan is on trial. This many others have failed.
    Trying(Plan, u32),
    /// Limits have helped, and are being refined.
    Keeping(Climb),
}

/// What the experiment is doing, for the status.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finding {
    /// Nobody is short of air.
    Fair,
    /// Limits are on trial for this flow's sake.
    Trying(FlowName),
    /// They raise the fair rate by this factor.
    Helping(f64),
    /// A sender ignores losses, so a queue would stand without them.
    Flood,
    /// They were tried, and changed it by this factor.
    Useless(f64),
}

#[derive(Default)]
pub(super) struct Experiment {
    phase: Phase,
    window: Window,
    /// What the flows delivered without limits.
    unlimited: Shares,
    /// When that is to be measured again.
    next_look: Nanos,
    /// How often in a row the answer has been the same. Each time doubles the wait.
    repeats: u32,
    /// The flows that were starved at the last look. Only a new one cuts a rest short.
    starved: Vec<FlowName>,
    limits: Shares,
    pub finding: Option<Finding>,
}

impl Experiment {
    /// Whether it is measuring, and so needs to hear of other exits' flows.
    pub fn is_active(&self) -> bool {
        !matches!(self.phase, Phase::Resting)
    }

    pub fn is_limiting(&self) -> bool {
        matches!(self.phase, Phase::Trying(..) | Phase::Keeping(_))
    }

    /// Gives way to another exit's experiment.
    pub fn stand_back(&mut self, now: Nanos) {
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
        let is_newly_starved = |(name, demand): (&FlowName, &demand::Demand)| {
            demand.is_starved_at(demand.delivered) && !self.starved.contains(name)
        };
        if !demands.keys().any(is_own) {
            (self.phase, self.finding) = (Phase::Resting, None);
        } else if floods(demands) && !matches!(self.phase, Phase::Keeping(_)) {
            // Each second without a limit leaves a queue that takes many to drain.
            self.phase = Phase::Keeping(Climb::unmeasured(Plan::new(FIRST_BUDGET)));
            (self.window, self.finding) = (Window::new(now), Some(Finding::Flood));
        } else if !self.is_active() {
            if now >= self.next_look || demands.iter().any(is_newly_starved) {
                (self.phase, self.window) =
                    (Phase::Looking(None), Window::new(now.saturating_sub(TICK)));
            }
        } else if let Some(delivered) = self.window.measure(now, demands, &self.limits) {
            self.window = Window::new(now);
            self.phase = match std::mem::take(&mut self.phase) {
                Phase::Trying(plan, failed) => {
                    self.judge_trial(now, plan, failed, delivered, demands, utility)
                }
                Phase::Keeping(mut climb) => {
                    climb.step(delivered, demands, utility);
                    self.judge_kept(now, climb, demands, utility)
                }
                Phase::Looking(kept) => {
                    self.conclude_look(now, kept, delivered, demands, utility, is_own)
                }
                Phase::Resting => Phase::Resting,
            };
        }
        self.limits = match &self.phase {
            Phase::Trying(plan, _) => plan.limits(demands, utility),
            Phase::Keeping(climb) => climb.plan().limits(demands, utility),
            _ => Shares::new(),
        };
        self.limits.clone()
    }

    fn conclude_look(
        &mut self,
        now: Nanos,
        kept: Option<Climb>,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
        is_own: &dyn Fn(&FlowName) -> bool,
    ) -> Phase {
        let starved = demands
            .iter()
            .filter(|(name, demand)| demand.is_starved_at(delivered[*name]));
        self.starved = starved.map(|(name, _)| *name).collect();
        self.unlimited = delivered;
        if let Some(climb) = kept {
            self.wait_longer(now);
            return self.judge_kept(now, climb, demands, utility);
        }
        let airtime = demand::airtime(demands, &self.unlimited);
        let fair = demand::fair_shares(demands, utility, airtime);
        let promised = demand::gain(demands, utility, &self.unlimited, &fair);
        let part = |name: &FlowName| self.unlimited[name] / fair[name];
        let neediest = demands.keys().min_by(|a, b| part(a).total_cmp(&part(b)));
        // Each exit speaks for its own flows.
        match neediest.filter(|name| is_own(name)) {
            Some(name)
                if promised
                    >= if has_rules(demands, utility) {
                        1.0 + (MARGIN - 1.0) / 5.0
                    } else {
                        WORTH_TRYING
                    } =>
            {
                self.finding = Some(Finding::Trying(*name));
                Phase::Trying(Plan::new(airtime.max(FIRST_BUDGET)), 0)
            }
            _ => {
                self.finding = Some(Finding::Fair);
                self.next_look = now + STEP;
                Phase::Resting
            }
        }
    }

    fn judge_trial(
        &mut self,
        now: Nanos,
        plan: Plan,
        failed: u32,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
    ) -> Phase {
        // A flow that shows only now may have been too starved to show before.
        for name in demands
            .iter()
            .filter(|(_, demand)| demand.is_jammed)
            .map(|(name, _)| name)
        {
            self.unlimited.entry(*name).or_insert(0.0);
        }
        let gain = demand::gain(demands, utility, &self.unlimited, &delivered);
        let is_starved = |(name, demand): (&FlowName, &demand::Demand)| {
            demand.is_starved_at(delivered[name])
                && self
                    .limits
                    .get(name)
                    .is_some_and(|limit| delivered[name] < limit / 2.0)
        };
        let all_fill = self.limits.iter().all(|(name, limit)| {
            delivered
                .get(name)
                .is_none_or(|rate| *rate >= FILLS * limit)
        });
        if failed < DEEP_CUTS && demands.iter().any(is_starved) && gain < 2.0 {
            // A hidden node can jam with a small part of the air.
            Phase::Trying(Plan::new(plan.budget / 2.0), failed + 1)
        } else if gain >= needed_gain(demands, utility) {
            (self.repeats, self.finding) = (0, Some(Finding::Helping(gain)));
            // Traffic changes by itself, so a small gain must also hold against a later look.
            self.next_look = now
                + if gain < CLEAR_GAIN && !has_rules(demands, utility) {
                    STEP / 2
                } else {
                    rest(0)
                };
            Phase::Keeping(Climb::new(plan, delivered, demands, utility))
        } else if failed < 3 && all_fill {
            Phase::Trying(Plan::new(plan.budget * STRIDE.exp()), failed + 1)
        } else {
            self.give_up(now, gain)
        }
    }

    fn judge_kept(
        &mut self,
        now: Nanos,
        climb: Climb,
        demands: &Demands,
        utility: Utility,
    ) -> Phase {
        if floods(demands) {
            // Looser limits are tried all the time, which is as near to none as is harmless.
            (self.next_look, self.finding) = (now, Some(Finding::Flood));
            self.unlimited.clear();
            return Phase::Keeping(climb);
        }
        if !demands.keys().eq(self.unlimited.keys()) || !demands.keys().eq(climb.delivered.keys()) {
            // What other flows delivered without limits says nothing about these.
            self.next_look = self.next_look.min(now + REST / 2);
            if demands.len() == 1 {
                (self.next_look, self.finding) = (now, Some(Finding::Fair));
                return Phase::Resting;
            }
        } else {
            let gain = demand::gain(demands, utility, &self.unlimited, &climb.delivered);
            if gain < needed_gain(demands, utility) {
                self.repeats = 0;
                return self.give_up(now, gain);
            }
            self.finding = Some(Finding::Helping(gain));
        }
        if now >= self.next_look {
            Phase::Looking(Some(climb))
        } else {
            Phase::Keeping(climb)
        }
    }

    fn give_up(&mut self, now: Nanos, gain: f64) -> Phase {
        self.finding = Some(Finding::Useless(gain));
        self.wait_longer(now);
        Phase::Resting
    }

    fn wait_longer(&mut self, now: Nanos) {
        self.next_look = now + rest(self.repeats);
        self.repeats += 1;
    }
}

fn floods(demands: &Demands) -> bool {
    demands.values().any(|demand| demand.floods)
}

/// Whether the operator has said how the air is to be shared.
fn has_rules(demands: &Demands, utility: Utility) -> bool {
    let ruled = |demand: &demand::Demand| demand.weight != 1.0 || demand.floor > Rate::MIN.0;
    utility != Utility::PROPORTIONAL || demands.values().any(ruled)
}

/// Limits must beat chance, unless they carry out the operator's rules: then they must only not hurt.
fn needed_gain(demands: &Demands, utility: Utility) -> f64 {
    if has_rules(demands, utility) {
        1.0 / MARGIN
    } else {
        MARGIN
    }
}
