//! A node in range of the gateway: it obeys allocations and reports back.

use meshpace_common::{Nanos, SECOND, maps::Direction};

use super::{
    messages::{ALLOCATION_LIFETIME, Allocation},
    sender::Sender,
};
use crate::{
    controller::{Context, Controller},
    description::Description,
    protocol::{Destination, Section},
    units::Mac,
};

/// A member with nothing to send reports this seldom, to spare the air.
const IDLE_REPORT_GAP: Nanos = 10 * SECOND;
/// How many reports tell the gateway that the traffic has stopped.
const FAREWELL_REPORTS: u8 = 3;

struct Leader {
    mac: Mac,
    round: u16,
    heard_at: Nanos,
}

pub(super) struct Member {
    sender: Sender,
    leader: Option<Leader>,
    reported_at: Nanos,
    empty_reports: u8,
}

impl Default for Member {
    fn default() -> Self {
        Self {
            sender: Sender::new(Direction::Up),
            leader: None,
            reported_at: 0,
            empty_reports: 0,
        }
    }
}

impl Member {
    fn leader(&self, now: Nanos) -> Option<&Leader> {
        self.leader
            .as_ref()
            .filter(|leader| now < leader.heard_at + ALLOCATION_LIFETIME)
    }
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.sender.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (Some(report), Some(leader)) = (self.sender.tick(context), &self.leader) else {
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
            context
                .outbox
                .push((Destination::Peer(leader.mac), report.encode()));
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let Some(Allocation {
            round,
            length,
            rates,
        }) = Allocation::decode(section)
        else {
            return;
        };
        // One gateway at a time, and never a copy of a round that has begun or passed.
        let stale = |leader: &Leader| leader.mac != from || leader.round.wrapping_sub(round) < 64;
        if self.leader(context.now).is_some_and(stale) {
            return;
        }
        self.leader = Some(Leader {
            mac: from,
            round,
            heard_at: context.now,
        });
        let flows = rates.iter().filter_map(|(node, rate)| {
            Some((context.directory.flow_of(*node, Direction::Up)?, *rate))
        });
        self.sender.begin(context, round, length, flows.collect());
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        status.activity.push(match self.leader(now) {
            Some(leader) => format!("following the gateway {}", leader.mac),
            None => "no gateway is heard, so nothing is allocated".into(),
        });
    }
}
