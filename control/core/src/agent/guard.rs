//! Bounds what a lie can do in an open mesh, where anyone in range may report and grant.
//!
//! The node measures what each flow gets without a limit, and lets no limit take more than a third
//! of that. Every so often it lifts the limit to measure again. Only the node where a flow enters
//! the air limits it: two on one path would each take the other's limit for the flow's usual rate.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use meshpace_common::{
    Nanos, SECOND,
    maps::{Direction, FlowId, NodeId},
};

use crate::{
    controller::{Context, Rates},
    platform::Survey,
    sensing::{links::Link, meter::Reading},
    units::Rate,
};

/// No limit is under this part of the flow's usual rate. It is well over a half, as TCP does not
/// quite fill a limit.
const FLOOR: f64 = 2.0 / 3.0;
/// A limit under which the flow gets less than this part is lifted at once.
const LEAST_DELIVERED: f64 = 0.55;
/// No limit is under this part of the flow's link, which leaves room for acknowledgements.
const LEAST_OF_LINK: f64 = 1.0 / 16.0;
/// A flow that grows by this factor in two seconds has not yet shown its usual rate.
const GROWING: f64 = 1.15;
/// In ticks of a second: how long TCP takes to settle under a limit, how long a starved
/// neighbour takes to come back, how long a limit is kept, and how long TCP may take to recover.
const SETTLING: u32 = 3;
const PROBATION: u32 = 8;
const LONGEST_HOLD: u32 = 16;
const RECOVERY: u32 = 10;
/// A flow whose limit helped nobody is left alone for this long.
const REFUSAL: Nanos = 30 * SECOND;

/// The shares of a second in which the channel carried this radio's frames, and others'.
type Air = [f64; 2];

/// What a flow did in one tick.
#[derive(Clone, Copy, Default)]
struct Sample {
    rate: f64,
    air: Option<Air>,
}

#[derive(Default)]
struct Watch {
    reading: Reading,
    /// The last ticks of bulk without a limit, the newest first.
    free: [Option<Sample>; 3],
    /// What it got without a limit, when the last one began.
    usual: Sample,
    /// The ticks under the present limit.
    held: Vec<Sample>,
    /// The ticks for which it is still expected to get back to that.
    recovery: u32,
    refused_until: Nanos,
}

#[derive(Default)]
pub(super) struct Guard {
    watches: BTreeMap<FlowId, Watch>,
    survey: Option<Survey>,
}

impl Guard {
    /// Runs once a second, and says how far each flow may be limited until the next time.
    pub fn tick(&mut self, context: &mut Context<'_>) {
        let (directory, air) = (context.directory, self.measure_air(context));
        let own = [Direction::Up, Direction::Across].map(|way| FlowId::new(NodeId::LOCAL, way));
        let downloads = directory.flows(Direction::Down);
        let downloads = downloads.filter(|_| context.settings.gateway);
        let (mut before, mut floors) = (std::mem::take(&mut self.watches), Rates::new());
        for flow in own.into_iter().chain(downloads) {
            let reading = context.read(flow);
            if reading.state.sent_bytes == 0 {
                continue;
            }
            let mut watch = before.remove(&flow).unwrap_or_else(|| Watch {
                reading,
                ..Watch::default()
            });
            // A liar can hide which link a flow takes, by claiming its addresses.
            let links = context.links.by_peer.values().filter_map(Link::capacity);
            let link = (context.link_of(flow, &reading).and_then(Link::capacity))
                .or_else(|| links.max_by(|a, b| a.0.total_cmp(&b.0)));
            let earlier = std::mem::replace(&mut watch.reading, reading);
            let (usage, state) = (reading.since(&earlier), &reading.state);
            let mut rate = Rate::of(usage.sent_bytes, usage.span).0;
            // A flood sends far more than arrives.
            let datagrams = state.bulk_datagram_bytes;
            if 2 * datagrams.saturating_sub(earlier.state.bulk_datagram_bytes) > usage.sent_bytes {
                rate = link.map_or(rate, |link| rate.min(link.0));
            }
            let was_held = context.limits.was_held(flow);
            let sample = Sample { rate, air };
            // A limit on acknowledgements would cut the other direction a second time.
            let floor = watch.follow(context.now, sample, was_held);
            if let Some(floor) = floor.filter(|_| !usage.has_tiny_packets()) {
                let least = link.map_or(0.0, |link| LEAST_OF_LINK * link.0);
                floors.insert(flow, Rate(floor.max(least)));
            }
            self.watches.insert(flow, watch);
        }
        context.limits.allow_only(floors);
    }

    fn measure_air(&mut self, context: &mut Context<'_>) -> Option<Air> {
        let new = context.platform.survey();
        let (old, new) = std::mem::replace(&mut self.survey, new).zip(new)?;
        let time = new.time.checked_sub(old.time).filter(|time| *time > 0)? as f64;
        let own = new.sending.checked_sub(old.sending)? as f64 / time;
        Some([own, new.busy.checked_sub(old.busy)? as f64 / time - own])
    }
}

impl Watch {
    /// Takes a tick. Returns the lowest limit for the next, or `None` if it is to have none.
    fn follow(&mut self, now: Nanos, sample: Sample, was_held: bool) -> Option<f64> {
        if !was_held {
            self.held.clear();
            self.recovery = self.recovery.saturating_sub(1);
            self.free.rotate_right(1);
            self.free[0] = Some(sample).filter(|s| s.rate >= Rate::MIN.0);
            return self
                .measured()
                .filter(|_| now >= self.refused_until)
                .map(|usual| FLOOR * usual.rate);
        }
        if self.held.is_empty() {
            self.usual = self.measured().unwrap_or(self.usual);
            (self.free, self.recovery) = ([None; 3], RECOVERY);
        }
        self.held.push(sample);
        let ticks = self.held.len() as u32;
        let lately = mean(&self.held[ticks.saturating_sub(SETTLING) as usize..]);
        let part = lately.rate / self.usual.rate;
        if ticks >= PROBATION && is_wasted(part, self.usual.air.zip(lately.air)) {
            self.refused_until = now + REFUSAL;
            return None;
        }
        let is_harmed = ticks >= SETTLING && part < LEAST_DELIVERED;
        (!is_harmed && ticks < LONGEST_HOLD).then_some(FLOOR * self.usual.rate)
    }

    /// The flow's usual rate, once ticks without a limit have shown it.
    fn measured(&self) -> Option<Sample> {
        let [new, middle, old] = [self.free[0]?, self.free[1]?, self.free[2]?];
        let faster = |a: Sample, b: Sample| if a.rate > b.rate { a } else { b };
        let best = faster(faster(new, middle), old);
        // Until a flow has won back its share, each limit would be cut from the last.
        let before = if self.recovery > 0 {
            self.usual.rate
        } else {
            0.0
        };
        (new.rate < GROWING * old.rate && GROWING * best.rate >= before).then_some(Sample {
            rate: best.rate.max(before),
            ..best
        })
    }
}

/// Whether the air that a flow gave up, by keeping to `part` of its rate, has stayed empty. Its
/// acknowledgements and relays fall with it. Anyone who gains holds up one share or the other.
fn is_wasted(part: f64, airs: Option<(Air, Air)>) -> bool {
    let fell = |(free, held): (&f64, f64)| held < free * (1.0 + part) / 2.0;
    part < 1.0 / GROWING && airs.is_some_and(|(free, held)| free.iter().zip(held).all(fell))
}

fn mean(samples: &[Sample]) -> Sample {
    let count = samples.len() as f64;
    let start = Sample {
        rate: 0.0,
        air: Some([0.0; 2]),
    };
    samples.iter().fold(start, |sum, sample| Sample {
        rate: sum.rate + sample.rate / count,
        air: (sum.air.zip(sample.air)).map(|(a, b)| [0, 1].map(|at| a[at] + b[at] / count)),
    })
}
