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
    Mac, Rate, Station,
    controller::Context,
    meter::{Reading, Usage},
    radio_watch::{RadioWatch, t},
    status::LimitSource,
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
/// The frames over which a link's retries are averaged.
const RETRY_MEMORY_FRAMES: f64 = 400.0;

#[derive(Default)]
struct Track {
    reading: Reading,
    notable_until: Nanos,
    hungry_until: Nanos,
}

/// A link's attempts and successes, with older ones fading.
#[derive(Default)]
struct Retries {
    last: Station,
    attempts: f64,
    successes: f64,
}

#[derive(Default)]
pub(super) struct Observer {
    pub next_tick: Nanos,
    radio: RadioWatch,
    ticks: u32,
    /// The sum over this survey's ticks of the part of the limits that was let through.
    throttle_sum: f64,
    excess_sum: Nanos,
    rates: BTreeMap<FlowId, Rate>,
    rates_expire: Nanos,
    tracks: BTreeMap<FlowId, Track>,
    retries: BTreeMap<Mac, Retries>,
    active: bool,
}

impl Observer {
    pub fn grant(&mut self, context: &mut Context<'_>, rates: BTreeMap<FlowId, Rate>) {
        (self.rates, self.rates_expire) = (rates, context.now + GRANT_LIFETIME);
        self.enforce(context);
    }

    /// Returns a survey every few ticks, and at once when the radio is swamped out of the blue.
    pub fn tick(&mut self, context: &mut Context<'_>) -> Option<Survey> {
        if context.now >= self.rates_expire {
            self.rates.clear();
        }
        self.ticks += 1;
        self.throttle_sum += self.throttle();
        self.radio.look(context);
        self.excess_sum += self.radio.excess();
        self.enforce(context);
        let alarm = self.radio.excess() > 0 && !self.active;
        let survey = (self.ticks >= TICKS_PER_SURVEY || alarm).then(|| self.survey(context));
        self.next_tick = context.now + TICK - TICK / 16 + context.rng.u64(..TICK / 8);
        survey
    }

    fn throttle(&self) -> f64 {
        self.radio.throttle((t("ATH", 2.0) * TICK as f64) as u64)
    }

    fn enforce(&self, context: &mut Context<'_>) {
        context.limits.withdraw_all(LimitSource::Allocation);
        context.limits.withdraw_all(LimitSource::RadioBacklog);
        let throttle = self.throttle();
        let source = if throttle < 1.0 { LimitSource::RadioBacklog } else { LimitSource::Allocation };
        for (flow, rate) in &self.rates {
            context.limits.request(*flow, source, Rate(rate.0 * throttle), self.rates_expire);
        }
    }

    fn survey(&mut self, context: &mut Context<'_>) -> Survey {
        let ticks = std::mem::take(&mut self.ticks);
        let throttle = std::mem::take(&mut self.throttle_sum) / f64::from(ticks);
        let mean_excess = std::mem::take(&mut self.excess_sum) / u64::from(ticks);
        // A queue that has drained by now was a passing one.
        let excess = if t("MEAN",0.0)>0.0 {mean_excess} else { mean_excess.min(self.radio.excess()) };
        let usages = self.usages(context);
        let stations = if usages.is_empty() { Vec::new() } else { context.platform.stations() };
        let busiest = self.follow_retries(&stations);

        let mut lines = Vec::new();
        for (flow, usage) in usages {
            let next_hop = context.directory.next_hop(flow);
            let peer = |mac: Option<Mac>| stations.iter().find(|station| Some(station.mac) == mac);
            let Some(station) = peer(next_hop).or(peer(busiest)) else { continue };
            let (Some(solo), Some(node), Some(track)) = (station.solo_rate(), context.directory.node(flow.node()), self.tracks.get_mut(&flow)) else {
                continue;
            };
            let sent = usage.released();
            let allowed = self.rates.get(&flow).map(|rate| Rate(rate.0 * throttle));
            if sent >= NOTABLE && (!usage.has_tiny_packets() || sent.0 >= ACKNOWLEDGEMENT_SHARE * solo.0) {
                track.notable_until = context.now + LINGER;
            }
            let squeezed = mean_excess > 0 && context.now < track.notable_until;
            if allowed.is_some_and(|allowed| usage.fills(allowed)) {
                (track.hungry_until, track.notable_until) = (context.now + HUNGER, context.now + LINGER);
            } else if allowed.map_or(sent < NOTABLE, |allowed| sent.0 < t("SATED",SATED) * allowed.0) && !squeezed {
                track.hungry_until = 0;
            } else if squeezed {
                track.hungry_until = context.now + HUNGER;
            }
            if context.now < track.notable_until {
                lines.push(Line {
                    node: node.name,
                    direction: flow.direction(),
                    entry: flow.node() == NodeId::LOCAL || (context.settings.gateway && flow.direction() == Direction::Down),
                    hungry: context.now < track.hungry_until,
                    next_hop: station.mac.into(),
                    link: Rate(solo.0 * self.retries.get(&station.mac).map_or(1.0, Retries::success_rate).powf(t("ETX",1.0))),
                    sent,
                });
            }
        }
        self.active = !lines.is_empty();
        Survey { excess, neighbours: stations.iter().map(|station| Radio::from(station.mac)).collect(), lines }
    }

    /// What each flow sent since the last survey, if it sent any or still has a line.
    fn usages(&mut self, context: &Context<'_>) -> Vec<(FlowId, Usage)> {
        let directory = context.directory;
        self.tracks.retain(|flow, _| directory.node(flow.node()).is_some());
        let flows = Direction::ALL.into_iter().flat_map(|direction| directory.flows(direction));
        let used = |flow: FlowId| {
            let reading = context.read(flow);
            let track = self.tracks.entry(flow).or_insert_with(|| Track { reading, ..Track::default() });
            let usage = reading.since(&std::mem::replace(&mut track.reading, reading));
            (usage.sent_bytes > 0 || context.now < track.notable_until).then_some((flow, usage))
        };
        flows.filter_map(used).collect()
    }

    /// Returns the peer that was sent the most since the last call.
    fn follow_retries(&mut self, stations: &[Station]) -> Option<Mac> {
        if !stations.is_empty() {
            self.retries.retain(|mac, _| stations.iter().any(|station| station.mac == *mac));
        }
        let frames = stations.iter().map(|station| {
            let retries = self.retries.entry(station.mac).or_insert_with(|| Retries { last: station.clone(), ..Retries::default() });
            (retries.follow(station), station.mac)
        });
        frames.max().map(|(_, mac)| mac)
    }
}

impl Retries {
    /// Returns the frames sent since the last call. Counters that restarted count as none.
    fn follow(&mut self, station: &Station) -> u32 {
        let gained = |field: fn(&Station) -> u32| field(station).saturating_sub(field(&self.last));
        let (frames, retries, failed) = (gained(|s| s.tx_packets), gained(|s| s.tx_retries), gained(|s| s.tx_failed));
        let fade = (-f64::from(frames) / RETRY_MEMORY_FRAMES).exp().max(t("FADE",0.7));
        self.attempts = self.attempts * fade + f64::from(frames) + f64::from(retries);
        self.successes = self.successes * fade + f64::from(frames.saturating_sub(failed));
        self.last = station.clone();
        frames
    }

    /// A link is taken to be clean until enough frames say otherwise.
    fn success_rate(&self) -> f64 {
        const BENEFIT_OF_DOUBT: f64 = 20.0;
        ((self.successes + BENEFIT_OF_DOUBT) / (self.attempts + BENEFIT_OF_DOUBT)).max(0.1)
    }
}
