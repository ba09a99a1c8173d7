//! The gateway's half: it finds the nodes, polls them, and ends each iteration with new limits.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::Direction};

use super::{
    messages::{ALARM, Load, PRESENCE, Poll, Survey},
    neighbourhood::{Allocation, Earshot, Report, allocate},
    status::CapestStatus,
};
use crate::{
    controller::Context,
    coordination::{Expiring, grants},
    description::{Description, LinkFlow, LinkStatus, direction_name},
    protocol::{Destination, Section},
    sensing::links::rows,
    settings::Preset,
    units::{FlowName, Mac, seconds},
};

const TICK: Nanos = 100 * MILLISECOND;
const SHORTEST: Nanos = SECOND;
const LONGEST: Nanos = 6 * SECOND;
/// §7: an iteration is short while there is much to hand out. It lasts a second
/// after a change of this size, and longer in inverse proportion to a smaller one.
const LARGE_CHANGE: f64 = 0.18;
/// A missing answer is asked for again this often, twice.
const PATIENCE: Nanos = 400 * MILLISECOND;
/// An idle node is asked for its links this often, which also keeps its session alive.
const SURVEY_GAP: Nanos = 24 * SECOND;
const FORGET_AFTER: Nanos = 70 * SECOND;
/// A node that misses this many iterations in a row is left out.
const MOST_MISSES: u8 = 3;
/// A node is called this often at first, as a handshake in a busy mesh takes several tries.
const CALL_GAP: Nanos = 700 * MILLISECOND;
const EAGER_CALLS: u32 = 10;
const CALLS_PER_TICK: usize = 8;
const SPARE_IF_SILENT: f64 = -0.05;
/// So many iterations after the flows change may be short. Later ones last at least
/// [`TIME_PER_NODE`] for each node that takes part, which bounds the messages' airtime.
const QUICK_ITERATIONS: u64 = 8;
const TIME_PER_NODE: Nanos = 400 * MILLISECOND;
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

/// When an address is next called, and how many calls it has left unanswered.
type Call = (Nanos, u32);

#[derive(Default)]
pub(super) struct Coordinator {
    pub next_tick: Nanos,
    pub leads: bool,
    own: Mac,
    nodes: Expiring<Mac, Node>,
    calls: BTreeMap<IpAddr, Call>,
    iteration: u16,
    length: Nanos,
    due: Nanos,
    reminders: u64,
    allocation: Allocation,
    allocations: u64,
    quick_until: u64,
    /// Each flow's recent change in ln rate. Noise cancels out in it.
    trends: BTreeMap<FlowName, f64>,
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
        if let Some(survey) = Survey::decode(section) {
            self.calls.insert(survey.address, (now + SURVEY_GAP, 0));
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

    /// The routing table lists the nodes. Those that run no meshpace are called ever more seldom.
    fn call_idle_nodes(&mut self, context: &mut Context<'_>) {
        let (now, directory) = (context.now, context.directory);
        let named = directory
            .flows(Direction::Up)
            .filter_map(|flow| directory.node(flow.node()));
        let mut calls: BTreeMap<_, _> = named.map(|node| (node.name, (now, 0))).collect();
        for (mac, node) in self.nodes.iter() {
            match &node.survey {
                Some((survey, _)) if node.active || *mac == self.own => {
                    calls.remove(&survey.address)
                }
                // Other gateways are no nodes of the directory.
                Some((survey, _)) => calls.insert(survey.address, (now, 0)),
                None => None,
            };
        }
        let mut room = CALLS_PER_TICK;
        for (address, call) in &mut calls {
            *call = self.calls.get(address).copied().unwrap_or(*call);
            if call.0 <= now && room > 0 {
                room -= 1;
                let gap = CALL_GAP << call.1.saturating_sub(EAGER_CALLS).min(8);
                *call = (now + gap.min(SURVEY_GAP), call.1.saturating_add(1));
                let poll = Poll {
                    iteration: self.iteration.wrapping_sub(1),
                    wants_survey: true,
                    ..Poll::default()
                };
                let section = if self.leads {
                    poll.encode()
                } else {
                    Section::empty(PRESENCE)
                };
                context.send(Destination::Address(*address), section);
            }
        }
        self.calls = calls;
    }

    fn poll(&self, context: &mut Context<'_>, mac: Mac) {
        let survey = self.nodes.get(&mac).and_then(|node| node.survey.as_ref());
        let poll = Poll {
            iteration: self.iteration,
            remaining: self.due.saturating_sub(context.now),
            wants_survey: survey.is_none_or(|(_, at)| self.due >= at + SURVEY_GAP),
            rates: self.allocation.get(&mac).cloned().unwrap_or_default(),
        };
        context.send(Destination::Peer(mac), poll.encode());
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
        let (allocation, contested) = allocate(context, &loads, &earshot, &self.allocation);

        let rates = |allocation: &Allocation| -> BTreeMap<_, _> {
            allocation.values().flatten().copied().collect()
        };
        let before = rates(&self.allocation);
        let changes = rates(&allocation).into_iter().map(|(flow, rate)| {
            let change = before
                .get(&flow)
                .map_or(LARGE_CHANGE, |old| (rate.0 / old.0).ln());
            (
                flow,
                self.trends
                    .get(&flow)
                    .map_or(change, |trend| f64::midpoint(*trend, change)),
            )
        });
        self.trends = changes.collect();
        let sizes = self.trends.values().map(|trend| trend.abs());
        let change = sizes.sum::<f64>() / self.trends.len().max(1) as f64;
        let length = (SECOND as f64 * LARGE_CHANGE / change) as Nanos;
        self.allocations += u64::from(!allocation.is_empty());
        if !self.trends.keys().eq(before.keys()) {
            self.quick_until = self.allocations + QUICK_ITERATIONS;
        }
        let active = self.nodes.values().filter(|node| node.active).count() as u64;
        let shortest = if self.allocations < self.quick_until {
            0
        } else {
            active * TIME_PER_NODE
        };
        self.allocation = allocation;
        let length = if contested {
            length.max(shortest).clamp(SHORTEST, LONGEST)
        } else {
            LONGEST
        };
        self.begin(context, length);
    }

    pub fn describe(&self, status: &mut Description) {
        let flows: BTreeMap<_, _> = self.allocation.values().flatten().copied().collect();
        status.activity.push(format!(
            "CapEst: sharing out the air among {} flows, from the reports of {} nodes",
            flows.len(),
            self.nodes.iter().len()
        ));
        status.own = Some(Box::new(CapestStatus {
            role: "coordinator".into(),
            iterations: self.allocations,
            iteration_s: seconds(self.length),
        }));
        grants::describe(&Vec::from_iter(flows), status);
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
