//! Channel access adaptation, from "EZ-Flow: Removing Turbulence in IEEE 802.11 Wireless
//! Mesh Networks without Message Passing" (Aziz, Starobinski, Thiran and El Fawal).
//!
//! Each successor has one contention window for own and one for relayed traffic. What the
//! radio cannot apply of a window becomes a release rate: twice the window, half the rate.

mod settings;
mod window;

use std::collections::BTreeMap;

use meshpace_common::Nanos;

pub use self::settings::EzFlowSettings;
use self::window::{SMALLEST, Window};
use crate::{
    controller::{Context, Controller, Monitor, Needs},
    coordination::NextHops,
    description::Description,
    platform::Station,
    protocol::Section,
    sensing::overhearing::{Average, Estimate, SAMPLES},
    settings::{Common, Preset},
    units::Mac,
};

/// b_min and b_max in the units of a reading.
const THRESHOLDS: [f64; 2] = [0.1, 0.2];
/// b_min and b_max in packets, and the samples in a reading, as published.
const PAPER: ([f64; 2], u32) = ([0.05, 20.0], 50);
/// Drivers ignore a CWmin above this.
const LARGEST_IN_RADIO: f64 = 1024.0;

pub(crate) fn needs(common: &Common, own: &EzFlowSettings) -> Needs {
    Needs {
        contention_window: Some((own.ap_cwmin, own.ap_cwmax, own.ap_aifs)),
        ..Needs::monitor(Monitor::OwnFrames).overhearing(common.hop.overhear)
    }
}

pub(crate) fn controllers(_common: &Common, own: &EzFlowSettings) -> Vec<Box<dyn Controller>> {
    vec![Box::new(EzFlow {
        settings: own.clone(),
        ..EzFlow::default()
    })]
}

/// A successor, and whether the traffic for it is relayed.
type LaneId = (Mac, bool);

fn lane_of(estimate: &Estimate) -> LaneId {
    (estimate.successor, estimate.is_relayed())
}

/// What the successor forwards of a flow, in bit/s.
fn carried(estimate: &Estimate) -> f64 {
    estimate.recent.pace() * estimate.recent.packet_bits()
}

#[derive(Default)]
struct Lane {
    average: Average,
    window: Window,
    /// The release rate that the smallest window stands for, in bit/s.
    full_rate: f64,
    drain: f64,
}

impl Lane {
    /// The release rate, when the radio applies a window of `in_radio` itself.
    fn rate(&self, in_radio: f64) -> Option<f64> {
        let rest = self.window.slots() / in_radio;
        (rest > 1.0).then(|| self.full_rate / rest)
    }

    fn follow(
        &mut self,
        estimates: &[&Estimate],
        in_radio: f64,
        chosen: &EzFlowSettings,
        context: &mut Context<'_>,
    ) {
        let preset = context.settings.preset;
        let paper = preset == Preset::Paper;
        let samples = chosen
            .samples
            .unwrap_or(if paper { PAPER.1 } else { SAMPLES });
        let Some(reading) = self.average.read(estimates, samples, preset) else {
            return;
        };
        let scaled = THRESHOLDS.map(|units| units * reading.unit);
        let thresholds = chosen
            .thresholds
            .unwrap_or(if paper { PAPER.0 } else { scaled });
        let carried: f64 = estimates.iter().map(|estimate| carried(estimate)).sum();
        let rate = self.rate(in_radio);
        let surplus = rate.map_or(f64::INFINITY, |rate| rate / carried);
        self.window
            .adapt(reading.backlog, thresholds, surplus, preset);
        self.drain = if paper {
            0.0
        } else {
            reading.drain(thresholds[0])
        };
        if rate.is_none() && self.rate(in_radio).is_some() {
            let stations = context.platform.stations();
            let station = stations.iter().find(|s| s.mac == estimates[0].successor);
            let alone = station.and_then(Station::solo_rate).unwrap_or_default();
            self.full_rate = alone.0.max(2.0 * carried);
        }
    }
}

#[derive(Default)]
struct EzFlow {
    settings: EzFlowSettings,
    next_hops: NextHops,
    lanes: BTreeMap<LaneId, Lane>,
    /// The window that an access point's radio applies, if it has been widened.
    in_radio: Option<u16>,
}

impl EzFlow {
    /// The radio has one window for all stations, so it takes the smallest that any needs.
    fn set_radio(&mut self, context: &mut Context<'_>) {
        let active = self
            .next_hops
            .estimates
            .values()
            .filter(|each| each.is_active());
        let lanes = active.map(|estimate| self.lanes.get(&lane_of(estimate)));
        let windows = lanes.map(|lane| lane.map_or(SMALLEST, |lane| lane.window.slots()));
        let smallest = windows.reduce(f64::min).unwrap_or(SMALLEST);
        let slots = smallest.min(LARGEST_IN_RADIO).log2().floor().exp2();
        let wanted = (slots > SMALLEST).then_some(slots as u16);
        let applied = context.platform.set_contention_window(wanted);
        self.in_radio = wanted.filter(|_| applied);
    }
}

impl Controller for EzFlow {
    fn next_wake(&self) -> Nanos {
        self.next_hops.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.next_hops.tick(context);
        let mut members = BTreeMap::<LaneId, (Vec<u32>, Vec<&Estimate>)>::new();
        for (index, estimate) in &self.next_hops.estimates {
            if estimate.can_be_paced() {
                let (indices, estimates) = members.entry(lane_of(estimate)).or_default();
                indices.push(*index);
                estimates.push(estimate);
            }
        }
        self.lanes.retain(|id, _| members.contains_key(id));
        let in_radio = self.in_radio.map_or(SMALLEST, f64::from);
        let mut limits = Vec::new();
        for (id, (indices, estimates)) in &members {
            let lane = self.lanes.entry(*id).or_default();
            lane.follow(estimates, in_radio, &self.settings, context);
            let Some(rate) = lane.rate(in_radio).map(|rate| rate * (1.0 - lane.drain)) else {
                continue;
            };
            let total: f64 = estimates.iter().map(|estimate| carried(estimate)).sum();
            // An equal part, or all that the other flows leave.
            let share = |estimate: &&Estimate| {
                (rate / estimates.len() as f64).max(rate - (total - carried(estimate)))
            };
            limits.extend(indices.iter().copied().zip(estimates.iter().map(share)));
        }
        self.next_hops.enforce(context, &limits);
        self.set_radio(context);
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        self.next_hops.messages.hear(context, from, section);
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        let window =
            |estimate: &Estimate| Some(self.lanes.get(&lane_of(estimate))?.window.slots().round());
        self.next_hops.describe(status, window);
        if let Some(slots) = self.in_radio {
            let cwmin = slots - 1;
            status
                .activity
                .push(format!("the radio's CWmin is raised to {cwmin}"));
        }
    }
}
