//! Collects each block's tallies and echoes, and works out its figures.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use meshpace_common::{MILLISECOND, Nanos, SECOND};
use serde::{Deserialize, Serialize};

use super::{
    schedule::Schedule,
    tally::{Line, Tally},
};
use crate::{
    mesh::Directory,
    units::{FlowName, Mac},
};

/// A flow in trouble is starved below this part of the best flow's rate, or below this rate.
const STARVED: (f64, f64) = (0.1, 50e3);

/// Starts a trial, or keeps it going for 3 s more.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct TrialRequest {
    /// Random, and the same throughout one trial.
    pub id: u64,
    /// Its length, 1 to 240.
    pub minutes: u32,
    /// The probes that were answered or given up since the last request.
    pub echoes: Vec<Echo>,
    /// End it now.
    pub stop: bool,
}

/// One probe of the delay. It must travel as users' packets do, not as a control message.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Echo {
    /// One of [`TrialReport::targets`](super::TrialReport::targets).
    pub to: IpAddr,
    /// When it was sent, on the agent's clock.
    pub sent_at: Nanos,
    /// How long the answer took, if one came within [`Self::PATIENCE`].
    pub round_trip: Option<Nanos>,
}

impl Echo {
    /// The time between two probes to one node.
    pub const GAP: Nanos = 250 * MILLISECOND;
    /// A probe that is lost counts as this slow.
    pub const PATIENCE: Nanos = 2 * SECOND;
}

#[derive(Clone, Copy, Default)]
struct Seen {
    /// By the leader's own counters.
    passed: f64,
    /// By those of the node where it ends.
    arrived: Option<f64>,
    offered: f64,
    timed_out: bool,
}

#[derive(Default)]
struct Block {
    is_complete: bool,
    flows: BTreeMap<FlowName, Seen>,
    /// Round trips in microseconds.
    echoes: BTreeMap<IpAddr, Vec<u32>>,
}

/// One block's figures.
#[derive(Clone, Copy)]
pub(super) struct Figures {
    pub delay_ms: Option<f64>,
    pub rate_bps: f64,
    pub starved_flows: f64,
}

#[derive(Default)]
pub(super) struct Leader {
    pub targets: Vec<IpAddr>,
    /// The nodes that have sent a tally.
    pub followers: BTreeSet<Mac>,
    answering: BTreeSet<IpAddr>,
    blocks: BTreeMap<usize, Block>,
}

impl Leader {
    pub fn new(targets: Vec<IpAddr>) -> Self {
        Self {
            targets,
            ..Self::default()
        }
    }

    pub fn take_echoes(&mut self, schedule: &Schedule, echoes: &[Echo]) {
        for echo in echoes.iter().filter(|echo| self.targets.contains(&echo.to)) {
            self.answering.extend(echo.round_trip.map(|_| echo.to));
            if let Some(block) = schedule.measured_at(echo.sent_at) {
                let time = echo.round_trip.unwrap_or(Nanos::MAX).min(Echo::PATIENCE);
                let times = self.blocks.entry(block).or_default().echoes.entry(echo.to);
                times.or_default().push((time / 1000).max(1) as u32);
            }
        }
    }

    pub fn take_own(&mut self, tally: Tally) {
        let block = self.blocks.entry(tally.block).or_default();
        block.is_complete = true;
        for line in &tally.lines {
            block.take(line.flow, line).passed = line.carried.0;
        }
    }

    pub fn take_tally(&mut self, directory: &Directory, from: Mac, tally: Tally) {
        self.followers.insert(from);
        let block = self.blocks.entry(tally.block).or_default();
        for line in &tally.lines {
            // Nodes may know one flow by different addresses.
            if let Some(name) = directory
                .flow(line.flow)
                .and_then(|flow| directory.name(flow))
            {
                block.take(name, line);
            }
        }
    }

    /// The figures of each pair that is complete: off, then on.
    pub fn pairs(&self, schedule: &Schedule) -> Vec<[Figures; 2]> {
        let complete = |block| self.blocks.get(&block).filter(|block| block.is_complete);
        let pair = |pair| {
            let off = schedule.off_block(pair);
            let (off, on) = (complete(off)?, complete(off ^ 1)?);
            Some([self.figures(off, on), self.figures(on, off)])
        };
        (0..schedule.pairs.into()).filter_map(pair).collect()
    }

    fn figures(&self, block: &Block, partner: &Block) -> Figures {
        // Both blocks of a pair must count a flow at the same place.
        let rate = |(name, seen): (&FlowName, &Seen)| {
            let is_paired = partner
                .flows
                .get(name)
                .is_some_and(|other| other.arrived.is_some());
            seen.arrived.filter(|_| is_paired).unwrap_or(seen.passed)
        };
        let rates = || block.flows.iter().map(rate);
        let little = (STARVED.0 * rates().fold(0.0, f64::max)).max(STARVED.1);
        let is_starved = |(seen, rate): &(&Seen, f64)| {
            *rate < little && (seen.timed_out || seen.offered > (2.0 * rate).max(STARVED.1))
        };
        let median_ms = |target| {
            let mut times = block.echoes.get(target)?.clone();
            times.sort_unstable();
            Some(f64::from(times[times.len() / 2]) / 1e3)
        };
        let total: Option<f64> = self.answering.iter().map(median_ms).sum();
        Figures {
            delay_ms: total
                .filter(|total| *total > 0.0)
                .map(|total| total / self.answering.len() as f64),
            rate_bps: rates().sum(),
            starved_flows: block.flows.values().zip(rates()).filter(is_starved).count() as f64,
        }
    }
}

impl Block {
    /// Tallies are repeated, so taking one twice changes nothing.
    fn take(&mut self, name: FlowName, line: &Line) -> &mut Seen {
        let seen = self.flows.entry(name).or_default();
        seen.timed_out |= line.timed_out;
        seen.offered = seen.offered.max(line.offered.0);
        if line.ends_here {
            seen.arrived = Some(seen.arrived.unwrap_or(0.0).max(line.carried.0));
        }
        seen
    }
}
