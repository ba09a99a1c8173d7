//! Tells busy flows, which the search shares the air among, from light ones.
//!
//! The paper takes every source to be busy, so one with little to send would fail
//! its feasibility test for ever. Here a light flow stays out of the search, under
//! a limit as high as a busy flow's share, and joins when it runs into that.

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos, SECOND,
    maps::{Direction, FlowId},
};

use crate::{
    controller::{Context, Rates},
    policies::ee::{
        messages::Report,
        search::{Competitor, Search},
    },
    sensing::meter::Usage,
    units::{Mac, Rate},
};

/// A flow that no report mentions for this long is forgotten.
const FORGET_AFTER: Nanos = 3 * SECOND;
/// TCP needs a few slots to grow into a raised limit.
const SLACK_SLOTS: u8 = 4;
/// A flow that uses less of its limit than this is not just ramping up.
const BARELY_USED: f64 = 0.2;
/// The longest that the search waits for a radio's old backlog to drain.
const DRAIN_SLOTS: u8 = 10;
/// Frames that a radio gave up on count as this much loss. They stall TCP long before more shows.
const GIVEN_UP_LOSS: f64 = 0.02;
const PACKET_BYTES: f64 = 1500.0;

/// What the reports of one slot say of a flow.
#[derive(Clone, Copy, Default)]
struct Tally {
    reports: u32,
    delivered_sum: f64,
    held_back: bool,
    tiny_packets: bool,
    congested: bool,
    /// The share of what it sent that did not arrive, beyond what chance explains.
    loss: f64,
}

struct Entry {
    /// The member that reports it, or `None` for the gateway itself.
    reporter: Option<Mac>,
    seen_at: Nanos,
    tally: Tally,
    /// Loss that lower rates did not cure.
    usual_loss: f64,
    slack_slots: u8,
    busy: bool,
    /// Its weight, bounds, latest measurements and limit.
    competitor: Competitor,
}

#[derive(Default)]
pub(super) struct Roster {
    entries: BTreeMap<FlowId, Entry>,
    /// The flows that the search knows, in its order.
    searched: Vec<FlowId>,
    /// A sender was busy with an old backlog in this slot.
    swamped: bool,
    /// How often in a row the allocation was repeated, as its slot proved nothing.
    repeats: u8,
}

impl Roster {
    pub fn competitors(&self) -> usize {
        self.searched.len()
    }

    /// Takes a sender's report. `delivered` gives what the gateway received of a flow.
    pub fn record(
        &mut self,
        context: &Context<'_>,
        reporter: Option<Mac>,
        report: &Report,
        delivered: impl Fn(FlowId) -> Option<Usage>,
    ) {
        let direction = if reporter.is_some() {
            Direction::Up
        } else {
            Direction::Down
        };
        self.swamped |= report.swamped && !report.flows.is_empty();
        // A flow that its reporter leaves out sent nothing.
        for entry in self
            .entries
            .values_mut()
            .filter(|entry| entry.reporter == reporter)
        {
            entry.tally = Tally {
                reports: entry.tally.reports + 1,
                delivered_sum: entry.tally.delivered_sum,
                ..Tally::default()
            };
        }
        for line in &report.flows {
            let Some(flow) = context.directory.flow_of(line.node, direction) else {
                continue;
            };
            let entry = self
                .entries
                .entry(flow)
                .or_insert_with(|| Entry::new(reporter));
            if entry.reporter != reporter {
                // Two neighbours carry it, or its route moved. The first keeps it while it has news.
                if context.now < entry.seen_at + 2 * context.settings.slot {
                    continue;
                }
                (entry.reporter, entry.tally) = (
                    reporter,
                    Tally {
                        reports: 1,
                        ..Tally::default()
                    },
                );
            }
            entry.seen_at = context.now;
            entry.competitor.link = (line.link.0 > 0.0).then_some(line.link.0);
            let usage = delivered(flow);
            let tally = &mut entry.tally;
            tally.delivered_sum += usage.map_or(line.sent, |usage| usage.received()).0;
            (tally.held_back, tally.tiny_packets, tally.congested) =
                (line.held_back, line.tiny_packets, report.congested);
            if let Some(usage) = usage {
                // Packets in flight at either end of the round look like loss.
                let (chance, packets) = if report.sees_radio {
                    (0.1, 4.0)
                } else {
                    (0.03, 2.0)
                };
                let arrived = usage.received_bytes as f64 + packets * PACKET_BYTES;
                tally.loss =
                    (1.0 - chance - arrived / line.sent.bytes_in(usage.span).max(1.0)).max(0.0);
            }
            if report.lossy {
                tally.loss = tally.loss.max(GIVEN_UP_LOSS);
            }
        }
    }

    /// Ends a slot, and gives the limits for the next.
    pub fn next_allocation(&mut self, context: &mut Context<'_>, search: &mut dyn Search) -> Rates {
        self.entries.retain(|flow, entry| {
            context.now < entry.seen_at + FORGET_AFTER
                && context.directory.node(flow.node()).is_some()
        });
        let unheard = self
            .entries
            .values()
            .any(|entry| entry.busy && entry.tally.reports == 0);
        let feasible = !self.entries.values().any(Entry::suffers);
        // A flow that swamps its radio before it is in the search must join first.
        let newcomer = self
            .entries
            .values()
            .any(|entry| !entry.busy && entry.is_squeezed());
        let draining = std::mem::take(&mut self.swamped) && !newcomer && !self.searched.is_empty();
        let repeat =
            (draining && self.repeats < DRAIN_SLOTS) || (unheard && feasible && self.repeats == 0);
        self.repeats = if repeat { self.repeats + 1 } else { 0 };
        if !repeat {
            for (flow, entry) in &mut self.entries {
                entry.end_slot(context, *flow);
            }
            self.search(context, search, feasible);
        }
        for entry in self.entries.values_mut() {
            entry.tally = Tally::default();
        }
        let limited = self.entries.iter().filter(|_| !self.searched.is_empty());
        limited
            .map(|(flow, entry)| (*flow, Rate(entry.competitor.limit)))
            .collect()
    }

    fn search(&mut self, context: &mut Context<'_>, search: &mut dyn Search, feasible: bool) {
        let busy = || self.entries.iter().filter(|(_, entry)| entry.busy);
        let flows: Vec<_> = busy().map(|(flow, _)| *flow).collect();
        let mut competitors: Vec<_> = busy().map(|(_, entry)| entry.competitor.clone()).collect();
        if flows.is_empty() {
            self.entries
                .values_mut()
                .for_each(|entry| entry.competitor.limit = f64::INFINITY);
        } else if flows == self.searched {
            search.step(&mut competitors, feasible, context.rng);
        } else {
            search.restart(&mut competitors, feasible);
        }
        self.searched = flows;
        if competitors.is_empty() {
            return;
        }

        // A light flow may have what the utility would give it beside the best-placed busy flow.
        let exponent = 1.0 / context.settings.objective.alpha.max(0.05);
        let rivals = competitors.clone();
        let share = |flow: &Competitor| {
            let beside = |rival: &Competitor| {
                let speed = flow
                    .link
                    .zip(rival.link)
                    .map_or(1.0, |(own, other)| own / other);
                rival.limit * (speed * flow.weight / rival.weight).powf(exponent)
            };
            let leader = rivals.iter().max_by(|a, b| {
                (a.limit / a.link.unwrap_or(1.0) / a.weight)
                    .total_cmp(&(b.limit / b.link.unwrap_or(1.0) / b.weight))
            });
            leader
                .map_or(f64::INFINITY, beside)
                .min(flow.link.unwrap_or(Rate::MAX.0))
                .max(flow.floor)
        };
        let mut searched = competitors.into_iter();
        for entry in self.entries.values_mut() {
            let flow = &mut entry.competitor;
            match entry.busy.then(|| searched.next()).flatten() {
                Some(result) => *flow = result,
                None => flow.limit = share(flow),
            }
        }
    }
}

impl Entry {
    fn new(reporter: Option<Mac>) -> Self {
        Self {
            reporter,
            seen_at: 0,
            tally: Tally {
                reports: 1,
                ..Tally::default()
            },
            usual_loss: 0.0,
            slack_slots: 0,
            busy: false,
            competitor: Competitor::default(),
        }
    }

    /// Whether the air failed to carry what it was let send.
    fn suffers(&self) -> bool {
        self.tally.congested || self.tally.loss > self.usual_loss
    }

    fn is_barely_used(&self) -> bool {
        let allowed = self.competitor.limit * f64::from(self.tally.reports);
        allowed.is_finite() && self.tally.delivered_sum < BARELY_USED * allowed
    }

    /// Whether it would send more if the air let it.
    fn is_squeezed(&self) -> bool {
        self.suffers() && !self.tally.tiny_packets && (self.busy || !self.is_barely_used())
    }

    fn end_slot(&mut self, context: &Context<'_>, id: FlowId) {
        let (tally, squeezed, barely_used) =
            (self.tally, self.is_squeezed(), self.is_barely_used());
        let flow = &mut self.competitor;
        (flow.weight, flow.floor) = (context.weight(id.node()), context.floor(id.node()));
        if tally.reports == 0 {
            flow.held_back = false;
            return;
        }
        flow.delivered = tally.delivered_sum / f64::from(tally.reports);
        flow.held_back = tally.held_back;
        // Steady loss on a bad link is learned in a few slots, so it cannot drive the rates to zero.
        self.usual_loss += 0.25
            * (if tally.congested {
                0.0
            } else {
                1.5 * tally.loss
            } - self.usual_loss);

        if tally.held_back || squeezed {
            (self.busy, self.slack_slots) = (true, 0);
        } else {
            self.slack_slots = self.slack_slots.saturating_add(1);
            self.busy &= self.slack_slots < SLACK_SLOTS && !barely_used;
        }
    }
}
