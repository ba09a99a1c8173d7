//! Pieces the surveys together: each bulk flow's path, what it delivers, and who can limit it.

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId},
};

use super::{
    demand::Demand,
    messages::{Deliveries, Line, Radio, Survey},
    tuning::*,
};
use crate::{controller::Context, units::Rate};

/// No route is followed further, so a loop ends.
const MAX_HOPS: usize = 16;

/// What one node said last.
#[derive(Default)]
pub(super) struct Report {
    pub survey: Survey,
    pub deliveries: Deliveries,
    /// When the time that it covers began.
    pub covers_from: Nanos,
    /// Until then its radio counts as one that loses frames.
    pub loses_until: Nanos,
}

impl Report {
    /// Takes the next survey, which covers the time from `covers_from` to `now`.
    pub fn renew(&mut self, survey: Survey, covers_from: Nanos, now: Nanos) {
        if survey.failures > 0.0 {
            self.loses_until = now + STALL_MEMORY;
        }
        (self.survey, self.covers_from, self.deliveries) =
            (survey, covers_from, Deliveries::default());
    }
}

/// One sender of a flow.
struct Hop<'a> {
    sender: Radio,
    receiver: Radio,
    link: Rate,
    /// What the sender says of it, unless the hop is only inferred from the routes.
    line: Option<&'a Line>,
}

/// A bulk flow, with the radio at which it enters the air, and the one that alone can tell what arrives.
pub(super) struct Path {
    pub demand: Demand,
    pub entry: Radio,
    /// Where an upload really begins, even if that node has not said so.
    pub source: Option<Radio>,
    pub end: Option<Radio>,
    /// It has stalled, and no radio on its path is known to lose frames.
    pub seems_abandoned: bool,
}

pub(super) fn paths(
    context: &Context<'_>,
    reports: &BTreeMap<Radio, &Report>,
) -> BTreeMap<FlowId, Path> {
    let directory = context.directory;
    let mut flows: BTreeMap<FlowId, Vec<Hop<'_>>> = BTreeMap::new();
    let mut arrivals = BTreeMap::new();
    let radios: BTreeMap<_, _> = reports
        .iter()
        .filter_map(|(&sender, report)| Some((directory.owner(report.survey.node?), sender)))
        .collect();
    for (&sender, report) in reports {
        for line in &report.survey.lines {
            if let Some(flow) = directory.flow_of(line.node, line.direction) {
                let (receiver, link, line) = (line.next_hop, line.link, Some(line));
                flows.entry(flow).or_default().push(Hop {
                    sender,
                    receiver,
                    link,
                    line,
                });
            }
        }
        for (name, rate) in &report.deliveries.0 {
            arrivals.extend(
                directory
                    .flow(*name)
                    .map(|flow| (flow, (rate.0, report.covers_from))),
            );
        }
    }
    let path = |(flow, mut hops): (FlowId, Vec<Hop<'_>>)| {
        let node = radios.get(&flow.node()).copied();
        if let Some(node) = node.filter(|_| flow.direction() != Direction::Across) {
            infer_hops(&mut hops, node, flow.direction(), reports);
        }
        let arrived = arrivals.get(&flow).copied();
        let first = first_hop(
            &hops,
            (arrived.is_some() || node.is_some()) && flow.direction() == Direction::Up,
        )?;
        let (line, sent_from) = (first.line?, reports.get(&first.sender)?.covers_from);
        let (is_upload, datagrams) = (
            flow.direction() == Direction::Up,
            line.datagrams || line.floods,
        );
        let alone = hops
            .iter()
            .map(|hop| hop.link.0.recip())
            .sum::<f64>()
            .recip();
        // Another gateway may be silent about an upload because its daemon is dead.
        let is_on_path = |mac| hops.iter().any(|hop| hop.receiver == Radio::from(mac));
        let leaves_elsewhere = directory.gateways().any(|(mac, _)| is_on_path(mac));
        // TCP sends what arrives, and a download's sender has the fresher figure.
        let (delivered, measured_from) = match arrived {
            Some(arrived) if datagrams || is_upload => arrived,
            None if datagrams && is_upload && !leaves_elsewhere => {
                (0.0, context.now.saturating_sub(TICK))
            }
            None if datagrams => (line.sent.0.min(alone / FLOOD), 0),
            _ => (line.sent.0, sent_from),
        };
        let floods = line.floods || (datagrams && line.sent.0 > FLOOD * delivered.max(STARVED));
        let loses = |radio| {
            reports
                .get(&radio)
                .is_none_or(|report| report.loses_until > context.now)
        };
        let ceiling = context.rule(flow.node()).and_then(|rule| rule.max_rate);
        let demand = Demand {
            weight: context.weight(flow.node()),
            floor: context.floor(flow.node()),
            ceiling: ceiling.unwrap_or(Rate::MAX).0,
            alone,
            delivered,
            measured_from,
            floods,
            is_jammed: hops
                .iter()
                .any(|hop| loses(hop.sender) || loses(hop.receiver)),
            stalls: hops
                .iter()
                .any(|hop| hop.line.is_some_and(|line| line.stalls)),
        };
        // Connections also time out because a client has left, or a server is down.
        let seems_abandoned = !demand.is_jammed
            && !floods
            && line.sent.0.max(delivered) < Rate::MIN.0 * 4.0
            && demand.stalls;
        let end =
            node.filter(|_| flow.direction() == Direction::Down && (datagrams || seems_abandoned));
        Some((
            flow,
            Path {
                demand,
                entry: first.sender,
                source: node.filter(|_| is_upload),
                end,
                seems_abandoned,
            },
        ))
    };
    flows.into_iter().filter_map(path).collect()
}

/// The hop where a flow enters the air. An upload that `arrives` here, from a node that is silent or
/// has no meshpace, is taken up by the first relay that has it. Any other flow without an entry is another exit's.
fn first_hop<'a, 'b>(hops: &'b [Hop<'a>], arrives: bool) -> Option<&'b Hop<'a>> {
    let reported = || hops.iter().filter(|hop| hop.line.is_some());
    let is_unfed =
        |hop: &&Hop<'_>| arrives && !reported().any(|other| other.receiver == hop.sender);
    let entry = reported().find(|hop| hop.line.is_some_and(|line| line.entry));
    entry.or_else(|| reported().find(is_unfed))
}

/// Adds the hops between `node` and the gateway whose senders have not reported the flow.
/// Their surveys are the first thing that overload drowns.
fn infer_hops(
    hops: &mut Vec<Hop<'_>>,
    mut node: Radio,
    direction: Direction,
    reports: &BTreeMap<Radio, &Report>,
) {
    for _ in 0..MAX_HOPS {
        let Some((parent, link)) = reports.get(&node).and_then(|report| report.survey.uplink)
        else {
            return;
        };
        let (sender, receiver) = match direction {
            Direction::Down => (parent, node),
            _ => (node, parent),
        };
        if !hops
            .iter()
            .any(|hop| hop.sender == sender || hop.receiver == receiver)
        {
            hops.push(Hop {
                sender,
                receiver,
                link,
                line: None,
            });
        }
        node = parent;
    }
}
