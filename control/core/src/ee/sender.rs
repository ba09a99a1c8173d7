//! Enforces an allocation on the flows that this node sends, and measures the outcome.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos,
    maps::{Direction, FlowId, RadioState},
};

use super::{
    ALLOCATION_LIFETIME,
    messages::{FlowReport, Report},
};
use crate::{
    Preset, Rate, Station,
    controller::Context,
    meter::{RadioLoad, Reading, Usage},
    status::LimitSource,
};

/// The radio is looked at this many times in a round. The last look but one makes the report.
const TICKS_PER_ROUND: u32 = 5;
/// A radio that is idle less than this is behind, not just unlucky.
const SATURATED: f64 = 0.97;
/// A standing wait under this is left alone: aggregation needs some.
const TOLERATED_WAIT: Nanos = 10 * MILLISECOND;
/// The deepest cut while the radio's queue drains.
const MIN_THROTTLE: f64 = 0.1;
/// A flow that used this much of its limit wanted more.
const FULL_USE: f64 = 0.9;
/// TCP acknowledgements, with all options, are smaller.
const TINY_PACKET_BYTES: u64 = 128;

pub(super) struct Sender {
    direction: Direction,
    round: u16,
    rates: BTreeMap<FlowId, Rate>,
    expires: Nanos,
    tick_length: Nanos,
    ticks: u32,
    pub next_tick: Nanos,
    start: BTreeMap<FlowId, Reading>,
    radio: RadioState,
    /// Whether transmit status came in the last round that had traffic.
    has_status: bool,
    status_in_round: bool,
    congested: bool,
    /// The part of the allocation that is let through.
    throttle: f64,
    /// The same for each tick so far, summed.
    throttle_sum: f64,
}

impl Sender {
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            round: 0,
            rates: BTreeMap::new(),
            expires: 0,
            tick_length: 0,
            ticks: 0,
            next_tick: Nanos::MAX,
            start: BTreeMap::new(),
            radio: RadioState::default(),
            has_status: true,
            status_in_round: false,
            congested: false,
            throttle: 1.0,
            throttle_sum: 0.0,
        }
    }

    pub fn begin(
        &mut self,
        context: &mut Context<'_>,
        round: u16,
        length: Nanos,
        rates: BTreeMap<FlowId, Rate>,
    ) {
        self.round = round;
        self.expires = context.now + ALLOCATION_LIFETIME;
        // Jitter keeps the members' reports from colliding.
        let tick = length / Nanos::from(TICKS_PER_ROUND);
        self.tick_length = tick + context.rng.u64(..=tick / 8);
        self.watch_radio(context);
        self.rates = rates;
        self.restart(context);
        self.enforce(context);
    }

    /// Returns a report when one is due. Reports go on while allocations are
    /// lost, which is how the gateway learns of the loss.
    pub fn tick(&mut self, context: &mut Context<'_>) -> Option<Report> {
        if context.now >= self.expires {
            self.next_tick = Nanos::MAX;
            return None;
        }
        self.next_tick = context.now + self.tick_length;
        self.ticks += 1;
        self.throttle_sum += self.throttle;
        self.watch_radio(context);
        let report = (self.ticks == TICKS_PER_ROUND - 1).then(|| self.report(context));
        if self.ticks == TICKS_PER_ROUND {
            self.restart(context);
        }
        self.enforce(context);
        report
    }

    fn restart(&mut self, context: &Context<'_>) {
        (self.ticks, self.throttle_sum) = (0, 0.0);
        self.next_tick = context.now + self.tick_length;
        self.start = context
            .directory
            .flows(self.direction)
            .map(|flow| (flow, context.read(flow)))
            .collect();
    }

    /// Cuts the limits so that a standing queue in the radio drains in two ticks.
    fn watch_radio(&mut self, context: &mut Context<'_>) {
        let state = context.platform.radio_state();
        let timed = RadioLoad::between(&self.radio, &state);
        self.radio = state;
        self.status_in_round |= timed.is_some();
        let load = timed
            .or_else(|| (!self.has_status).then(|| self.load_from_backlog(context)))
            .unwrap_or_default();
        let excess = load.wait.saturating_sub(TOLERATED_WAIT.max(load.service));
        self.congested = load.busy >= SATURATED && excess > 0;
        let drains = self.congested && context.settings.preset == Preset::Default;
        self.throttle = if drains {
            (1.0 - excess as f64 / (2 * self.tick_length) as f64).max(MIN_THROTTLE)
        } else {
            1.0
        };
    }

    /// For drivers that return no transmit status to monitors.
    fn load_from_backlog(&self, context: &mut Context<'_>) -> RadioLoad {
        let backlog: u64 = context
            .platform
            .stations()
            .iter()
            .map(|station| u64::from(station.backlog_bytes))
            .sum();
        let bytes_per_ns: f64 = self
            .usages(context)
            .map(|(_, usage)| usage.released().bytes_in(1))
            .sum();
        if backlog == 0 || bytes_per_ns == 0.0 {
            return RadioLoad::default();
        }
        RadioLoad {
            busy: 1.0,
            wait: (backlog as f64 / bytes_per_ns) as Nanos,
            service: (1500.0 / bytes_per_ns) as Nanos,
        }
    }

    fn enforce(&self, context: &mut Context<'_>) {
        context.limits.withdraw_all(LimitSource::Allocation);
        context.limits.withdraw_all(LimitSource::RadioBacklog);
        let source = if self.throttle < 1.0 {
            LimitSource::RadioBacklog
        } else {
            LimitSource::Allocation
        };
        for (flow, rate) in &self.rates {
            context
                .limits
                .request(*flow, source, Rate(rate.0 * self.throttle), self.expires);
        }
    }

    fn usages<'a>(
        &'a self,
        context: &'a Context<'_>,
    ) -> impl Iterator<Item = (FlowId, Usage)> + 'a {
        let usages = self
            .start
            .iter()
            .map(|(flow, start)| (*flow, context.read(*flow).since(start)));
        usages.filter(|(_, usage)| usage.released_bytes + usage.sent_bytes > 0)
    }

    fn report(&mut self, context: &mut Context<'_>) -> Report {
        let usages: Vec<_> = self.usages(context).collect();
        let mut stations = Vec::new();
        if !usages.is_empty() {
            self.has_status = std::mem::take(&mut self.status_in_round);
            stations = context.platform.stations();
        }
        let mean_throttle = self.throttle_sum / f64::from(self.ticks);
        let flows = usages.iter().filter_map(|(flow, usage)| {
            let next_hop = context.directory.next_hop(*flow);
            let station = stations
                .iter()
                .find(|station| Some(station.mac) == next_hop);
            let allowed = self.rates.get(flow).map(|rate| rate.0 * mean_throttle);
            Some(FlowReport {
                node: context.directory.node(flow.node())?.name,
                sent: usage.released(),
                link: station.and_then(Station::solo_rate).unwrap_or_default(),
                held_back: allowed.is_some_and(|allowed| usage.released().0 >= FULL_USE * allowed),
                tiny_packets: usage.sent_bytes < TINY_PACKET_BYTES * usage.sent_packets,
            })
        });
        Report {
            round: self.round,
            congested: self.congested,
            sees_radio: self.has_status,
            flows: flows.collect(),
        }
    }
}
