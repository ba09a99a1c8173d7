//! What every node does: enforce its granted rates, and survey what it sends.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId, NodeId},
};

use super::{
    messages::{GRANT_LIFETIME, Line, Radio, Survey},
    peers::Peers,
    track::{NOTABLE, Track},
};
use crate::{
    controller::{Context, Rates},
    coordination::grants::Lease,
    sensing::{
        meter::{Reading, Usage},
        radio_queue::RadioQueue,
    },
    units::{Mac, Rate},
};

/// The time between looks at the radio.
const TICK: Nanos = 125 * MILLISECOND;
pub(super) const TICKS_PER_ROUND: u32 = 4;
/// A survey waits for this many frames. Fewer say little, and it would cost as much air as they do.
const ENOUGH_FRAMES: u64 = 24;
/// But it waits no longer than this many rounds.
const MAX_ROUNDS: u32 = 4;
/// The time in which a backlog in the radio is drained.
const DRAIN_SPAN: Nanos = 5 * TICK;
/// The smallest share that a survey can carry.
const LEAST_SHARE: f64 = 1.0 / 256.0;
/// A radio that had idle moments is blamed only for a shortfall larger than this.
const CHANCE_SHORTFALL: f64 = 0.03;
/// The share of frames that a link which carries no bulk may lose. TCP can spare that many acknowledgements.
const SPARE_ACKNOWLEDGEMENTS: f64 = 0.2;
/// A download that has stalled is remembered across several of TCP's timeouts.
const DOWNLOAD_MEMORY: Nanos = 16 * SECOND;
/// Attempts beyond this many a frame come from collisions, and pricing them would punish their victim.
const MAX_ATTEMPTS: f64 = 2.0;

/// The radio over the ticks since the last survey.
#[derive(Default)]
struct Tally {
    ticks: u32,
    saturated_ticks: u32,
    frames: u64,
    excess: Nanos,
}

#[derive(Default)]
pub(super) struct Sender {
    pub next_tick: Nanos,
    radio: RadioQueue,
    tally: Tally,
    lease: Lease,
    provisional: bool,
    accounted_until: Nanos,
    tracks: BTreeMap<FlowId, Track>,
    peers: Peers,
    /// The times that the limits of floods are halved, to let a late grant through.
    pub halvings: i32,
    active: bool,
    download: Reading,
    downloads_until: Nanos,
}

impl Sender {
    pub fn grant(&mut self, context: &mut Context<'_>, rates: Rates) {
        (self.provisional, self.halvings) = (false, 0);
        self.account(context.now);
        (self.lease.rates, self.lease.until) = (rates, context.now + GRANT_LIFETIME);
        self.enforce(context);
    }

    /// Returns a survey every few ticks, and at once when the radio fills out of the blue.
    pub fn tick(&mut self, context: &mut Context<'_>) -> Option<Survey> {
        self.account(context.now);
        if self.lease.expire(context.now) {
            self.provisional = false;
        }
        self.radio
            .look(context.now, context.platform, context.directory.all_flows());
        self.tally.ticks += 1;
        self.tally.frames += self.radio.frames();
        self.tally.saturated_ticks += u32::from(self.radio.is_saturated());
        self.tally.excess += self.radio.excess();
        let alarm = self.radio.excess() > 0 && !self.active;

        let enough = self.tally.frames >= ENOUGH_FRAMES || !self.active || self.radio.is_swamped();
        let due = self.tally.ticks
            >= if enough {
                TICKS_PER_ROUND
            } else {
                MAX_ROUNDS * TICKS_PER_ROUND
            };
        let survey = (due || alarm).then(|| self.survey(context));
        self.enforce(context);
        self.next_tick = context.now + TICK - TICK / 16 + context.rng.u64(..TICK / 8);
        survey
    }

    /// Whether a limit is in force.
    pub fn is_limiting(&self) -> bool {
        !self.lease.rates.is_empty()
    }

    /// Whether its limits are its own guess.
    pub fn is_provisional(&self) -> bool {
        self.provisional
    }

    /// Holds new flows without a limit, and with `also_old` all that enter here, to `part`
    /// of their links between them, until a grant comes or would have lapsed. Returns whether any was.
    pub fn hold_back(&mut self, context: &mut Context<'_>, part: f64, also_old: bool) -> bool {
        let now = context.now;
        let lines = self
            .tracks
            .iter()
            .filter(|(_, track)| track.is_notable(now));
        let share = part / lines.clone().count() as f64;
        let eligible = |(flow, track): &(&FlowId, &Track)| {
            (self.provisional || !self.lease.rates.contains_key(flow))
                && (track.is_new(now) || (also_old && flow.node() == NodeId::LOCAL))
        };
        let guesses: Vec<_> = lines
            .filter(eligible)
            .map(|(flow, track)| (*flow, Rate(track.link.0 * share)))
            .collect();
        if guesses.is_empty() {
            return false;
        }
        self.account(now);
        self.lease.rates.extend(guesses);
        (self.provisional, self.lease.until) = (true, now + GRANT_LIFETIME);
        self.enforce(context);
        true
    }

    fn throttle(&self) -> f64 {
        self.radio.throttle(DRAIN_SPAN)
    }

    /// Adds what the limits allowed since the last call.
    fn account(&mut self, now: Nanos) {
        let (span, throttle) = (
            now - std::mem::replace(&mut self.accounted_until, now),
            self.throttle(),
        );
        for (flow, rate) in &self.lease.rates {
            if let Some(track) = self.tracks.get_mut(flow) {
                track.allow(rate.bytes_in(span), throttle);
            }
        }
    }

    fn enforce(&self, context: &mut Context<'_>) {
        let throttle = self.throttle();
        let mut limits = BTreeMap::new();
        for (flow, rate) in &self.lease.rates {
            let floods = self.tracks.get(flow).is_some_and(|track| track.floods);
            let rate = Rate(rate.0 * 0.5_f64.powi(if floods { self.halvings } else { 0 }));
            limits.insert(*flow, rate);
            // All that a node sends is one flow here, wherever it goes.
            if flow.direction() == Direction::Up {
                limits.insert(FlowId::new(flow.node(), Direction::Across), rate);
            }
        }
        context.limits.allocate(&limits, throttle, self.lease.until);
    }

    fn survey(&mut self, context: &mut Context<'_>) -> Survey {
        let tally = std::mem::take(&mut self.tally);
        let usages = self.usages(context);
        let downloads = self.follow_download(context);
        if usages.is_empty() && !downloads {
            self.active = false;
            return Survey::default();
        }
        context.links.refresh(context.now, context.platform);
        self.peers.read(context.now, context.links);
        let busiest = self.peers.busiest();
        let saturated = 2 * tally.saturated_ticks >= tally.ticks;
        let (mut lines, mut shortfalls) = (Vec::new(), Vec::new());
        let uplink = context
            .directory
            .next_hop(FlowId::new(NodeId::LOCAL, Direction::Up));
        let mut ways_back = Vec::from_iter(uplink.filter(|_| downloads));
        for (flow, usage, next_hop) in usages {
            let peer = |mac: Option<Mac>| context.links.by_peer.get(&mac?);
            let Some(link) = peer(next_hop).or(peer(busiest)) else {
                continue;
            };
            let (Some(solo), Some(node), Some(track)) = (
                link.station.solo_rate(),
                context.directory.node(flow.node()),
                self.tracks.get_mut(&flow),
            ) else {
                continue;
            };
            track.link = solo;
            let failures = self.peers.failures(|mac| mac == link.station.mac);
            let shortfall = track.follow(context.now, &usage, saturated, failures);
            if track.is_notable(context.now) {
                shortfalls.extend(shortfall);
                let back = match flow.direction() {
                    Direction::Down => Direction::Up,
                    _ => Direction::Down,
                };
                let way_back = context.directory.next_hop(FlowId::new(flow.node(), back));
                ways_back.extend(way_back.filter(|_| !track.floods));
                // A flood fills an outage with failures, which would raise its price for long after.
                let attempts = if track.floods {
                    link.recent.attempts_of_delivered()
                } else {
                    link.attempts()
                };
                lines.push(Line {
                    node: node.name,
                    direction: if flow.direction() == Direction::Up && next_hop.is_none() {
                        Direction::Across
                    } else {
                        flow.direction()
                    },
                    entry: flow.node() == NodeId::LOCAL
                        || (context.settings.gateway && flow.direction() == Direction::Down),
                    hungry: track.is_hungry(context.now),
                    slack: track.slack,
                    floods: track.floods,
                    next_hop: link.station.mac.into(),
                    link: Rate(solo.0 / attempts.min(MAX_ATTEMPTS)),
                    sent: usage.released(),
                });
            }
        }
        let shortfall = shortfalls.iter().sum::<f64>() / shortfalls.len().max(1) as f64;
        let carries_data = |mac: Mac| lines.iter().any(|line| line.next_hop == mac.into());
        // What other links lose is control messages, or dates from before a route moved.
        let acknowledges = |mac: Mac| ways_back.contains(&mac) && !carries_data(mac);
        let failures = self
            .peers
            .failures(carries_data)
            .max(self.peers.failures(acknowledges) - SPARE_ACKNOWLEDGEMENTS);
        self.active = !lines.is_empty();
        Survey {
            // A queue that has drained by now was a passing one.
            excess: (tally.excess / u64::from(tally.ticks)).min(self.radio.excess()),
            deficit: if tally.saturated_ticks == tally.ticks {
                shortfall.max(LEAST_SHARE)
            } else if saturated && shortfall > CHANCE_SHORTFALL {
                shortfall
            } else {
                0.0
            },
            failures: if failures > LEAST_SHARE {
                failures
            } else {
                0.0
            },
            rounds: tally.ticks.div_ceil(TICKS_PER_ROUND) as u8,
            lines,
            ..Survey::default()
        }
    }

    /// Whether this node has lately received in bulk, and so has acknowledgements to send.
    fn follow_download(&mut self, context: &Context<'_>) -> bool {
        let reading = context.read(FlowId::new(NodeId::LOCAL, Direction::Down));
        let usage = reading.since(&std::mem::replace(&mut self.download, reading));
        if usage.received() >= NOTABLE {
            self.downloads_until = context.now + DOWNLOAD_MEMORY;
        }
        context.now < self.downloads_until
    }

    /// What each flow sent since the last survey, if it sent any or still has a line.
    fn usages(&mut self, context: &Context<'_>) -> Vec<(FlowId, Usage, Option<Mac>)> {
        let directory = context.directory;
        self.tracks
            .retain(|flow, _| directory.node(flow.node()).is_some());
        let used = |flow: FlowId| {
            let other = (flow.direction() == Direction::Up)
                .then(|| FlowId::new(flow.node(), Direction::Across));
            let readings = [Some(flow), other]
                .map(|flow| flow.map(|flow| context.read(flow)).unwrap_or_default());
            let track = self
                .tracks
                .entry(flow)
                .or_insert_with(|| Track::new(readings));
            let before = std::mem::replace(&mut track.readings, readings);
            let [own, across] = [0, 1].map(|index| readings[index].since(&before[index]));
            let (usage, next_hop) = if across.sent_bytes > own.sent_bytes {
                (across, None)
            } else {
                (own, directory.next_hop(flow))
            };
            (usage.sent_bytes > 0 || track.is_notable(context.now))
                .then_some((flow, usage, next_hop))
        };
        directory
            .flows(Direction::Up)
            .chain(directory.flows(Direction::Down))
            .filter_map(used)
            .collect()
    }
}

/// Adds the node's name, its way to the gateway and its peers.
pub(super) fn add_surroundings(context: &mut Context<'_>, survey: &mut Survey) {
    if survey.lines.is_empty() {
        context.links.refresh(context.now, context.platform);
    }
    let peers = &context.links.by_peer;
    let uplink = context
        .directory
        .next_hop(FlowId::new(NodeId::LOCAL, Direction::Up))
        .and_then(|mac| peers.get(&mac))
        // A route to another gateway is no hop of this one's flows.
        .filter(|_| !context.settings.gateway);
    survey.node = context.directory.node(NodeId::LOCAL).map(|node| node.name);
    survey.uplink =
        uplink.and_then(|link| Some((link.station.mac.into(), link.station.solo_rate()?)));
    survey.neighbours = peers.keys().map(|mac| Radio::from(*mac)).collect();
}
