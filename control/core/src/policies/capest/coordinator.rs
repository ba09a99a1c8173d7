//! The gateway's half: it finds the nodes, polls them, and ends each iteration with new limits.

use std::collections::BTreeMap;

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::FlowId};

use super::{
    calls::{Calls, SURVEY_GAP},
    flows::{Grant, Report},
    leader::shared_address,
    messages::{ALARM, Load, PRESENCE, Poll, Survey},
    neighbourhood::{Earshot, allocate},
    status::CapestStatus,
};
use crate::{
    controller::Context,
    coordination::{Expiring, grants},
    description::{Description, LinkFlow, LinkStatus, direction_name},
    protocol::{Destination, Section},
    sensing::links::rows,
    settings::Preset,
    units::{FlowName, Mac, Rate, seconds},
};

const TICK: Nanos = 100 * MILLISECOND;
const SHORTEST: Nanos = SECOND;
const LONGEST: Nanos = 6 * SECOND;
/// §7: an iteration is short while there is much to hand out. It lasts a second
/// after a change of this size, and longer in inverse proportion to a smaller one.
const LARGE_CHANGE: f64 = 0.18;
/// A missing answer is asked for again this often, twice.
const PATIENCE: Nanos = 400 * MILLISECOND;
const FORGET_AFTER: Nanos = 70 * SECOND;
/// A node that misses this many iterations in a row is left out.
const MOST_MISSES: u8 = 3;
const SPARE_IF_SILENT: f64 = -0.05;
/// So many iterations after the flows change may be short. Later ones last at least
/// [`TIME_PER_NODE`] for each node that takes part, which bounds the messages' airtime.
const QUICK_ITERATIONS: u64 = 8;
const TIME_PER_NODE: Nanos = 400 * MILLISECOND;
/// That does not hold while rates move by more than this, as they do after a link has collapsed.
const UNSETTLED: f64 = 0.1;
const LEAST_GAIN: f64 = 0.4;

#[derive(Default)]
struct Node {
    survey: Option<(Survey, Nanos)>,
    load: Load,
    /// It forwards flows, so it takes part in iterations.
    active: bool,
    answered: bool,
    misses: u8,
    /// The part of its spare airtime that is handed out at once, and the last such airtime.
    step: Option<(f64, f64)>,
}

#[derive(Default)]
pub(super) struct Coordinator {
    pub next_tick: Nanos,
    pub leads: bool,
    own: Mac,
    nodes: Expiring<Mac, Node>,
    calls: Calls,
    iteration: u16,
    length: Nanos,
    due: Nanos,
    reminders: u64,
    grants: BTreeMap<FlowId, Grant>,
    /// The same limits, for the status.
    named: Vec<(FlowName, Rate)>,
    allocations: u64,
    quick_until: u64,
    /// Each flow's recent change in ln rate. Noise cancels out in it.
    trends: BTreeMap<FlowId, f64>,
}

impl Coordinator {
    /// A gateway that does not lead only makes itself known.
    pub fn on_timer(&mut self, context: &mut Context<'_>, leads: bool) {
        let now = context.now;
        (self.next_tick, self.leads, self.own) = (now + TICK, leads, context.mac);
        self.nodes.expire(if leads { now } else { Nanos::MAX });
        self.call_idle_nodes(context);
        if !leads || now < self.due {
            return;
        }
        let missing = self
            .nodes
            .iter()
            .filter(|(_, node)| node.active && !node.answered);
        let missing: Vec<_> = missing.map(|(mac, _)| *mac).collect();
        if missing.is_empty() || now >= self.due + 3 * PATIENCE {
            self.conclude(context);
        } else if now >= self.due + (self.reminders + 1) * PATIENCE {
            self.reminders += 1;
            missing.into_iter().for_each(|mac| self.poll(context, mac));
        }
    }

    pub fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let now = context.now;
        if let Some(mut survey) = Survey::decode(section) {
            // Gateways that share the `coordinator` address all give that one as theirs.
            let gateway = context.directory.gateways().find(|(mac, _)| *mac == from);
            survey.address = gateway.map_or(survey.address, |(_, address)| address);
            self.calls.on_answer(context, survey.address);
            self.node(from, now).survey = Some((survey, now));
        } else if let Some(load) = Load::decode(section) {
            let current = load.iteration == self.iteration && now + TICK >= self.due;
            let node = self.node(from, now);
            if current || !node.active {
                (node.active, node.answered) = (!load.hops.is_empty(), true);
                node.load = load;
            }
        } else if section.kind == ALARM && self.leads {
            let joins = !std::mem::replace(&mut self.node(from, now).active, true);
            if self.due > now + 2 * SHORTEST && now + self.length >= self.due + SHORTEST {
                self.node(from, now).step = None;
                self.begin(context, SHORTEST);
            } else {
                self.node(from, now).answered &= !joins;
                self.poll(context, from);
            }
        }
    }

    fn surveys(&self) -> impl Iterator<Item = (Mac, &Survey)> + Clone {
        let nodes = self.nodes.iter();
        nodes.filter_map(|(mac, node)| Some((*mac, &node.survey.as_ref()?.0)))
    }

    fn node(&mut self, mac: Mac, now: Nanos) -> &mut Node {
        self.nodes.renew(mac, now + FORGET_AFTER)
    }

    fn call_idle_nodes(&mut self, context: &mut Context<'_>) {
        let known = self.nodes.iter().filter_map(|(mac, node)| {
            Some((
                node.survey.as_ref()?.0.address,
                node.active || *mac == self.own,
            ))
        });
        let poll = Poll {
            iteration: self.iteration.wrapping_sub(1),
            wants_survey: true,
            appointed: shared_address(context).is_some(),
            ..Poll::default()
        };
        for address in self.calls.due(context, &known.collect::<Vec<_>>()) {
            let section = if self.leads {
                poll.encode()
            } else {
                Section::empty(PRESENCE)
            };
            context.send(Destination::Address(address), section);
        }
    }

    fn poll(&self, context: &mut Context<'_>, mac: Mac) {
        let survey = self.nodes.get(&mac).and_then(|node| node.survey.as_ref());
        let poll = Poll {
            iteration: self.iteration,
            remaining: self.due.saturating_sub(context.now),
            wants_survey: survey.is_none_or(|(_, at)| self.due >= at + SURVEY_GAP),
            appointed: shared_address(context).is_some(),
            rates: self.limits(context, Some(mac)),
        };
        context.send(Destination::Peer(mac), poll.encode());
    }

    /// The limits that one node enforces, or all of them.
    fn limits(&self, context: &Context<'_>, node: Option<Mac>) -> Vec<(FlowName, Rate)> {
        let grants = self.grants.iter();
        let grants = grants.filter(|(_, grant)| node.is_none_or(|node| node == grant.node));
        let rates = grants.map(|(flow, grant)| (*flow, grant.limit));
        grants::named(context.directory, &rates.collect())
    }

    fn begin(&mut self, context: &mut Context<'_>, length: Nanos) {
        self.iteration = self.iteration.wrapping_add(1);
        (self.length, self.due, self.reminders) = (length, context.now + length, 0);
        self.node(context.mac, context.now).active = true;
        for (_, node) in self.nodes.iter_mut() {
            node.answered = false;
        }
        for (mac, _) in self.nodes.iter().filter(|(_, node)| node.active) {
            self.poll(context, *mac);
        }
    }

    fn conclude(&mut self, context: &mut Context<'_>) {
        let damped = context.settings.preset == Preset::Default;
        for (_, node) in self.nodes.iter_mut().filter(|(_, node)| node.active) {
            node.misses = if node.answered {
                0
            } else {
                node.misses.saturating_add(1)
            };
            node.active = node.misses < MOST_MISSES;
            if !node.answered {
                // Its neighbours are the likeliest reason that it cannot be heard.
                node.load.spare = node.load.spare.min(SPARE_IF_SILENT);
            }
            // Near its limit a neighbourhood answers more steeply than the estimate says.
            let gain = match node.step {
                Some((gain, last)) if damped && last * node.load.spare < 0.0 => gain / 2.0,
                Some((gain, _)) => gain * 1.25,
                None => 1.0,
            };
            node.step = Some((gain.clamp(LEAST_GAIN, 1.0), node.load.spare));
        }
        let nodes = self.nodes.iter();
        let loads = nodes.filter(|(_, node)| node.active && !node.load.hops.is_empty());
        let loads = loads.filter_map(|(mac, node)| {
            Some(Report {
                node: *mac,
                load: &node.load,
                gain: node.step?.0,
            })
        });
        let (loads, earshot) = (Vec::from_iter(loads), Earshot::new(self.surveys()));
        let (grants, contested) = allocate(context, &loads, &earshot, &self.grants);

        let before = std::mem::replace(&mut self.grants, grants);
        self.named = self.limits(context, None);
        self.allocations += u64::from(!self.grants.is_empty());
        let length = self.next_length(&before, damped);
        self.begin(context, if contested { length } else { LONGEST });
    }

    /// How long to measure, now that the limits have moved on from `before`.
    fn next_length(&mut self, before: &BTreeMap<FlowId, Grant>, damped: bool) -> Nanos {
        let trends = self.grants.iter().map(|(flow, grant)| {
            let old = before.get(flow);
            let change = old.map_or(LARGE_CHANGE, |old| (grant.limit.0 / old.limit.0).ln());
            let trend = self.trends.get(flow).copied();
            (*flow, f64::midpoint(trend.unwrap_or(change), change))
        });
        self.trends = trends.collect();
        let sizes = self.trends.values().map(|trend| trend.abs());
        let change = sizes.sum::<f64>() / self.trends.len().max(1) as f64;
        if !self.trends.keys().eq(before.keys()) {
            self.quick_until = self.allocations + QUICK_ITERATIONS;
        }
        let active = self.nodes.values().filter(|node| node.active).count() as u64;
        let shortest = if self.allocations < self.quick_until || (damped && change > UNSETTLED) {
            0
        } else {
            active * TIME_PER_NODE
        };
        let length = (SECOND as f64 * LARGE_CHANGE / change) as Nanos;
        length.max(shortest).clamp(SHORTEST, LONGEST)
    }

    pub fn describe(&self, status: &mut Description) {
        status.activity.push(format!(
            "CapEst: sharing out the air among {} flows, from the reports of {} nodes",
            self.named.len(),
            self.nodes.iter().len()
        ));
        status.own = Some(Box::new(CapestStatus {
            role: "coordinator".into(),
            iterations: self.allocations,
            iteration_s: seconds(self.length),
        }));
        grants::describe(&self.named, status);
        self.describe_links(&mut status.links);
    }

    /// Adds the other nodes' links to this node's own.
    fn describe_links(&self, links: &mut Vec<LinkStatus>) {
        let surveys = self.surveys();
        for (mac, survey) in surveys.clone().filter(|(mac, _)| *mac != self.own) {
            links.extend(rows(mac, &survey.links));
        }
        let addresses: BTreeMap<_, _> = surveys
            .map(|(mac, survey)| (mac.to_string(), survey.address.to_string()))
            .collect();
        let mut flows: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (mac, node) in self.nodes.iter().filter(|(_, node)| node.active) {
            for hop in &node.load.hops {
                flows
                    .entry((mac.to_string(), hop.peer.to_string()))
                    .or_default()
                    .push(LinkFlow {
                        node: hop.flow.node.to_string(),
                        direction: direction_name(hop.flow.direction).into(),
                        rate_bps: hop.served.0.round(),
                    });
            }
        }
        for link in links {
            link.from_address = addresses
                .get(&link.from)
                .cloned()
                .or(link.from_address.take());
            link.to_address = addresses.get(&link.to).cloned().or(link.to_address.take());
            link.flows = flows
                .remove(&(link.from.clone(), link.to.clone()))
                .unwrap_or_default();
        }
    }
}
