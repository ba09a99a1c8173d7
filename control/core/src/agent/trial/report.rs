//! How far a trial has come, and what it has found.

use std::net::IpAddr;

use meshpace_common::{Nanos, SECOND};
use serde::{Deserialize, Serialize};

use super::{
    leader::{Figures, Leader},
    schedule::Schedule,
    statistics::{Change, Figure},
};

/// The last tallies and echoes have this long to come in.
const GRACE: Nanos = 3 * SECOND;
/// Below this rate, in bit/s, a mesh has nothing to improve.
const LEAST_TRAFFIC: f64 = 100e3;

/// The answer to a [`TrialRequest`](super::TrialRequest).
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct TrialReport {
    /// Whether it has run to its end.
    pub finished: bool,
    /// Seconds since it began.
    pub elapsed_s: u64,
    /// Seconds that it takes.
    pub length_s: u64,
    /// Whether meshpace is off at present.
    pub is_off: bool,
    /// The nodes whose delay is probed.
    pub targets: Vec<IpAddr>,
    /// The nodes that are known to have switched, this one included.
    pub nodes: usize,
    /// The pairs of blocks that are complete.
    pub pairs: usize,
    /// Each target's median round trip, averaged over the targets.
    pub delay_ms: Change,
    /// The data that all flows delivered together, in IP bits.
    pub rate_bps: Change,
    /// The flows that tried to send and got next to nothing.
    pub starved_flows: Change,
}

impl TrialReport {
    pub(super) fn new(leader: &Leader, schedule: &Schedule, now: Nanos) -> Self {
        let pairs = leader.pairs(schedule);
        let judge = |figure, value: fn(&Figures) -> Option<f64>| {
            let values = pairs
                .iter()
                .filter_map(|[off, on]| Some([value(off)?, value(on)?]));
            Change::of(figure, &values.collect::<Vec<_>>())
        };
        let mut changes = [
            judge(Figure::Delay, |block| block.delay_ms),
            judge(Figure::Rate, |block| Some(block.rate_bps)),
            judge(Figure::StarvedFlows, |block| Some(block.starved_flows)),
        ];
        let [delay, rate, _] = &mut changes;
        if delay.off.is_none() && rate.off.is_some() {
            *delay = Change::default()
                .cannot_tell("no node answered the probes: let the nodes answer ping");
        }
        if rate
            .off
            .zip(rate.on)
            .is_some_and(|(off, on)| off.max(on) < LEAST_TRAFFIC)
        {
            let reason = "there was too little traffic: try again when the mesh is busy";
            changes = changes.map(|change| change.cannot_tell(reason));
        }
        let [delay_ms, rate_bps, starved_flows] = changes;
        Self {
            finished: schedule.elapsed(now) >= schedule.length() + GRACE,
            elapsed_s: schedule.elapsed(now).min(schedule.length()) / SECOND,
            length_s: schedule.length() / SECOND,
            is_off: schedule.is_off(now),
            targets: leader.targets.clone(),
            nodes: 1 + leader.followers.len(),
            pairs: pairs.len(),
            delay_ms,
            rate_bps,
            starved_flows,
        }
    }
}
