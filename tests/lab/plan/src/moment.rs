//! The flows, links and interferers of a scenario at one time.

use std::collections::BTreeMap;

use meshpace_air::{Interferer, Link, NodeId};
use meshpace_formats::{AirChange, Change, Flow, Policy, Scenario, nanos};

use crate::Error;
use crate::network::Network;

pub(crate) struct Moment<'a> {
    pub at_s: f64,
    pub from_s: f64,
    pub to_s: f64,
    /// The bulk flows that are running.
    pub flows: Vec<&'a Flow>,
    /// Each direction that is up, by sender and receiver.
    pub links: BTreeMap<(NodeId, NodeId), Link>,
    pub interferers: Vec<Interferer>,
}

impl<'a> Moment<'a> {
    pub fn new(scenario: &'a Scenario, at_s: Option<f64>) -> Result<Self, Error> {
        let duration = f64::from(scenario.duration_s);
        let at_s = at_s.unwrap_or(f64::midpoint(f64::from(scenario.warmup_s), duration));
        let bulk = scenario.flows.iter().filter(|flow| flow.is_bulk());
        let flows: Vec<&Flow> = bulk
            .clone()
            .filter(|flow| (flow.start_s..flow.stop_s).contains(&at_s))
            .collect();
        if flows.is_empty() {
            return Err(Error(format!(
                "no bulk flow runs at {at_s} s; add a TCP or UDP flow without `bytes`, or plan for another time"
            )));
        }

        let initial = scenario.topology(Policy::Fifo)?.links;
        let mut links: BTreeMap<_, _> = initial
            .into_iter()
            .map(|(from, to, link)| ((from, to), link))
            .collect();
        let mut interferers = Vec::new();
        for (_, change) in scenario
            .air_timeline()?
            .into_iter()
            .filter(|&(time, _)| time <= nanos(at_s))
        {
            match change {
                AirChange::Link {
                    from,
                    to,
                    link: Some(link),
                } => _ = links.insert((from, to), link),
                AirChange::Link {
                    from,
                    to,
                    link: None,
                } => _ = links.remove(&(from, to)),
                AirChange::AddInterferer(interferer) => interferers.push(interferer),
                AirChange::InterfererDuty { index, duty } => interferers[index].duty = duty,
            }
        }

        let link_events = scenario
            .events
            .iter()
            .filter(|event| matches!(event.change, Change::Link { .. }));
        let changes = (bulk.flat_map(|flow| [flow.start_s, flow.stop_s]))
            .chain(
                scenario
                    .interferers
                    .iter()
                    .flat_map(|interferer| [interferer.start_s, interferer.stop_s]),
            )
            .chain(link_events.map(|event| event.at_s));
        let from_s = changes
            .clone()
            .filter(|&time| time <= at_s)
            .fold(0.0, f64::max);
        let to_s = changes.filter(|&time| time > at_s).fold(duration, f64::min);
        Ok(Self {
            at_s,
            from_s,
            to_s,
            flows,
            links,
            interferers,
        })
    }

    pub fn warnings(&self, network: &Network) -> Vec<String> {
        let flows = self.flows.iter().zip(&network.hops);
        let dead_hops = flows.filter_map(|(flow, hops)| {
            Some((flow, hops.iter().find(|hop| hop.capacity_mbps == 0.0)?))
        });
        let mut warnings: Vec<String> = dead_hops
            .map(|(flow, hop)| {
                format!(
                    "flow {} gets nothing, because nothing passes from {} to {}",
                    flow.name, hop.from, hop.to
                )
            })
            .collect();
        if network.has_hidden_senders {
            warnings.push("some senders that share air are hidden from each other; the plan leaves out their collisions, so expect less".into());
        }
        warnings
    }
}
