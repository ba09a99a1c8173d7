//! The gateway: it runs the search and sends one allocation a round.

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos, SECOND,
    maps::{Direction, FlowId},
};

use super::{roster::Roster, sender::Sender};
use crate::{
    controller::{Context, Controller, Rates},
    coordination::{Expiring, grants},
    description::Description,
    policies::ee::{
        adaptive::AdaptiveSearch,
        messages::{Allocation, Report},
        paper::PaperSearch,
        search::Search,
    },
    protocol::{Destination, Section},
    sensing::meter::Reading,
    settings::{Common, Preset},
    units::{FlowName, Mac, Rate},
};

/// A member that missed a broadcast gets its own copy, with the radio's retries, for this long.
const COPY_FOR: Nanos = 3 * SECOND;

pub(super) struct Gateway {
    search: Box<dyn Search>,
    roster: Roster,
    /// Enforces the downstream limits, which need no message.
    sender: Sender,
    round: Option<u16>,
    rounds_left: u64,
    next_round: Nanos,
    rates: Rates,
    /// `rates` by the names that the status uses.
    named_rates: Vec<(FlowName, Rate)>,
    upstream_at_start: BTreeMap<FlowId, Reading>,
    needs_copy: Expiring<Mac, ()>,
}

impl Gateway {
    pub fn new(settings: &Common) -> Self {
        Self {
            search: match settings.preset {
                Preset::Default => Box::new(AdaptiveSearch::new(settings.objective)),
                Preset::Paper => Box::new(PaperSearch::new(settings.objective)),
            },
            roster: Roster::default(),
            sender: Sender::downstream(),
            round: None,
            rounds_left: 0,
            next_round: 0,
            rates: BTreeMap::new(),
            named_rates: Vec::new(),
            upstream_at_start: BTreeMap::new(),
            needs_copy: Expiring::default(),
        }
    }

    fn start_round(&mut self, context: &mut Context<'_>) {
        let length = context.settings.slot;
        self.next_round = context.now + length;
        // The paper's slots outlast a limit's lease, so their allocation is repeated.
        self.rounds_left = self.rounds_left.saturating_sub(1);
        if self.rounds_left == 0 {
            self.rounds_left = if context.settings.preset == Preset::Paper {
                PaperSearch::SLOT.div_ceil(length)
            } else {
                1
            };
            self.rates = self.roster.next_allocation(context, self.search.as_mut());
        }
        // A restarted gateway must not seem to repeat old rounds.
        let round = self
            .round
            .map_or_else(|| context.rng.u16(..), |round| round.wrapping_add(1));
        self.round = Some(round);

        let directory = context.directory;
        self.named_rates = grants::named(directory, &self.rates);
        let rates = self.named_rates.iter();
        let upstream = rates.filter(|(flow, _)| flow.direction == Direction::Up);
        let rates = upstream.map(|(flow, rate)| (flow.node, *rate)).collect();
        let section = Allocation {
            round,
            length,
            rates,
        }
        .encode();
        self.needs_copy.expire(context.now);
        for (mac, ()) in self.needs_copy.iter() {
            context.send(Destination::Peer(*mac), section.clone());
        }
        context.send(Destination::Neighbours, section);

        self.upstream_at_start = directory
            .flows(Direction::Up)
            .map(|flow| (flow, context.read(flow)))
            .collect();
        let downstream = self
            .rates
            .iter()
            .filter(|(flow, _)| flow.direction() == Direction::Down);
        self.sender.begin(
            context,
            round,
            length,
            downstream.map(|(flow, rate)| (*flow, *rate)).collect(),
        );
    }
}

impl Controller for Gateway {
    fn next_wake(&self) -> Nanos {
        let next_tick = self.sender.next_tick;
        next_tick.unwrap_or(Nanos::MAX).min(self.next_round)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        if context.now >= self.next_round {
            self.start_round(context);
        } else if let Some(report) = self.sender.tick(context) {
            self.roster.record(context, None, &report, |_| None);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let Some(report) = Report::decode(section) else {
            return;
        };
        if Some(report.round) != self.round {
            self.needs_copy.renew(from, context.now + COPY_FOR);
            return;
        }
        // Read now, so that it covers the same time as the member's own count.
        let delivered =
            |flow: FlowId| Some(context.read(flow).since(self.upstream_at_start.get(&flow)?));
        self.roster.record(context, Some(from), &report, delivered);
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        status.activity.push(match self.roster.competitors() {
            0 => "the air has room, so nothing is allocated".into(),
            1 => format!("{}, for 1 busy flow", self.search.activity()),
            busy => format!("{}, for {busy} busy flows", self.search.activity()),
        });
        grants::describe(&self.named_rates, status);
    }
}
