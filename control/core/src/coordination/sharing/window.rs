//! Measures what each flow delivers under one set of limits.

use std::collections::BTreeMap;

use meshpace_common::Nanos;

use super::{
    demand::{Demand, Demands, Shares},
    tuning::*,
};
use crate::units::{FlowName, seconds};

#[derive(Default)]
pub(super) struct Window {
    began_at: Nanos,
    /// Each flow's sum of rates, and their count.
    sums: BTreeMap<FlowName, (f64, f64)>,
}

impl Window {
    pub fn new(now: Nanos) -> Self {
        Self {
            began_at: now,
            sums: BTreeMap::new(),
        }
    }

    /// Takes a tick. Returns the mean rates once they can be believed, or will get no better.
    pub fn measure(&mut self, now: Nanos, demands: &Demands, limits: &Shares) -> Option<Shares> {
        let is_overdue = now >= self.began_at + LONGEST_STEP;
        // A flow that beats its limit has not been given it yet, or drains an old queue.
        let is_ahead = |(name, demand): (&FlowName, &Demand)| {
            let beats = |rate: &f64| demand.delivered > FLOOD * rate;
            beats(&STARVED) && limits.get(name).is_some_and(beats)
        };
        if demands.iter().any(is_ahead) && now + STEP / 2 < self.began_at + LONGEST_STEP {
            self.sums.clear();
            return None;
        }
        if !self.sums.keys().eq(demands.keys()) {
            self.sums.retain(|name, _| demands.contains_key(name));
        }
        for (name, demand) in demands {
            // The first tick still shows the old limits.
            if demand.measured_from >= self.began_at + TICK / 2 {
                let (sum, count) = self.sums.entry(*name).or_default();
                (*sum, *count) = (*sum + demand.delivered, *count + 1.0);
            }
        }
        let is_telling = |name| {
            // Without limits a silent flow stays silent, so there is nothing to wait for.
            let needed = if limits.is_empty() { 0.0 } else { TELLING_BITS };
            self.sums
                .get(name)
                .is_some_and(|(sum, _)| sum * seconds(TICK) >= needed)
        };
        let is_due = now + TICK / 2 >= self.began_at + STEP && demands.keys().all(is_telling);
        let mean = |name: &FlowName| match self.sums.get(name) {
            Some((sum, count)) => sum / count,
            None => demands[name].delivered,
        };
        (is_due || is_overdue).then(|| demands.keys().map(|name| (*name, mean(name))).collect())
    }
}
