//! Reads the estimator for every flow in use, and enforces what the controllers decide.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Config, Direction, FlowId, NodeId},
    overhear::{TRACKS_PER_FLOW, Track},
};

use super::backlog_messages::BacklogMessages;
use crate::{
    controller::{Context, LEASE, Rates},
    description::{Description, Hearing, LimitSource, SuccessorStatus},
    sensing::{
        overhearing::{Air, Estimate},
        radio_queue::RadioQueue,
    },
    settings::Preset,
    units::Rate,
};

const TICK: Nanos = 100 * MILLISECOND;
/// Idle flows are looked at once in this many ticks.
const TICKS_PER_SCAN: u32 = 4;
const FORGET_AFTER: Nanos = 30 * SECOND;

#[derive(Default)]
pub(crate) struct NextHops {
    pub next_tick: Nanos,
    /// By the index of the track.
    pub estimates: BTreeMap<u32, Estimate>,
    /// Each used track's count of packets at the last scan.
    scanned: BTreeMap<u32, u32>,
    ticks: u32,
    air: Air,
    pub messages: BacklogMessages,
    radio: RadioQueue,
    radio_wait: Nanos,
    /// The daemon could open no monitor.
    lacks_monitor: bool,
}

impl NextHops {
    pub fn tick(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let overhears = context.platform.config().has(Config::OVERHEAR);
        self.lacks_monitor = !overhears && context.settings.hop.overhear;
        if !overhears {
            self.next_tick = now + SECOND;
            return;
        }
        self.air.update(now, context.platform.monitor_state());
        if !self.estimates.is_empty() {
            self.radio.look(now, context.platform, context.links);
            // On a slow link many ticks see no frame finish, which says nothing of the wait.
            if self.radio.load.service > 0 || !self.radio.has_status() {
                self.radio_wait = self.radio.load.wait;
            }
        }
        self.estimates.retain(|index, estimate| {
            let track = context.platform.track_state(*index);
            let same = track.successor == estimate.track.successor;
            let told = self.messages.backlog(estimate.successor, estimate.flow);
            let state = context.platform.flow_state(estimate.flow);
            estimate.update(
                now,
                state,
                track,
                (&self.radio, self.radio_wait),
                &self.air,
                told,
            );
            same && now < estimate.active_at + FORGET_AFTER
        });
        if self.ticks == 0 {
            self.scan(context);
        }
        (self.ticks, self.next_tick) = if self.estimates.is_empty() {
            (0, now + TICK * Nanos::from(TICKS_PER_SCAN))
        } else {
            ((self.ticks + 1) % TICKS_PER_SCAN, now + TICK)
        };

        // The node before this one needs a queue to hear, and time to act on it.
        let room = match context.settings.preset {
            Preset::Default => 32,
            Preset::Paper => 100,
        };
        let relayed = |estimate: &&Estimate| estimate.is_relayed() && estimate.is_active();
        for estimate in self.estimates.values().filter(relayed) {
            context.limits.make_room(estimate.flow, room, now + LEASE);
        }
        let needs_help = self.estimates.values().any(|estimate| {
            estimate.is_active()
                && !matches!(estimate.hearing, Hearing::Forwarding | Hearing::LastHop)
        });
        let held = self.estimates.values().filter(relayed).map(|estimate| {
            let wait = (estimate.own_wait + self.radio_wait) as f64 / 1e9;
            (
                estimate.flow,
                wait * estimate.recent.sent / estimate.recent.seconds,
            )
        });
        self.messages.speak(context, needs_help, held);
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
                    let node = context.directory.node(flow.node()).map(|node| node.name);
                    let state = context.platform.flow_state(flow);
                    let new = || Estimate::new(context.now, flow, node, state, track);
                    self.estimates.entry(index).or_insert_with(new);
                }
            }
        }
    }

    /// Replaces the limits. Each is for one estimate, in bit/s; a flow with two successors has
    /// one bucket, so there each successor's part is kept within its limit.
    pub fn enforce(&self, context: &mut Context<'_>, limits: &[(u32, f64)]) {
        let mut by_flow = Rates::new();
        for (index, rate) in limits {
            let estimate = &self.estimates[index];
            let tracks = (0..TRACKS_PER_FLOW).map(|way| Track::index(estimate.flow, way));
            let siblings = tracks.filter_map(|index| self.estimates.get(&index));
            let all: f64 = siblings.map(|estimate| estimate.recent.sent_bits).sum();
            let lowest = by_flow.entry(estimate.flow).or_insert(Rate(f64::INFINITY));
            lowest.0 = lowest
                .0
                .min(rate * (all / estimate.recent.sent_bits).max(1.0));
        }
        let until = context.now + LEASE;
        context
            .limits
            .replace(LimitSource::NextHop, &by_flow, until);
    }

    /// `window` gives the policy's contention window for an estimate.
    pub fn describe(&self, status: &mut Description, window: impl Fn(&Estimate) -> Option<f64>) {
        if self.lacks_monitor {
            status.warnings.push(
                "there is no monitor interface, so no next hop is overheard and nothing is held back for one: `meshpace doctor` says why".into(),
            );
        }
        for estimate in self.estimates.values() {
            status.successors.push(SuccessorStatus {
                window: window(estimate),
                ..estimate.status()
            });
            if estimate.is_active() && estimate.is_unheeded() {
                status.activity.push(format!(
                    "the traffic of {} is not held back, as the node before this one does not slow down",
                    estimate.node
                ));
            }
            let advice = match estimate.hearing {
                _ if !estimate.is_active() => continue,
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
                estimate.successor, estimate.hearing
            );
            if !status.warnings.contains(&warning) {
                status.warnings.push(warning);
            }
        }
    }
}
