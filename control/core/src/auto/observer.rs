//! What every node does: enforce its granted rates, and survey what it sends.

use std::collections::BTreeMap;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId, NodeId},
};

use super::{
    GRANT_LIFETIME,
    messages::{Line, Radio, Survey},
};
use crate::{
    Mac, Rate,
    controller::Context,
    meter::{Reading, Usage},
    radio_watch::{RadioWatch, t},
};

/// The time between looks at the radio.
const TICK: Nanos = 125 * MILLISECOND;
const TICKS_PER_SURVEY: u32 = 4;
/// Less than this is not worth a line.
const NOTABLE: Rate = Rate(16_000.0);
/// A download's acknowledgements take less of a link than this. Their airtime
/// rises and falls with the download, so the budgets absorb it.
const ACKNOWLEDGEMENT_SHARE: f64 = 0.05;
/// A flow stays hungry this long, which bridges TCP's dips.
const HUNGER: Nanos = 2 * SECOND;
/// A flow that uses less of its limit than this has had enough.
const SATED: f64 = 0.3;
/// A silent flow keeps its line this long.
const LINGER: Nanos = 2 * SECOND;

#[derive(Default)]
struct Track {
    reading: Reading,
    /// The bytes that its grant allowed since the last survey, and those that the throttle left of them.
    granted_bytes: f64,
    allowed_bytes: f64,
    notable_until: Nanos,
    hungry_until: Nanos,
}

/// The radio over the ticks since the last survey.
#[derive(Default)]
struct Tally {
    ticks: u32,
    saturated_ticks: u32,
    excess: Nanos,
}

#[derive(Default)]
pub(super) struct Observer {
    pub next_tick: Nanos,
    radio: RadioWatch,
    tally: Tally,
    rates: BTreeMap<FlowId, Rate>,
    rates_expire: Nanos,
    accounted_until: Nanos,
    tracks: BTreeMap<FlowId, Track>,
    /// The frames that each peer had been sent at the last survey.
    frames: BTreeMap<Mac, u32>,
    active: bool,
}

impl Observer {
    pub fn grant(&mut self, context: &mut Context<'_>, rates: BTreeMap<FlowId, Rate>) {
        self.account(context.now);
        (self.rates, self.rates_expire) = (rates, context.now + GRANT_LIFETIME);
        self.enforce(context);
    }

    /// Returns a survey every few ticks, and at once when the radio fills out of the blue.
    pub fn tick(&mut self, context: &mut Context<'_>) -> Option<Survey> {
        self.account(context.now);
        if context.now >= self.rates_expire {
            self.rates.clear();
        }
        self.radio.look(context);
        self.tally.ticks += 1;
        self.tally.saturated_ticks += u32::from(self.radio.is_saturated());
        self.tally.excess += self.radio.excess();
        let alarm = self.radio.excess() > 0 && !self.active;
        let survey = (self.tally.ticks >= TICKS_PER_SURVEY || alarm).then(|| self.survey(context));
        if let Some(survey) = survey.as_ref().filter(|_| alarm && self.rates.is_empty()) {
            self.hold_back(context, survey, 1.0);
        }
        self.enforce(context);
        self.next_tick = context.now + TICK - TICK / 16 + context.rng.u64(..TICK / 8);
        survey
    }

    /// Whether a limit is in force.
    pub fn is_limiting(&self) -> bool {
        !self.rates.is_empty()
    }

    /// Holds the flows that enter here to a part of their links, for a while or until a grant comes.
    pub fn hold_back(&mut self, context: &mut Context<'_>, survey: &Survey, part: f64) {
        let own = survey.lines.iter().filter(|line| line.entry);
        let rates = own.filter_map(|line| {
            Some((
                context.directory.flow_of(line.node, line.direction)?,
                Rate(line.link.0 * part),
            ))
        });
        self.grant(context, rates.collect());
    }

    fn throttle(&self) -> f64 {
        self.radio.throttle((t("ATH", 2.0) * TICK as f64) as u64)
    }

    /// Adds what the limits allowed since the last call.
    fn account(&mut self, now: Nanos) {
        let (span, throttle) = (
            now - std::mem::replace(&mut self.accounted_until, now),
            self.throttle(),
        );
        for (flow, rate) in &self.rates {
            if let Some(track) = self.tracks.get_mut(flow) {
                track.granted_bytes += rate.bytes_in(span);
                track.allowed_bytes += rate.bytes_in(span) * throttle;
            }
        }
    }

    fn enforce(&self, context: &mut Context<'_>) {
        let throttle = self.throttle();
        context
            .limits
            .allocate(&self.rates, throttle, self.rates_expire);
    }

    fn survey(&mut self, context: &mut Context<'_>) -> Survey {
        let tally = std::mem::take(&mut self.tally);
        let usages = self.usages(context);
        if usages.is_empty() {
            self.active = false;
            return Survey::default();
        }
        let failures = self.radio.failures(context);
        let failures = if failures > t("FMIN", 0.004) {
            failures
        } else {
            0.0
        };
        let busiest = self.busiest_peer(context);
        let saturated = f64::from(tally.saturated_ticks) >= t("SATT", 0.5) * f64::from(tally.ticks);
        let (mut lines, mut shortfalls) = (Vec::new(), Vec::new());
        for (flow, usage) in usages {
            let peer = |mac: Option<Mac>| context.links.by_peer.get(&mac?);
            let Some(link) = peer(context.directory.next_hop(flow)).or(peer(busiest)) else {
                continue;
            };
            let (Some(solo), Some(node), Some(track)) = (
                link.station.solo_rate(),
                context.directory.node(flow.node()),
                self.tracks.get_mut(&flow),
            ) else {
                continue;
            };
            let shortfall = track.follow(context.now, &usage, solo, saturated || failures > 0.0);
            if context.now < track.notable_until {
                shortfalls.extend(shortfall);
                lines.push(Line {
                    node: node.name,
                    direction: flow.direction(),
                    entry: flow.node() == NodeId::LOCAL
                        || (context.settings.gateway && flow.direction() == Direction::Down),
                    hungry: context.now < track.hungry_until,
                    next_hop: link.station.mac.into(),
                    link: Rate(solo.0 / link.attempts().powf(t("ETX", 1.0))),
                    sent: usage.released(),
                });
            }
        }
        self.active = !lines.is_empty();
        let shortfall = shortfalls.iter().sum::<f64>() / shortfalls.len().max(1) as f64;
        Survey {
            // A queue that has drained by now was a passing one.
            excess: (tally.excess / u64::from(tally.ticks)).min(self.radio.excess()),
            deficit: if saturated && tally.saturated_ticks == tally.ticks {
                shortfall.max(t("DMIN", 0.004))
            } else if saturated && shortfall > t("SHORT", 0.03) {
                shortfall
            } else {
                0.0
            },
            failures,
            neighbours: context
                .links
                .by_peer
                .keys()
                .map(|mac| Radio::from(*mac))
                .collect(),
            lines,
        }
    }

    /// What each flow sent since the last survey, if it sent any or still has a line.
    fn usages(&mut self, context: &Context<'_>) -> Vec<(FlowId, Usage)> {
        let directory = context.directory;
        self.tracks
            .retain(|flow, _| directory.node(flow.node()).is_some());
        let flows = Direction::ALL
            .into_iter()
            .flat_map(|direction| directory.flows(direction));
        let used = |flow: FlowId| {
            let reading = context.read(flow);
            let track = self.tracks.entry(flow).or_insert_with(|| Track {
                reading,
                ..Track::default()
            });
            let usage = reading.since(&std::mem::replace(&mut track.reading, reading));
            (usage.sent_bytes > 0 || context.now < track.notable_until).then_some((flow, usage))
        };
        flows.filter_map(used).collect()
    }

    /// The peer that was sent the most since the last call. It stands in for an unknown next hop.
    fn busiest_peer(&mut self, context: &Context<'_>) -> Option<Mac> {
        let frames = context
            .links
            .by_peer
            .iter()
            .map(|(mac, link)| (*mac, link.station.tx_packets))
            .collect();
        let before = std::mem::replace(&mut self.frames, frames);
        let gained = |(mac, frames): &(&Mac, &u32)| {
            (
                frames.wrapping_sub(before.get(mac).copied().unwrap_or(0)),
                **frames,
            )
        };
        self.frames.iter().max_by_key(gained).map(|(mac, _)| *mac)
    }
}

impl Track {
    /// Takes a survey's measurements. Returns the part of its grant that a hungry flow did not get to send.
    fn follow(&mut self, now: Nanos, usage: &Usage, link: Rate, strained: bool) -> Option<f64> {
        let (granted, allowed) = (
            std::mem::take(&mut self.granted_bytes),
            std::mem::take(&mut self.allowed_bytes),
        );
        let (sent, limited) = (usage.released(), granted > 0.0);
        let notable = sent >= NOTABLE
            && (!usage.has_tiny_packets() || sent.0 >= ACKNOWLEDGEMENT_SHARE * link.0);
        let fills =
            limited && usage.sent_bytes > 0 && usage.fills(Rate::of(allowed as u64, usage.span));
        if notable || fills || (strained && now < self.hungry_until) {
            self.notable_until = now + (t("LING", 2.0) * SECOND as f64) as u64;
        }
        if fills || (strained && now < self.notable_until && usage.sent_bytes > 0) {
            self.hungry_until = now + (t("HUNG", 2.0) * SECOND as f64) as u64;
        } else if !limited || (usage.released_bytes as f64) < t("SATED", SATED) * allowed {
            self.hungry_until = 0;
        }
        (limited && now < self.hungry_until)
            .then(|| (1.0 - usage.released_bytes as f64 / granted).max(0.0))
    }
}
