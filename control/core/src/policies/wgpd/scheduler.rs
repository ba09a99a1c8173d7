//! Shares a node's sending time among its queues, the most urgent first.

use std::collections::BTreeMap;

use meshpace_common::{Nanos, maps::NodeId};

use super::queue::{PACKET_BYTES, Queue};

/// The radio's share of what its links carry alone, until it has been measured.
pub(super) const FIRST_EFFICIENCY: f64 = 0.5;

/// Queues are served a little faster than the radio was seen to go, to find out if it can.
const HEADROOM: f64 = 1.15;
/// What is left to a node when another within two hops is more urgent.
const DEFERRAL: f64 = 0.9;
/// A wait in the radio above the first of these is drained over the second, in seconds.
const RADIO_WAIT: (f64, f64) = (0.1, 0.5);
/// The least that is left to the queues while it drains.
const DEEPEST_DRAIN: f64 = 0.5;
/// A queue asks to be emptied in this many seconds.
const DRAIN_S: f64 = 0.3;
/// A queue is held back fully when its next hop has this many slacks more.
const HOLD_SPAN: f64 = 8.0;
/// That leaves it this much: departure times cannot be taken back.
const DEEPEST_CUT: f64 = 0.25;
/// A long queue is served at least fast enough to empty in this many seconds.
const LONGEST_WAIT_S: f64 = 2.0;
/// Packets a second that find out when a broken link is whole again.
const PROBES: f64 = 5.0;

/// What the radio and the neighbours leave to this node.
#[derive(Clone, Copy)]
pub(super) struct Air {
    pub efficiency: f64,
    pub radio_wait: f64,
    pub defers: bool,
}

/// Sets each queue's service rate.
pub(super) fn share_out(now: Nanos, queues: &mut BTreeMap<NodeId, Queue>, air: Air) {
    let drain = (1.0 - (air.radio_wait - RADIO_WAIT.0) / RADIO_WAIT.1).clamp(DEEPEST_DRAIN, 1.0);
    let budget = HEADROOM * air.efficiency * drain * if air.defers { DEFERRAL } else { 1.0 };
    let mut busy = Vec::new();
    for queue in queues.values_mut() {
        match queue.link_rate {
            Some(_) if queue.broken => queue.service_rate = PROBES * PACKET_BYTES,
            Some(rate) if queue.is_active(now) => busy.push((queue, rate)),
            rate => queue.service_rate = FIRST_EFFICIENCY * rate.unwrap_or(0.0),
        }
    }
    let weight = |(queue, rate): &(&mut Queue, f64)| queue.difference() * rate;
    busy.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    let demand = |(queue, rate): &(&mut Queue, f64)| {
        (HEADROOM * queue.arrival_rate + queue.backlog / DRAIN_S) / rate
    };
    let shares = divide(budget, &busy.iter().map(demand).collect::<Vec<_>>());
    for ((queue, rate), share) in busy.into_iter().zip(shares) {
        let behind = (-queue.difference() / queue.slack() - 1.0).max(0.0);
        let served = rate * share * (1.0 - behind / HOLD_SPAN).max(DEEPEST_CUT);
        queue.service_rate =
            served.max((queue.backlog / LONGEST_WAIT_S).min(FIRST_EFFICIENCY * rate));
    }
}

/// Meets demands in order. Half of the budget is first divided evenly, as a queue that got
/// nothing would stamp its packets seconds ahead. Any may use what none asked for.
fn divide(budget: f64, demands: &[f64]) -> Vec<f64> {
    let even = budget / 2.0 / demands.len() as f64;
    let mut left = budget - demands.iter().map(|demand| demand.min(even)).sum::<f64>();
    let mut grant = |demand: &f64| {
        let more = (demand - even).clamp(0.0, left.max(0.0));
        left -= more;
        even + more
    };
    let shares: Vec<f64> = demands.iter().map(&mut grant).collect();
    shares
        .iter()
        .map(|share| (share + left).min(budget))
        .collect()
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn the_most_urgent_is_served_first_and_none_starves() {
        assert_eq!(divide(1.0, &[9.0, 9.0]), [0.75, 0.25]);
        assert_eq!(divide(1.0, &[0.5, 9.0]), [0.5, 0.5]);
        assert_eq!(divide(1.0, &[0.0]), [1.0]);
    }

    #[test]
    fn what_is_used_never_exceeds_the_budget() {
        let mut rng = fastrand::Rng::with_seed(8);
        for _ in 0..1000 {
            let demands: Vec<_> = (0..rng.usize(1..9)).map(|_| rng.f64().powi(3)).collect();
            let shares = divide(1.0, &demands);
            let used: f64 = shares.iter().zip(&demands).map(|(s, d)| s.min(*d)).sum();
            let wanted: f64 = demands.iter().sum();
            assert!((used - wanted.min(1.0)).abs() < 1e-9, "{demands:?}");
        }
    }
}
