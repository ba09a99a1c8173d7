//! Hop-by-hop rate control, from section 4 of "Enhance & Explore" (Aziz, Herzen, Merz,
//! Shneer and Thiran): each flow's limit follows its backlog at the next hop.

use std::collections::BTreeMap;

use meshpace_common::Nanos;

use crate::{
    controller::{Context, Controller},
    coordination::NextHops,
    description::Description,
    protocol::Section,
    sensing::overhearing::{Average, Estimate, MeanBacklog, SAMPLES},
    settings::Preset,
    units::Mac,
};

/// T1, T2 and T3 in packets, and R, as published.
const PAPER: ([f64; 3], u32) = ([20.0, 40.0, 80.0], 40);
/// The paper's linear step, in packets a second. It gives no value.
const PAPER_STEP: f64 = 1.0;
/// T1, T2 and T3 in the units of a reading.
const THRESHOLDS: [f64; 3] = [0.05, 0.1, 2.0];
/// A relay's are this many times higher, so that it leaves to the source all that the source can mend.
const RELAY_PATIENCE: f64 = 3.0;
/// In packets a second. Anything less would bring no more samples.
const FLOOR: f64 = 1.0;

/// A raise starts this small, grows by this factor with each calm reading, and stops here.
const RAISE: (f64, f64, f64) = (0.004, 1.1, 0.1);
/// The least cut when a backlog begins to build.
const CUT: f64 = 0.1;
/// How much of the way to a better guess the rate goes with one reading.
const APPROACH: f64 = 0.15;
/// A part of a rate that is safely under it.
const MARGIN: f64 = 0.9;
/// Above T3 the limit is at most this multiple of what the next hop forwards.
const CAP: f64 = 1.2;
/// A limit this many times what the flow sends is lifted.
const UNUSED: f64 = 1.5;

#[derive(Default)]
pub(super) struct HopByHop {
    next_hops: NextHops,
    /// By the index of the track.
    flows: BTreeMap<u32, (Average, Option<Throttle>)>,
}

/// One flow's limit. Rates are in packets a second.
#[derive(Clone, Copy, Debug)]
struct Throttle {
    /// What the path is believed to carry.
    rate: f64,
    /// The limit: that rate, or less while a backlog drains.
    allowed: f64,
    /// The rate at which a backlog last began to build.
    peak: f64,
    /// Raises since then.
    raises: i32,
    congested: bool,
}

impl Throttle {
    fn new(pace: f64) -> Self {
        Self {
            rate: pace / MARGIN,
            allowed: pace,
            peak: 0.0,
            raises: 0,
            congested: false,
        }
    }

    /// The paper's four cases.
    fn follow_paper(&mut self, backlog: f64, [t1, t2, t3]: [f64; 3], waiting: bool) {
        let rate = match backlog {
            _ if backlog <= t1 && waiting => self.rate + PAPER_STEP,
            _ if backlog < t2 => self.rate,
            _ if backlog <= t3 => self.rate - PAPER_STEP,
            _ => self.rate / 2.0,
        };
        self.rate = rate.max(FLOOR);
        self.allowed = self.rate;
    }

    /// The same cases with relative steps. A backlog is drained by a passing cut, so that
    /// the rate is not driven far down while it lasts.
    fn follow(&mut self, reading: &MeanBacklog, [t1, t2, t3]: [f64; 3], waiting: bool) {
        let raise = (RAISE.0 * RAISE.1.powi(self.raises)).min(RAISE.2);
        if reading.backlog <= t1 {
            self.congested = false;
            if waiting {
                self.raises = self.raises.saturating_add(1);
                let regained = APPROACH * (MARGIN * self.peak - self.rate).max(0.0);
                self.rate += self.rate * raise + regained;
            }
        } else if reading.backlog >= t2 && !self.congested {
            (self.peak, self.raises, self.congested) = (self.rate, 0, true);
            self.rate *= 1.0 - CUT.max(2.0 * raise);
        } else if reading.backlog >= t2 {
            let carried = self.allowed.max(MARGIN * reading.pace);
            self.rate -= APPROACH * (self.rate - carried).max(0.0);
        }
        // Only the source searches for the rate. A relay that searched too would be the bottleneck.
        let least = if reading.relayed {
            reading.pace / MARGIN
        } else {
            0.0
        };
        self.rate = self.rate.max(least).max(FLOOR);
        let cap = if reading.backlog > t3 {
            CAP * reading.pace
        } else {
            f64::INFINITY
        };
        self.allowed = (self.rate.min(cap) * (1.0 - reading.drain(t1))).max(FLOOR);
    }
}

/// A flow has no limit until its backlog reaches T2, nor once it has stopped using it.
fn decide(
    throttle: Option<Throttle>,
    reading: &MeanBacklog,
    waiting: bool,
    preset: Preset,
    chosen: Option<[f64; 3]>,
) -> Option<Throttle> {
    let thresholds = chosen.unwrap_or(match preset {
        Preset::Default if reading.relayed => {
            THRESHOLDS.map(|units| units * reading.unit * RELAY_PATIENCE)
        }
        Preset::Default => THRESHOLDS.map(|units| units * reading.unit),
        Preset::Paper => PAPER.0,
    });
    let [t1, t2, _] = thresholds;
    let mut throttle =
        throttle.or_else(|| (reading.backlog >= t2).then(|| Throttle::new(reading.pace)))?;
    match preset {
        Preset::Default => throttle.follow(reading, thresholds, waiting),
        Preset::Paper => throttle.follow_paper(reading.backlog, thresholds, waiting),
    }
    let unused = reading.backlog <= t1 && !waiting && throttle.rate > UNUSED * reading.pace;
    (!unused).then_some(throttle)
}

impl Controller for HopByHop {
    fn next_wake(&self) -> Nanos {
        self.next_hops.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.next_hops.tick(context);
        let (estimates, settings) = (&self.next_hops.estimates, context.settings);
        let samples = settings.hop.samples.unwrap_or(match settings.preset {
            Preset::Default => SAMPLES,
            Preset::Paper => PAPER.1,
        });
        self.flows
            .retain(|index, _| estimates.get(index).is_some_and(Estimate::can_be_paced));
        let mut limits = Vec::new();
        for (index, estimate) in estimates
            .iter()
            .filter(|(_, estimate)| estimate.can_be_paced())
        {
            let (average, throttle) = self.flows.entry(*index).or_default();
            if let Some(mut reading) = average.read(&[estimate], samples, settings.preset) {
                // Once the gateway searches for a flow's rate, its source only drains backlogs.
                if context.limits.is_allocated(estimate.flow) {
                    reading.treat_as_relayed();
                }
                let (waiting, chosen) = (estimate.own_wait > 0, settings.hop.thresholds);
                *throttle = decide(*throttle, &reading, waiting, settings.preset, chosen);
            }
            limits.extend(throttle.map(|t| (*index, t.allowed * estimate.recent.packet_bits())));
        }
        self.next_hops.enforce(context, &limits);
        // The paper's traffic: bulk that is not TCP, on a radio that does not aggregate.
        let paced = estimates
            .values()
            .filter(|each| each.carries_datagrams() && each.is_heard() && each.aggregate <= 1.0);
        context.limits.paced_by_next_hop = paced.map(|each| each.flow).collect();
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        self.next_hops.messages.hear(context, from, section);
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        self.next_hops.describe(status, |_| None);
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    fn reading(backlog: f64, pace: f64) -> MeanBacklog {
        MeanBacklog {
            backlog,
            unit: 1.0,
            pace,
            relayed: false,
        }
    }

    #[test]
    fn the_paper_preset_has_the_four_cases_and_the_floor() {
        let after = |rate, backlog, waiting| {
            let mut throttle = Throttle {
                rate,
                ..Throttle::new(0.0)
            };
            throttle.follow_paper(backlog, PAPER.0, waiting);
            throttle.allowed
        };
        assert_eq!(after(30.0, 20.0, true), 31.0);
        assert_eq!(after(30.0, 20.0, false), 30.0);
        assert_eq!(after(30.0, 39.0, true), 30.0);
        assert_eq!(after(30.0, 40.0, true), 29.0);
        assert_eq!(after(30.0, 80.0, true), 29.0);
        assert_eq!(after(30.0, 81.0, true), 15.0);
        assert_eq!(after(1.5, 81.0, true), 1.0);
    }

    #[test]
    fn a_limit_comes_with_a_backlog_and_goes_when_unused() {
        let decide = |throttle, reading| decide(throttle, &reading, false, Preset::Default, None);
        assert!(decide(None, reading(0.0, 100.0)).is_none());
        let throttle = decide(None, reading(5.0, 100.0));
        assert!(throttle.unwrap().allowed < 100.0);
        assert!(decide(throttle, reading(0.0, 90.0)).is_some());
        assert!(decide(throttle, reading(0.0, 10.0)).is_none());
    }

    /// A fluid queue that is served at `capacity`, read ten times a second.
    #[test]
    fn a_flood_settles_near_any_capacity() {
        let mut rng = fastrand::Rng::with_seed(4);
        for _ in 0..200 {
            let capacity = 40.0 * 2000f64.powf(rng.f64());
            let mut throttle = Throttle::new(capacity * (0.1 + 4.0 * rng.f64()));
            let (mut queue, mut pace, mut served) = (0.0f64, capacity, 0.0);
            for tick in 0..600 {
                queue += throttle.allowed / 10.0;
                let left = queue.min(capacity / 10.0);
                queue -= left;
                pace += 0.05 * (10.0 * left - pace);
                let thresholds = THRESHOLDS.map(|units| units * (pace / 100.0).max(1.0));
                throttle.follow(&reading(queue, pace), thresholds, true);
                if tick >= 300 {
                    served += left / 30.0;
                    assert!(queue < 0.1 * capacity, "{queue} at {capacity}");
                }
            }
            assert!(served > 0.9 * capacity, "{served} of {capacity}");
        }
    }
}
