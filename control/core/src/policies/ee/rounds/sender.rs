//! Enforces an allocation on the flows that this node sends, and measures the outcome.

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId},
};

use crate::{
    controller::{Context, Rates},
    coordination::grants::Lease,
    platform::Station,
    policies::ee::messages::{ALLOCATION_LIFETIME, FlowReport, Report},
    sensing::{
        meter::{Reading, Usage},
        radio_queue::RadioQueue,
    },
    settings::Preset,
    units::Rate,
};

/// The radio is looked at this many times in a round. The last look but one makes the report.
const TICKS_PER_ROUND: u32 = 5;

/// A radio that gives up on more of its frames than this says so.
const LOSSY: f64 = 0.02;

#[derive(Default)]
pub(super) struct Sender {
    downstream: bool,
    pub round: u16,
    lease: Lease,
    tick_length: Nanos,
    ticks: u32,
    pub next_tick: Option<Nanos>,
    start: BTreeMap<FlowId, Reading>,
    radio: RadioQueue,
    /// The radio held an old backlog at some point of this round.
    swamped: bool,
    /// The part of the allocation that is let through.
    throttle: f64,
    /// The same for each tick so far, summed.
    throttle_sum: f64,
}

impl Sender {
    /// For the gateway. A member's, the default, sends upstream.
    pub fn downstream() -> Self {
        Self {
            downstream: true,
            ..Self::default()
        }
    }

    pub fn begin(&mut self, context: &mut Context<'_>, round: u16, length: Nanos, rates: Rates) {
        self.round = round;
        self.lease.until = context.now + ALLOCATION_LIFETIME;
        // Jitter keeps the members' reports from colliding.
        let tick = length / Nanos::from(TICKS_PER_ROUND);
        self.tick_length = tick + context.rng.u64(..=tick / 8);
        self.look_at_radio(context);
        self.lease.rates = rates;
        self.restart(context);
        self.enforce(context);
    }

    /// Returns a report when one is due. Reports go on while allocations are
    /// lost, which is how the gateway learns of the loss.
    pub fn tick(&mut self, context: &mut Context<'_>) -> Option<Report> {
        if self.lease.expire(context.now) {
            self.next_tick = None;
            return None;
        }
        self.next_tick = Some(context.now + self.tick_length);
        self.ticks += 1;
        self.throttle_sum += self.throttle;
        self.look_at_radio(context);
        let report = (self.ticks == TICKS_PER_ROUND - 1).then(|| self.report(context));
        if self.ticks == TICKS_PER_ROUND {
            self.restart(context);
        }
        self.enforce(context);
        report
    }

    fn restart(&mut self, context: &Context<'_>) {
        (self.ticks, self.throttle_sum, self.swamped) = (0, 0.0, self.radio.is_swamped());
        self.next_tick = Some(context.now + self.tick_length);
        let flows = context.directory.flows(if self.downstream {
            Direction::Down
        } else {
            Direction::Up
        });
        self.start = flows.map(|flow| (flow, context.read(flow))).collect();
    }

    fn look_at_radio(&mut self, context: &mut Context<'_>) {
        self.radio
            .look(context.now, context.platform, context.links);
        self.swamped |= self.radio.is_swamped();
        self.throttle = match context.settings.preset {
            Preset::Default => self
                .radio
                .throttle(Nanos::from(TICKS_PER_ROUND) * self.tick_length),
            Preset::Paper => 1.0,
        };
    }

    fn enforce(&self, context: &mut Context<'_>) {
        context
            .limits
            .allocate(&self.lease.rates, self.throttle, self.lease.until);
    }

    fn usages<'a>(
        &'a self,
        context: &'a Context<'_>,
    ) -> impl Iterator<Item = (FlowId, Usage)> + 'a {
        let usages = self
            .start
            .iter()
            .map(|(flow, start)| (*flow, context.read(*flow).since(start)));
        usages.filter(|(_, usage)| {
            usage.released_bytes + usage.sent_bytes + usage.dropped_packets > 0
        })
    }

    fn report(&mut self, context: &mut Context<'_>) -> Report {
        let usages: Vec<_> = self.usages(context).collect();
        let failures = if usages.is_empty() {
            0.0
        } else {
            context.links.refresh(context.now, context.platform);
            self.radio.failures(context.links)
        };
        let mean_throttle = self.throttle_sum / f64::from(self.ticks);
        let flows = usages.iter().filter_map(|(flow, usage)| {
            let next_hop = context.directory.next_hop(*flow);
            let station = next_hop
                .and_then(|mac| context.links.by_peer.get(&mac))
                .map(|link| &link.station);
            let allowed = self
                .lease
                .rates
                .get(flow)
                .map(|rate| rate.0 * mean_throttle);
            Some(FlowReport {
                node: context.directory.node(flow.node())?.name,
                sent: usage.released(),
                link: station.and_then(Station::solo_rate).unwrap_or_default(),
                held_back: allowed.is_some_and(|allowed| usage.fills(Rate(allowed))),
                tiny_packets: usage.has_tiny_packets(),
            })
        });
        Report {
            round: self.round,
            congested: self.radio.is_saturated(),
            lossy: failures > LOSSY,
            swamped: self.swamped,
            sees_radio: self.radio.has_status(),
            flows: flows.collect(),
        }
    }
}
