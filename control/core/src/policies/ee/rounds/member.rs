//! A node in range of the gateway: it obeys allocations and reports back.

use meshpace_common::{Nanos, SECOND, maps::Direction};

use super::sender::Sender;
use crate::{
    controller::{Context, Controller},
    coordination::Discovery,
    description::Description,
    policies::ee::messages::{ALLOCATION_LIFETIME, Allocation},
    protocol::{Destination, Section},
    units::Mac,
};

/// A member with nothing to send reports this seldom, to spare the air.
const IDLE_REPORT_GAP: Nanos = 10 * SECOND;
/// How many reports tell the gateway that the traffic has stopped.
const FAREWELL_REPORTS: u8 = 3;

#[derive(Default)]
pub(super) struct Member {
    sender: Sender,
    gateway: Discovery,
    reported_at: Nanos,
    empty_reports: u8,
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.sender.next_tick.unwrap_or(Nanos::MAX)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let gateway = self.gateway.within(context.now, ALLOCATION_LIFETIME);
        let Some((report, gateway)) = self.sender.tick(context).zip(gateway) else {
            return;
        };
        self.empty_reports = if report.flows.is_empty() {
            self.empty_reports.saturating_add(1)
        } else {
            0
        };
        if self.empty_reports <= FAREWELL_REPORTS
            || context.now >= self.reported_at + IDLE_REPORT_GAP
        {
            self.reported_at = context.now;
            context.send(Destination::Peer(gateway), report.encode());
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let Some(allocation) = Allocation::decode(section) else {
            return;
        };
        // One gateway at a time, and never a copy of a round that has begun or passed.
        let (now, round) = (context.now, allocation.round);
        let stale = |gateway| gateway != from || self.sender.round.wrapping_sub(round) < 64;
        if self
            .gateway
            .within(now, ALLOCATION_LIFETIME)
            .is_some_and(stale)
        {
            return;
        }
        self.gateway.follow(now, from);
        let flows = allocation.rates.iter().filter_map(|(node, rate)| {
            Some((context.directory.flow_of(*node, Direction::Up)?, *rate))
        });
        self.sender
            .begin(context, round, allocation.length, flows.collect());
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        let gateway = self.gateway.within(now, ALLOCATION_LIFETIME);
        status.activity.push(match gateway {
            Some(gateway) => format!("following the gateway {gateway}"),
            None => "no gateway is heard, so nothing is allocated".into(),
        });
    }
}
