//! Turns the estimator's counters into samples, and knows when they have stopped.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Config, Direction, FlowId, FlowState, NodeId, RadioState},
    overhear::{MonitorTotals, TRACKS_PER_FLOW, Track},
};

use super::{Hearing, SuccessorStatus, sample::Sample};
use crate::{
    Mac, Preset, Rate,
    controller::Context,
    limits::LEASE,
    meter::RadioLoad,
    status::{InterfaceStatus, LimitSource, direction_name},
};

const TICK: Nanos = 100 * MILLISECOND;
/// Idle flows are looked at once in this many ticks.
const TICKS_PER_SCAN: u32 = 4;
/// A successor is taken to be unheard after this long, and this many packets, with no match.
const SILENCE: (Nanos, f64) = (3 * SECOND, 4.0);
/// A flow that sends nothing for this long starts afresh.
const IDLE_AFTER: Nanos = 5 * SECOND;
const FORGET_AFTER: Nanos = 30 * SECOND;
/// The part of the recent sums that outlives a tick.
const MEMORY: f64 = 0.95;
/// A sender that loses this share of its packets at egress is not listening.
const FLOOD_LOSS: f64 = 0.25;
/// A relay that has had to drop that much for this long stops limiting, for this long:
/// the node before it does not overhear, and a limit would only hand that node the air.
const UNHEEDED: (Nanos, Nanos) = (5 * SECOND, 60 * SECOND);
/// TCP's acknowledgements are smaller. Holding them back frees next to no air.
const TINY_PACKET_BITS: f64 = 8.0 * 128.0;

/// One flow at one successor.
pub(super) struct Watch {
    pub flow: FlowId,
    pub successor: Mac,
    pub hearing: Hearing,
    /// The last tick.
    pub latest: Sample,
    /// About the last two seconds.
    pub recent: Sample,
    /// The mean backlog in the last tick that had a match.
    pub backlog: f64,
    /// How long the flow's paced queue is now.
    pub own_wait: Nanos,
    node: String,
    track: Track,
    read_at: Nanos,
    active_at: Nanos,
    state: FlowState,
    flooded_since: Option<Nanos>,
    unheeded_until: Nanos,
    received_at: Option<Nanos>,
    /// What has gone by since the last match.
    unanswered: Sample,
    was_heard: bool,
    backlog_packet_seconds: f64,
}

impl Watch {
    fn new(context: &Context<'_>, flow: FlowId, track: Track) -> Self {
        let node = context.directory.node(flow.node());
        Self {
            flow,
            successor: Mac(track.successor.octets()),
            hearing: Hearing::LastHop,
            latest: Sample::default(),
            recent: Sample::default(),
            backlog: 0.0,
            own_wait: 0,
            node: node.map_or_else(|| "others".into(), |node| node.name.to_string()),
            track,
            read_at: context.now,
            active_at: context.now,
            state: context.platform.flow_state(flow),
            flooded_since: None,
            unheeded_until: 0,
            received_at: None,
            unanswered: Sample::default(),
            was_heard: false,
            backlog_packet_seconds: 0.0,
        }
    }

    /// Whether the flow comes from the air, not from this node or its wires.
    pub fn is_relayed(&self) -> bool {
        self.received_at
            .is_some_and(|at| self.active_at < at + IDLE_AFTER)
    }

    pub fn is_active(&self) -> bool {
        self.read_at < self.active_at + IDLE_AFTER
    }

    /// Whether its sender keeps on although its packets are dropped here.
    pub fn floods(&self) -> bool {
        self.recent.dropped > FLOOD_LOSS * (self.recent.dropped + self.recent.sent)
    }

    /// Whether there is an estimate, and a limit could do some good.
    pub fn can_be_paced(&self) -> bool {
        self.is_heard()
            && self.read_at >= self.unheeded_until
            && self.recent.packet_bits() > TINY_PACKET_BITS
    }

    fn is_heard(&self) -> bool {
        self.hearing == Hearing::Forwarding && self.is_active()
    }

    fn update(&mut self, context: &Context<'_>, track: Track, radio_wait: Nanos, air: &Air) {
        let now = context.now;
        let mut sample = Sample::between(&self.track, &track, now - self.read_at, radio_wait);
        let state = context.platform.flow_state(self.flow);
        sample.dropped = state
            .dropped_packets
            .saturating_sub(self.state.dropped_packets) as f64;
        if state.received_bytes != self.state.received_bytes {
            self.received_at = Some(now);
        }
        self.state = state;
        self.own_wait = state.paid_until.saturating_sub(now);
        (self.track, self.read_at, self.latest) = (track, now, sample);
        self.recent = self.recent.blend(MEMORY, &sample);
        let flooded = self.is_relayed() && self.floods();
        self.flooded_since = flooded.then(|| self.flooded_since.unwrap_or(now));
        if self
            .flooded_since
            .is_some_and(|since| now >= since + UNHEEDED.0)
        {
            self.unheeded_until = now + UNHEEDED.1;
        }
        // Little's law gives the mean over time, which the mean over packets is not.
        self.backlog_packet_seconds += sample.sojourn() * sample.passed;
        if sample.sent + sample.matches > 0.0 {
            self.active_at = now;
        }
        if sample.matches > 0.0 {
            (self.hearing, self.was_heard) = (Hearing::Forwarding, true);
            (self.unanswered, self.backlog) = (Sample::default(), sample.backlog());
        } else if sample.sent + self.unanswered.sent > 0.0 {
            self.unanswered += sample;
        }
        if self.unanswered.seconds * 1e9 >= SILENCE.0 as f64 && self.unanswered.sent >= SILENCE.1 {
            self.hearing = air.explain_silence(now, self.was_heard);
        }
    }

    fn status(&self) -> SuccessorStatus {
        let (recent, heard) = (&self.recent, self.is_heard());
        SuccessorStatus {
            mac: self.successor.to_string(),
            node: self.node.clone(),
            direction: direction_name(self.flow.direction()).into(),
            relayed: self.is_relayed(),
            hearing: self.hearing,
            backlog_packets: heard.then(|| recent.sojourn() * recent.pace()),
            sojourn_ms: heard.then(|| recent.sojourn() * 1e3),
            match_ratio: (recent.matches / recent.sent.max(1.0)).min(1.0),
            backlog_packet_seconds: self.backlog_packet_seconds,
            window: None,
        }
    }
}

/// What the monitor last heard, of anyone.
#[derive(Default)]
struct Air {
    totals: MonitorTotals,
    heard_at: Option<Nanos>,
    protected_at: Option<Nanos>,
}

impl Air {
    fn update(&mut self, now: Nanos, totals: MonitorTotals) {
        if totals.heard != self.totals.heard {
            self.heard_at = Some(now);
        }
        if totals.protected != self.totals.protected {
            self.protected_at = Some(now);
        }
        self.totals = totals;
    }

    fn explain_silence(&self, now: Nanos, was_heard: bool) -> Hearing {
        let lately = |at: Option<Nanos>| at.is_some_and(|at| now < at + IDLE_AFTER);
        match (lately(self.heard_at), lately(self.protected_at), was_heard) {
            (false, ..) => Hearing::Deaf,
            (_, _, true) => Hearing::Lost,
            (_, true, _) => Hearing::Encrypted,
            _ => Hearing::LastHop,
        }
    }
}

#[derive(Default)]
pub(super) struct Watcher {
    pub next_tick: Nanos,
    /// By the index of the track.
    pub watches: BTreeMap<u32, Watch>,
    /// Each used track's count of packets at the last scan.
    scanned: BTreeMap<u32, u32>,
    ticks: u32,
    air: Air,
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
            watch.update(context, track, self.radio_wait, &self.air);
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
            if watch.is_active() && watch.read_at < watch.unheeded_until {
                status.activity.push(format!(
                    "the traffic of {} is not held back, as the node before this one does not slow down",
                    watch.node
                ));
            }
            let advice = match watch.hearing {
                _ if !watch.is_active() => continue,
                Hearing::Forwarding | Hearing::LastHop => continue,
                Hearing::Lost => "check its onward link and its routes",
                Hearing::Encrypted => "use --policy wgpd, which needs no overhearing",
                Hearing::Deaf => "check that the driver can monitor, or use --policy wgpd",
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
