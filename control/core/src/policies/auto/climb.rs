//! Looks for better limits near those that have proved themselves, one change at a time.

use crate::{
    coordination::sharing::{
        Plan, Refinement,
        demand::{self, Demands, Shares},
        tuning::*,
    },
    units::{FlowName, Utility},
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    Loosen,
    Tighten,
    SwitchRts,
    /// Only this flow is given more: it may not be the one that jams.
    Release(FlowName),
}

struct Climb {
    /// The best plan so far, and what it delivers.
    best: Plan,
    delivered: Shares,
    /// The change that is being tried on it. `None` while the plan itself is measured again.
    trying: Option<Change>,
    /// The changes that are still to be tried in this round, the next one last.
    untried: Vec<Change>,
    /// The logarithm of a change's factor.
    stride: f64,
    /// The flow that was released last.
    released: Option<FlowName>,
    rounds: u32,
}

pub(super) fn start(best: Plan) -> Box<dyn Refinement> {
    Box::new(Climb {
        best,
        delivered: Shares::new(),
        trying: None,
        untried: Vec::new(),
        stride: STRIDE,
        released: None,
        rounds: 0,
    })
}

impl Refinement for Climb {
    fn limits(&self, demands: &Demands, utility: Utility) -> Shares {
        self.plan().limits(demands, utility)
    }

    fn wants_rts(&self) -> bool {
        self.plan().rts
    }

    fn delivered(&self) -> &Shares {
        &self.delivered
    }

    fn step(
        &mut self,
        delivered: Shares,
        demands: &Demands,
        utility: Utility,
        _: &mut fastrand::Rng,
    ) {
        let is_comparable = delivered.keys().eq(self.delivered.keys());
        if self.trying.is_none() || !is_comparable {
            // With other flows there is nothing to compare, so what was measured is the new start.
            self.best = self.plan();
            // A plan wins partly by luck, which measuring it again takes back.
            let mean = |(name, new): (&FlowName, &f64)| match self.delivered.get(name) {
                Some(old) if is_comparable => (*name, (old + new) / 2.0),
                _ => (*name, *new),
            };
            self.delivered = delivered.iter().map(mean).collect();
            self.stride = if is_comparable {
                (self.stride / 2.0).max(LEAST_STRIDE)
            } else {
                STRIDE
            };
            self.begin_round(demands, utility);
        } else if self.is_better(&delivered, demands, utility) {
            (self.best, self.delivered) = (self.plan(), delivered);
            let change = self.trying;
            self.begin_round(demands, utility);
            // Once some flow is left short, the best limits are not much looser.
            let is_near = change == Some(Change::Loosen)
                && self
                    .untried
                    .iter()
                    .chain(&self.trying)
                    .any(|next| *next == Change::Tighten);
            self.stride =
                (self.stride * if is_near { 0.5 } else { 1.5 }).clamp(LEAST_STRIDE, STRIDE);
            if let Some(change @ (Change::Loosen | Change::Tighten)) = change {
                // The way back is known to be worse.
                self.untried.extend(self.trying);
                self.untried.retain(|other| {
                    *other == change || !matches!(other, Change::Loosen | Change::Tighten)
                });
                self.trying = self.untried.pop();
            }
        } else {
            self.trying = self.untried.pop();
        }
    }
}

impl Climb {
    /// The plan to enforce.
    fn plan(&self) -> Plan {
        let (mut plan, factor) = (self.best.clone(), self.stride.exp());
        match self.trying {
            Some(Change::Loosen) => plan.budget *= factor,
            Some(Change::Tighten) => {
                plan.budget = (plan.budget / factor).max(SMALL_SHARE * SMALL_SHARE)
            }
            // One flow moves the utility less than all do, so it takes a longer stride.
            Some(Change::Release(name)) => {
                *plan.factors.entry(name).or_insert(1.0) *= STRIDE.exp() * factor
            }
            Some(Change::SwitchRts) => plan.rts = !plan.rts,
            None => {}
        }
        plan
    }

    fn is_better(&self, delivered: &Shares, demands: &Demands, utility: Utility) -> bool {
        let limits = self.plan().limits(demands, utility);
        let all_fill = delivered
            .iter()
            .all(|(name, rate)| *rate >= FILLS * limits[name]);
        let needed = match self.trying {
            // These are seldom tried, so one that wins by luck stays for long.
            Some(Change::Release(_) | Change::SwitchRts) => MARGIN,
            // Past the point where all get their share, luck would carry the limits away.
            Some(Change::Loosen) if !all_fill => MARGIN.sqrt(),
            _ => 1.0,
        };
        // A jammed flow can stay at nothing until the jammer has been cut several times.
        let is_jammed = |(name, rate): (&FlowName, &f64)| {
            demands[name].floods && *rate < limits[name] * SMALL_SHARE * SMALL_SHARE
        };
        (self.trying == Some(Change::Tighten)
            && self.best.budget > SMALL_SHARE
            && delivered.iter().any(is_jammed))
            || demand::gain(demands, utility, &self.delivered, delivered) > needed
    }

    fn begin_round(&mut self, demands: &Demands, utility: Utility) {
        self.best.simplify(demands);
        let limits = self.best.limits(demands, utility);
        let fills = |name: &&FlowName| {
            self.delivered
                .get(name)
                .is_some_and(|rate| *rate >= FILLS * limits[*name])
        };
        let held: Vec<FlowName> = limits.keys().filter(fills).copied().collect();
        let next = held
            .iter()
            .find(|name| Some(**name) > self.released)
            .or(held.first());
        self.released = next.copied();
        let release = next
            .filter(|_| held.len() > 1 && !demand::has_rules(demands, utility))
            .map(|name| Change::Release(*name));
        let may_collide = self.best.rts || demands.values().any(|demand| demand.is_jammed);
        self.rounds += 1;
        let switch = (may_collide && self.rounds.is_power_of_two() && self.rounds > 1)
            .then_some(Change::SwitchRts);
        self.untried = release.into_iter().chain(switch).collect();
        self.untried.extend_from_slice(match held.len() {
            0 => &[Change::Tighten],
            // Nobody is short of air, so less of it can help nobody.
            all if all == limits.len() => &[Change::Loosen],
            _ if limits
                .iter()
                .all(|(name, limit)| self.delivered[name] > limit / 2.0)
                && 2 * held.len() > limits.len() =>
            {
                &[Change::Tighten, Change::Loosen]
            }
            _ => &[Change::Loosen, Change::Tighten],
        });
        self.trying = self.untried.pop();
    }
}
