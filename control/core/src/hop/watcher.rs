//! Reads the estimator for every flow in use, and enforces what the controllers decide.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Config, Direction, FlowId, NodeId, RadioState},
    overhear::{TRACKS_PER_FLOW, Track},
};

use super::{
    Hearing, SuccessorStatus,
    hearsay::Hearsay,
    watch::{Air, Watch},
};
use crate::{
    Preset, Rate,
    controller::Context,
    limits::LEASE,
    meter::RadioLoad,
    status::{InterfaceStatus, LimitSource},
};

const TICK: Nanos = 100 * MILLISECOND;
/// Idle flows are looked at once in this many ticks.
const TICKS_PER_SCAN: u32 = 4;
const FORGET_AFTER: Nanos = 30 * SECOND;

#[derive(Default)]
pub(super) struct Watcher {
    pub next_tick: Nanos,
    /// By the index of the track.
    pub watches: BTreeMap<u32, Watch>,
    /// Each used track's count of packets at the last scan.
    scanned: BTreeMap<u32, u32>,
    ticks: u32,
    air: Air,
    pub hearsay: Hearsay,
    radio: RadioState,
    radio_wait: Nanos,
}

impl Watcher {
    pub fn tick(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        if !context.platform.config().has(Config::OVERHEAR) {
            self.next_tick = now + SECOND;
            return;
        }
        self.air.update(now, context.platform.monitor_state());
        let radio = context.platform.radio_state();
        if let Some(load) = RadioLoad::between(&self.radio, &radio) {
            self.radio_wait = load.wait;
        }
        self.radio = radio;
        self.watches.retain(|index, watch| {
            let track = context.platform.track_state(*index);
            let same = track.successor == watch.track.successor;
            let told = self.hearsay.backlog(watch.successor, watch.flow);
            watch.update(context, track, self.radio_wait, &self.air, told);
            same && now < watch.active_at + FORGET_AFTER
        });
        if self.ticks == 0 {
            self.scan(context);
        }
        (self.ticks, self.next_tick) = if self.watches.is_empty() {
            (0, now + TICK * Nanos::from(TICKS_PER_SCAN))
        } else {
            ((self.ticks + 1) % TICKS_PER_SCAN, now + TICK)
        };

        // The node before this one needs a queue to hear, and time to act on it.
        let room = match context.settings.preset {
            Preset::Default => 32,
            Preset::Paper => 100,
        };
        let relayed = |watch: &&Watch| watch.is_relayed() && watch.is_active();
        for watch in self.watches.values().filter(relayed) {
            context.limits.make_room(watch.flow, room, now + LEASE);
        }
        let needs_help = self.watches.values().any(|watch| {
            watch.is_active() && !matches!(watch.hearing, Hearing::Forwarding | Hearing::LastHop)
        });
        let held = self.watches.values().filter(relayed).map(|watch| {
            let wait = (watch.own_wait + self.radio_wait) as f64 / 1e9;
            (watch.flow, wait * watch.recent.sent / watch.recent.seconds)
        });
        self.hearsay.speak(context, needs_help, held);
    }

    fn scan(&mut self, context: &Context<'_>) {
        let flows = Direction::ALL.into_iter().flat_map(|direction| {
            let others = FlowId::new(NodeId::OTHERS, direction);
            context.directory.flows(direction).chain([others])
        });
        for flow in flows {
            for index in (0..TRACKS_PER_FLOW).map(|way| Track::index(flow, way)) {
                let track = context.platform.track_state(index);
                if track == Track::default() {
                    break;
                }
                if self.scanned.insert(index, track.sent) != Some(track.sent) {
                    let new = || Watch::new(context, flow, track);
                    self.watches.entry(index).or_insert_with(new);
                }
            }
        }
    }

    /// Replaces the limits. Each is for one watch, in bit/s; a flow with two successors has
    /// one bucket, so there each successor's part is kept within its limit.
    pub fn enforce(&self, context: &mut Context<'_>, limits: &[(u32, f64)]) {
        let mut by_flow = BTreeMap::<FlowId, f64>::new();
        for (index, rate) in limits {
            let watch = &self.watches[index];
            let tracks = (0..TRACKS_PER_FLOW).map(|way| Track::index(watch.flow, way));
            let siblings = tracks.filter_map(|index| self.watches.get(&index));
            let all: f64 = siblings.map(|watch| watch.recent.sent_bits).sum();
            let lowest = by_flow.entry(watch.flow).or_insert(f64::INFINITY);
            *lowest = lowest.min(rate * (all / watch.recent.sent_bits).max(1.0));
        }
        context.limits.withdraw_all(LimitSource::NextHop);
        for (flow, rate) in by_flow {
            let (limits, until) = (&mut context.limits, context.now + LEASE);
            limits.request(flow, LimitSource::NextHop, Rate(rate), until);
        }
    }

    /// `window` gives EZ-flow's contention window for a watch.
    pub fn describe(&self, status: &mut InterfaceStatus, window: impl Fn(&Watch) -> Option<f64>) {
        for watch in self.watches.values() {
            status.successors.push(SuccessorStatus {
                window: window(watch),
                ..watch.status()
            });
            if watch.is_active() && watch.is_unheeded() {
                status.activity.push(format!(
                    "the traffic of {} is not held back, as the node before this one does not slow down",
                    watch.node
                ));
            }
            let advice = match watch.hearing {
                _ if !watch.is_active() => continue,
                Hearing::Forwarding | Hearing::Told | Hearing::LastHop => continue,
                Hearing::Lost => "check its onward link and its routes",
                Hearing::Encrypted => {
                    "unless it is the last hop, run meshpace with this mesh's key there"
                }
                Hearing::Deaf => {
                    "unless it is the last hop, run meshpace with this mesh's key there, or use a driver that can monitor"
                }
            };
            let warning = format!(
                "the backlog at {} is unknown ({}), so nothing is held back for it: {advice}",
                watch.successor, watch.hearing
            );
            if !status.warnings.contains(&warning) {
                status.warnings.push(warning);
            }
        }
    }
}
