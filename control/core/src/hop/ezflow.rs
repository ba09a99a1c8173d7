//! Channel access adaptation, from "EZ-Flow: Removing Turbulence in IEEE 802.11 Wireless
//! Mesh Networks without Message Passing" (Aziz, Starobinski, Thiran and El Fawal).
//!
//! Each successor has one contention window for own and one for relayed traffic. What the
//! radio cannot apply of a window becomes a release rate: twice the window, half the rate.

mod window;

use std::collections::BTreeMap;

use meshpace_common::Nanos;

use self::window::{SMALLEST, Window};
use super::{
    gauge::{Gauge, SAMPLES},
    watch::Watch,
    watcher::Watcher,
};
use crate::{
    Mac, Preset, Station,
    controller::{Context, Controller},
    protocol::Section,
    status::InterfaceStatus,
};

/// b_min and b_max in the gauge's units.
const THRESHOLDS: [f64; 2] = [0.1, 0.2];
/// b_min and b_max in packets, and the samples in a reading, as published.
const PAPER: ([f64; 2], u32) = ([0.05, 20.0], 50);
/// Drivers ignore a CWmin above this.
const LARGEST_IN_RADIO: f64 = 1024.0;

/// A successor, and whether the traffic for it is relayed.
type LaneId = (Mac, bool);

fn lane_of(watch: &Watch) -> LaneId {
    (watch.successor, watch.is_relayed())
}

/// What the successor forwards of a flow, in bit/s.
fn carried(watch: &Watch) -> f64 {
    watch.recent.pace() * watch.recent.packet_bits()
}

#[derive(Default)]
struct Lane {
    gauge: Gauge,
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

    fn follow(&mut self, watches: &[&Watch], in_radio: f64, context: &mut Context<'_>) {
        let (preset, chosen) = (context.settings.preset, &context.settings.ezflow);
        let paper = preset == Preset::Paper;
        let samples = chosen
            .samples
            .unwrap_or(if paper { PAPER.1 } else { SAMPLES });
        let Some(reading) = self.gauge.read(watches, samples, preset) else {
            return;
        };
        let scaled = THRESHOLDS.map(|units| units * reading.unit);
        let thresholds = chosen
            .thresholds
            .unwrap_or(if paper { PAPER.0 } else { scaled });
        let carried: f64 = watches.iter().map(|watch| carried(watch)).sum();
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
            let station = stations.iter().find(|s| s.mac == watches[0].successor);
            let alone = station.and_then(Station::solo_rate).unwrap_or_default();
            self.full_rate = alone.0.max(2.0 * carried);
        }
    }
}

#[derive(Default)]
pub(crate) struct EzFlow {
    watcher: Watcher,
    lanes: BTreeMap<LaneId, Lane>,
    /// The window that an access point's radio applies, if it has been widened.
    in_radio: Option<u16>,
}

impl EzFlow {
    /// The radio has one window for all stations, so it takes the smallest that any needs.
    fn set_radio(&mut self, context: &mut Context<'_>) {
        let active = self.watcher.watches.values().filter(|w| w.is_active());
        let lanes = active.map(|watch| self.lanes.get(&lane_of(watch)));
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
        self.watcher.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.watcher.tick(context);
        let mut members = BTreeMap::<LaneId, (Vec<u32>, Vec<&Watch>)>::new();
        for (index, watch) in &self.watcher.watches {
            if watch.can_be_paced() {
                let (indices, watches) = members.entry(lane_of(watch)).or_default();
                indices.push(*index);
                watches.push(watch);
            }
        }
        self.lanes.retain(|id, _| members.contains_key(id));
        let in_radio = self.in_radio.map_or(SMALLEST, f64::from);
        let mut limits = Vec::new();
        for (id, (indices, watches)) in &members {
            let lane = self.lanes.entry(*id).or_default();
            lane.follow(watches, in_radio, context);
            let Some(rate) = lane.rate(in_radio).map(|rate| rate * (1.0 - lane.drain)) else {
                continue;
            };
            let total: f64 = watches.iter().map(|watch| carried(watch)).sum();
            // An equal part, or all that the other flows leave.
            let share =
                |watch: &&Watch| (rate / watches.len() as f64).max(rate - (total - carried(watch)));
            limits.extend(indices.iter().copied().zip(watches.iter().map(share)));
        }
        self.watcher.enforce(context, &limits);
        self.set_radio(context);
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        self.watcher.hearsay.hear(context, from, section);
    }

    fn describe(&self, _now: Nanos, status: &mut InterfaceStatus) {
        let window = |watch: &Watch| Some(self.lanes.get(&lane_of(watch))?.window.slots().round());
        self.watcher.describe(status, window);
        if let Some(slots) = self.in_radio {
            let cwmin = slots - 1;
            status
                .activity
                .push(format!("the radio's CWmin is raised to {cwmin}"));
        }
    }
}
