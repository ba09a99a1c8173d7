//! Measurements taken during a run, by the second. Times are nanoseconds from its start.

use crate::{Delay, Flow, FlowKind, FlowResult, Node, NodeResult, SECOND, Scenario, Window};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What the two ends of one flow saw. Each end may keep its own, to be [merged](Self::merge).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FlowRecorder {
    seconds: Vec<FlowSecond>,
    last_delivery: u64,
    longest_delay: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct FlowSecond {
    bytes: u64,
    sent: u64,
    /// Of the packets sent in this second, those that arrived.
    arrived: u64,
    delays: DelayHistogram,
    limit_mbps: Option<f64>,
}

impl FlowRecorder {
    /// The application sent a datagram or a probe.
    pub fn sent(&mut self, now: u64) {
        second_of(&mut self.seconds, now).sent += 1;
    }

    /// A datagram reached its receiver, or a probe's echo came back.
    pub fn received(&mut self, now: u64, sent_at: u64, payload: u64) {
        let delay = now.saturating_sub(sent_at);
        self.longest_delay = self.longest_delay.max(delay);
        second_of(&mut self.seconds, sent_at).arrived += 1;
        second_of(&mut self.seconds, now).delays.add(delay);
        self.delivered(now, payload);
    }

    /// The receiving application read bytes from a TCP connection.
    pub fn delivered(&mut self, now: u64, bytes: u64) {
        second_of(&mut self.seconds, now).bytes += bytes;
        self.last_delivery = self.last_delivery.max(now);
    }

    /// TCP sent this many more data segments, of which `retransmitted` were sent before.
    pub fn segments(&mut self, now: u64, sent: u64, retransmitted: u64) {
        let second = second_of(&mut self.seconds, now);
        second.sent += sent;
        second.arrived += sent.saturating_sub(retransmitted);
    }

    /// meshpace's limit on the flow. The last one in each second is kept.
    pub fn limit(&mut self, now: u64, mbps: Option<f64>) {
        second_of(&mut self.seconds, now).limit_mbps = mbps;
    }

    pub fn merge(&mut self, other: &Self) {
        for (index, theirs) in other.seconds.iter().enumerate() {
            let ours = second_of(&mut self.seconds, index as u64 * SECOND);
            ours.bytes += theirs.bytes;
            ours.sent += theirs.sent;
            ours.arrived += theirs.arrived;
            ours.delays.merge(&theirs.delays);
            ours.limit_mbps = ours.limit_mbps.or(theirs.limit_mbps);
        }
        self.last_delivery = self.last_delivery.max(other.last_delivery);
        self.longest_delay = self.longest_delay.max(other.longest_delay);
    }

    /// The distribution of the delays measured in a window.
    pub fn delay(&self, window: Window) -> Option<Delay> {
        let mut all = DelayHistogram::default();
        self.within(window)
            .for_each(|second| all.merge(&second.delays));
        let quantiles = (0..=100).map(|percent| all.quantile_ms(f64::from(percent) / 100.0));
        let quantiles: Vec<f64> = quantiles.collect::<Option<_>>()?;
        Some(Delay {
            p50: quantiles[50],
            p95: quantiles[95],
            p99: quantiles[99],
            quantiles,
        })
    }

    /// The share of packets sent in a window that never arrived.
    pub fn loss(&self, window: Window, duration_s: u32) -> f64 {
        // Packets sent just before the end may still be on their way.
        let settled = duration_s.saturating_sub(self.longest_delay.div_ceil(SECOND) as u32);
        let to_s = window.to_s.min(settled.max(window.from_s + 1));
        let counts = self.within(Window { to_s, ..window });
        let (sent, arrived) = counts.fold((0, 0), |sum, s| (sum.0 + s.sent, sum.1 + s.arrived));
        sent.saturating_sub(arrived) as f64 / sent.max(1) as f64
    }

    fn within(&self, window: Window) -> impl Iterator<Item = &FlowSecond> {
        window
            .seconds()
            .filter_map(|second| self.seconds.get(second))
    }

    pub(crate) fn finish(mut self, scenario: &Scenario, flow: &Flow) -> FlowResult {
        self.seconds
            .resize_with(scenario.duration_s as usize, Default::default);
        let megabits = |bytes: u64| bytes as f64 * 8e-6;
        let total: u64 = self.seconds.iter().map(|second| second.bytes).sum();
        let finished = flow.bytes.is_some_and(|bytes| total >= bytes);
        let completion_s = finished.then(|| self.last_delivery as f64 / 1e9 - flow.start_s);
        let summary = scenario.summary_window();
        let goodput_mbps = match completion_s {
            Some(seconds) => megabits(total) / seconds.max(1e-9),
            None => {
                let from = flow.start_s.max(f64::from(scenario.warmup_s));
                let running = Window {
                    from_s: from as u32,
                    to_s: flow.stop_s.ceil() as u32,
                };
                let bytes = self.within(running).map(|second| second.bytes).sum();
                if flow.stop_s > from {
                    megabits(bytes) / (flow.stop_s - from)
                } else {
                    0.0
                }
            }
        };
        let idle = (flow.kind == FlowKind::Probe).then(|| scenario.idle_window());
        FlowResult {
            name: flow.name.clone(),
            kind: flow.kind,
            goodput_mbps,
            loss: self.loss(summary, scenario.duration_s),
            delay_ms: self.delay(summary),
            idle_delay_ms: idle.and_then(|window| self.delay(window)),
            completion_s,
            optimal_mbps: None,
            series_mbps: self
                .seconds
                .iter()
                .map(|s| (s.bytes * 8) as f64 / 1e6)
                .collect(),
            limit_series_mbps: self.seconds.iter().map(|s| s.limit_mbps).collect(),
            delay_series_ms: self
                .seconds
                .iter()
                .map(|s| s.delays.quantile_ms(0.95))
                .collect(),
            record: self,
        }
    }
}

/// Counts of delays, in buckets under 1% wide.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DelayHistogram(BTreeMap<u16, u32>);

impl DelayHistogram {
    pub fn add(&mut self, nanos: u64) {
        // The top half of a float is its exponent and seven bits of its mantissa.
        *self
            .0
            .entry(((nanos as f32).to_bits() >> 16) as u16)
            .or_default() += 1;
    }

    fn merge(&mut self, other: &Self) {
        for (&bucket, &count) in &other.0 {
            *self.0.entry(bucket).or_default() += count;
        }
    }

    /// The nearest-rank quantile, to the microsecond.
    pub fn quantile_ms(&self, quantile: f64) -> Option<f64> {
        let total: u64 = self.0.values().map(|&count| u64::from(count)).sum();
        let rank = (quantile * total as f64 - 1e-9).ceil() as u64;
        let mut seen = 0;
        let (&bucket, _) = self.0.iter().find(|&(_, &count)| {
            seen += u64::from(count);
            seen >= rank
        })?;
        let middle = f32::from_bits(u32::from(bucket) << 16 | 0x8000);
        Some((f64::from(middle) / 1e3).round() / 1e3)
    }
}

/// What was seen at one node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeRecorder {
    seconds: Vec<NodeSecond>,
    pub radio: crate::RadioRecord,
    /// The daemon's latest status.
    pub status: Option<serde_json::Value>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct NodeSecond {
    samples: u32,
    packets: f64,
    drops: u64,
    failures: u64,
    lost_neighbours: u32,
    rerouted: bool,
}

impl NodeRecorder {
    /// A sample of the packets that wait in the qdisc and the radio. Take them evenly in time.
    pub fn queue(&mut self, now: u64, packets: f64) {
        let second = second_of(&mut self.seconds, now);
        second.samples += 1;
        second.packets += packets;
    }

    /// The qdisc or the radio's queue dropped this many more packets.
    pub fn dropped(&mut self, now: u64, packets: u64) {
        second_of(&mut self.seconds, now).drops += packets;
    }

    /// Its routing protocol gave up this many more neighbours.
    pub fn lost_neighbours(&mut self, now: u64, count: u32) {
        second_of(&mut self.seconds, now).lost_neighbours += count;
    }

    /// Its routing protocol has moved a route to another next hop.
    pub fn rerouted(&mut self, now: u64) {
        second_of(&mut self.seconds, now).rerouted = true;
    }

    /// The radio gave up on this many more frames, after their last retry.
    pub fn failed(&mut self, now: u64, frames: u64) {
        second_of(&mut self.seconds, now).failures += frames;
    }

    pub(crate) fn finish(mut self, scenario: &Scenario, node: &Node) -> NodeResult {
        self.seconds
            .resize_with(scenario.duration_s as usize, Default::default);
        let mean = |second: &NodeSecond| second.packets / f64::from(second.samples.max(1));
        let queue_series: Vec<_> = self.seconds.iter().map(mean).collect();
        let summary = scenario.summary_window();
        NodeResult {
            name: node.name.clone(),
            queue_mean: summary.mean(&queue_series),
            queue_series,
            queue_drops: self.seconds[summary.seconds()]
                .iter()
                .map(|second| second.drops)
                .sum(),
            lost_neighbours_at_s: (0..)
                .zip(&self.seconds)
                .flat_map(|(at, second)| (0..second.lost_neighbours).map(move |_| at))
                .collect(),
            route_changes_at_s: (0..self.seconds.len())
                .filter(|&at| self.seconds[at].rerouted)
                .collect(),
            loss_series: self
                .seconds
                .iter()
                .map(|s| (s.drops + s.failures) as f64)
                .collect(),
            radio: self.radio,
            status: self.status,
        }
    }
}

impl Scenario {
    /// The seconds after the warm-up.
    pub fn summary_window(&self) -> Window {
        Window {
            from_s: self.warmup_s,
            to_s: self.duration_s,
        }
    }

    /// The whole seconds in which only probes have started.
    pub fn idle_window(&self) -> Window {
        let loads = self
            .flows
            .iter()
            .filter(|flow| flow.kind != FlowKind::Probe);
        let to_s = loads
            .map(|flow| flow.start_s as u32)
            .min()
            .unwrap_or(self.duration_s);
        Window { from_s: 0, to_s }
    }
}

fn second_of<T: Default>(seconds: &mut Vec<T>, time: u64) -> &mut T {
    let index = (time / SECOND) as usize;
    if index >= seconds.len() {
        seconds.resize_with(index + 1, T::default);
    }
    &mut seconds[index]
}
