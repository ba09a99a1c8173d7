//! Shows the limits that a policy would be likely to set.
//!
//! A search learns from the limits that it tries, and an observer may try none. Its
//! gateway therefore works out the equal shares of airtime at which proportional
//! fairness ends in one cell. They go out in a section that only observers read, so an
//! observing gateway never slows a node that enforces.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    Nanos, SECOND,
    maps::{Direction, FlowId},
};

use crate::{
    controller::{Context, Controller, LEASE},
    description::{Description, LimitSource},
    platform::Station,
    protocol::{Destination, Kind, Reader, Section, Writer},
    sensing::meter::Reading,
    units::{Mac, Rate},
};

const FORECAST: Kind = 80;

/// Collisions and acknowledgements of TCP take the rest of a full channel.
const FULL_AIR: f64 = 0.7;
/// Backlogged stations get about as many frames each. One far below that wants no more.
const BUSY_SHARE_OF_TOP: f64 = 0.25;

/// One flow over the last second.
struct Load {
    flow: FlowId,
    rate: Rate,
    /// What its link carries alone.
    solo: Rate,
    weight: f64,
}

impl Load {
    fn airtime(&self) -> f64 {
        self.rate.0 / self.solo.0
    }
}

#[derive(Default)]
pub(super) struct Forecast {
    readings: BTreeMap<FlowId, Reading>,
    next_wake: Nanos,
    /// The share of the air in use, on a gateway.
    airtime: Option<f64>,
}

impl Forecast {
    fn measure(&mut self, context: &mut Context<'_>) -> Vec<Load> {
        let (directory, stations) = (context.directory, context.platform.stations());
        let flows = [Direction::Up, Direction::Down].map(|way| directory.flows(way));
        let readings = flows.into_iter().flatten().map(|f| (f, context.read(f)));
        let earlier = std::mem::replace(&mut self.readings, readings.collect());
        let load = |(&flow, reading): (&FlowId, &Reading)| {
            let usage = reading.since(earlier.get(&flow)?);
            let next_hop = directory.node(flow.node())?.next_hop?;
            let station = stations.iter().find(|station| station.mac == next_hop);

            let solo = station.and_then(Station::solo_rate)?;
            // What is offered to the radio may be more than it can send.
            let rate = Rate::of(usage.sent_bytes.max(usage.received_bytes), usage.span);
            Some(Load {
                flow,
                rate: Rate(rate.0.min(solo.0)),
                solo,
                weight: context.weight(flow.node()),
            })
        };
        self.readings.iter().filter_map(load).collect()
    }
}

/// The rates of the busy flows if they shared the air that they use now by their weights.
fn fair_rates(loads: &[Load]) -> Vec<(FlowId, Rate)> {
    let top = loads.iter().map(|load| load.rate.0).fold(0.0, f64::max);
    let is_busy = |load: &&Load| load.rate.0 >= BUSY_SHARE_OF_TOP * top;
    let (busy, light): (Vec<_>, Vec<_>) = loads.iter().partition(is_busy);
    let used: f64 = loads.iter().map(Load::airtime).sum();
    if used < FULL_AIR {
        return Vec::new();
    }
    let kept: f64 = light.into_iter().map(Load::airtime).sum();
    let weights: f64 = busy.iter().map(|load| load.weight).sum();
    let share = (used.min(1.0) - kept).max(0.0) / weights;
    let rate = |load: &&Load| (load.flow, Rate(share * load.weight * load.solo.0));
    busy.iter().map(rate).collect()
}

fn show(context: &mut Context<'_>, rates: &[(FlowId, Rate)]) {
    let raised =
        |&(flow, rate): &(FlowId, Rate)| (flow, Rate(rate.0.max(context.floor(flow.node()))));
    let (rates, until) = (rates.iter().map(raised).collect(), context.now + LEASE);
    context.limits.replace(LimitSource::Forecast, &rates, until);
}

impl Controller for Forecast {
    fn next_wake(&self) -> Nanos {
        self.next_wake
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        if !context.settings.gateway {
            self.next_wake = Nanos::MAX;
            return;
        }
        self.next_wake = context.now + SECOND;
        let loads = self.measure(context);
        self.airtime = Some(loads.iter().fold(0.0, |sum, load| sum + load.airtime()));
        let rates = fair_rates(&loads);
        show(context, &rates);
        let mut body = Writer::default();
        for (flow, rate) in rates {
            let node = context.directory.node(flow.node());
            if let Some(node) = node.filter(|_| flow.direction() == Direction::Up) {
                body.address(node.name).rate(rate);
            }
        }
        let section = body.finish(FORECAST);
        context.send(Destination::Neighbours, section);
    }

    fn on_section(&mut self, context: &mut Context<'_>, _from: Mac, section: &Section) {
        if section.kind != FORECAST || context.settings.gateway {
            return;
        }
        let named = Reader(&section.body).list(|entry| Some((entry.address()?, entry.rate()?)));
        let flow = |(node, rate): (IpAddr, Rate)| {
            Some((context.directory.flow_of(node, Direction::Up)?, rate))
        };
        let rates: Vec<_> = named.into_iter().flatten().filter_map(flow).collect();
        show(context, &rates);
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        let activity = &mut status.activity;
        activity.push("no limit is enforced: each one shown is what would apply".into());
        let used =
            |share: f64| format!("flows use about {:.0}% of the air", 100.0 * share.min(1.0));
        activity.extend(self.airtime.map(used));
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    /// Each flow is its rate, its link's rate and its weight.
    fn forecast(flows: &[(f64, f64, f64)]) -> Vec<f64> {
        let load = |&(rate, solo, weight): &(f64, f64, f64)| Load {
            flow: FlowId::LINK,
            rate: Rate(rate),
            solo: Rate(solo),
            weight,
        };
        let rates = fair_rates(&flows.iter().map(load).collect::<Vec<_>>());
        rates.iter().map(|(_, rate)| rate.0.round()).collect()
    }

    #[test]
    fn busy_flows_share_a_full_channel_by_weight_and_light_ones_are_left_alone() {
        let (slow, fast, light) = (
            (800.0, 1000.0, 1.0),
            (800.0, 8000.0, 2.0),
            (50.0, 1000.0, 1.0),
        );
        assert_eq!(forecast(&[slow, fast, light]), [300.0, 4800.0]);
        assert!(forecast(&[fast, light]).is_empty());
        assert!(forecast(&[]).is_empty());
    }
}
