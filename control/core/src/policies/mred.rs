//! Multirate RED's controller: it prices each next hop by its effective rate, and
//! tunes κ until the queue is as long as its target.

mod status;

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    link::LinkId,
    maps::Config,
    mred::{Backlog, Price, Queue},
};
use serde::Deserialize;

pub use self::status::{MredStatus, NextHopStatus};
use crate::{
    controller::{Context, Controller, LEASE, Monitor, Needs},
    description::Description,
    sensing::{
        airtime::{Exchange, FULL_PACKET},
        radio_queue::RadioQueue,
    },
    settings::{Common, NodeRule, Preset, within},
    units::{Rate, seconds},
};

const TICK: Nanos = 200 * MILLISECOND;
/// A backlog that is sampled must be fresh within a round trip or so.
const SAMPLING_TICK: Nanos = 50 * MILLISECOND;
/// It suits a few connections with round trips near 50 ms. The paper gives no value.
const FIRST_KAPPA: f64 = 0.005;
const KAPPA_RANGE: (f64, f64) = (1e-6, 100.0);
/// How fast ln κ moves, each second, for an error as large as the target. TCP
/// takes several round trips to answer, so more would make the queue swing.
const GAIN: f64 = 0.5;
const LARGEST_ERROR: f64 = 4.0;
/// A short queue lowers κ only this soon after a signal. Otherwise κ is not the cause.
const SIGNAL_MEMORY: Nanos = 2 * SECOND;
/// The target is at least the time of this many transmissions.
const SHORTEST_QUEUE: f64 = 3.0;

/// The `[mred]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MredSettings {
    /// A fixed κ, in Mbit/s for each frame of backlog, 0.000001 to 100.
    pub kappa: Option<f64>,
    /// The speed of a wired interface, in place of the one that it reports.
    pub wire_rate: Option<Rate>,
}

impl MredSettings {
    pub(crate) fn validate(&self, _nodes: &[NodeRule], _chosen: bool) -> Result<(), String> {
        let kappa = self.kappa.unwrap_or(FIRST_KAPPA);
        within("mred.kappa", kappa, KAPPA_RANGE.0, KAPPA_RANGE.1)
    }
}

pub(crate) fn needs(_common: &Common, _own: &MredSettings) -> Needs {
    Needs {
        wire_speed: true,
        ..Needs::monitor(Monitor::OwnFrames)
    }
}

pub(crate) fn controllers(common: &Common, own: &MredSettings) -> Vec<Box<dyn Controller>> {
    vec![Box::new(Mred::new(common, own))]
}

/// The queue since the last tick, in seconds.
#[derive(Default)]
struct Sample {
    wait: f64,
    /// The time from one transmission to the next, which may be an aggregate.
    turn: f64,
}

struct Mred {
    wire_rate: Option<Rate>,
    tunes: bool,
    ticked_at: Nanos,
    next_tick: Nanos,
    radio: RadioQueue,
    backlog: Backlog,
    signals: u64,
    signalled_at: Option<Nanos>,
    status: MredStatus,
}

impl Mred {
    fn new(settings: &Common, own: &MredSettings) -> Self {
        Self {
            wire_rate: own.wire_rate,
            tunes: own.kappa.is_none() && settings.preset == Preset::Default,
            ticked_at: 0,
            next_tick: 0,
            radio: RadioQueue::default(),
            backlog: Backlog::default(),
            signals: 0,
            signalled_at: None,
            status: MredStatus {
                kappa: own.kappa.unwrap_or(FIRST_KAPPA),
                ..MredStatus::default()
            },
        }
    }

    fn read_wire(&mut self, context: &mut Context<'_>, speed: Rate) -> Sample {
        context.platform.set_link_queue(Queue::wire(speed.0 as u64));
        let before = std::mem::replace(&mut self.backlog, context.platform.backlog_state());
        let packets = self
            .backlog
            .wire_packets
            .saturating_sub(before.wire_packets);
        let waited = self.backlog.wire_waited.saturating_sub(before.wire_waited);
        self.status.backlog_source = "wire".into();
        Sample {
            wait: seconds(waited / packets.max(1)),
            turn: 8.0 * FULL_PACKET / speed.0,
        }
    }

    fn read_radio(&mut self, context: &mut Context<'_>) -> Sample {
        self.radio
            .look(context.now, context.platform, context.links);
        let frames = self.radio.backlog_bytes / FULL_PACKET;
        context.platform.set_link_queue(Queue::sampled(frames));
        if self.radio.has_status() {
            self.status.backlog_source = "tx_status".into();
        } else if frames > 0.0 || !self.radio.has_shown {
            self.status.backlog_source = "nl80211".into();
        }
        if frames > 0.0 {
            self.next_tick = context.now + SAMPLING_TICK;
        }
        Sample {
            wait: seconds(self.radio.load.wait),
            turn: self.radio.turn(),
        }
    }

    fn tune(&mut self, context: &Context<'_>, sample: &Sample) {
        let target = seconds(context.settings.queue_target).max(SHORTEST_QUEUE * sample.turn);
        let error = (sample.wait / target - 1.0).min(LARGEST_ERROR);
        let is_cause = self
            .signalled_at
            .is_some_and(|at| context.now < at + SIGNAL_MEMORY);
        if error > 0.0 || is_cause {
            let span = seconds(context.now.saturating_sub(self.ticked_at).min(2 * TICK));
            let kappa = self.status.kappa * (GAIN * error * span).exp();
            self.status.kappa = kappa.clamp(KAPPA_RANGE.0, KAPPA_RANGE.1);
        }
    }

    fn set_prices(&mut self, context: &mut Context<'_>, rates: Vec<(LinkId, String, Rate)>) {
        self.status.next_hops.clear();
        for (id, peer, rate) in rates {
            let price = Price::new(self.status.kappa / (rate.0 / 1e6), context.now + LEASE);
            context.platform.set_price(id, price);
            let state = context.platform.link_state(id);
            self.status.next_hops.push(NextHopStatus {
                peer,
                effective_rate_bps: rate.0.round(),
                drops: state.dropped,
                marks: state.marked,
            });
        }
        let signals = self
            .status
            .next_hops
            .iter()
            .map(|hop| hop.drops + hop.marks);
        let signals = signals.sum();
        if std::mem::replace(&mut self.signals, signals) < signals {
            self.signalled_at = Some(context.now);
        }
    }
}

/// A station with no known rate pays as the slowest does.
fn station_rates(context: &Context<'_>) -> Vec<(LinkId, String, Rate)> {
    let model = match context.settings.preset {
        Preset::Default => Exchange::of,
        Preset::Paper => Exchange::as_published,
    };
    let links = context.links.by_peer.iter().map(|(mac, link)| {
        let rate = model(&link.station).map(|exchange| exchange.tcp_rate(link.attempts()));
        // Where the driver names no bitrate, the link's measured airtime stands in.
        (link.id, mac.to_string(), rate.or_else(|| link.capacity()))
    });
    let links: Vec<_> = links
        .chain([(LinkId::OTHERS, "others".into(), None)])
        .collect();
    let known = links.iter().filter_map(|(.., rate)| *rate);
    let slowest = known.min_by(|a, b| a.0.total_cmp(&b.0));
    links
        .into_iter()
        .filter_map(|(id, peer, rate)| Some((id, peer, rate.or(slowest)?)))
        .collect()
}

impl Controller for Mred {
    fn next_wake(&self) -> Nanos {
        self.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.next_tick = context.now + TICK;
        let config = context.platform.config();
        if !config.has(Config::MRED) {
            let flags = config.flags | Config::MRED;
            context.platform.set_config(Config { flags, ..config });
        }
        context.links.refresh(context.now, context.platform);
        let wire = self.wire_rate.or_else(|| context.platform.wire_speed());
        // One config may serve a node's wires and radios.
        let (sample, rates) = match wire.filter(|_| context.links.by_peer.is_empty()) {
            Some(speed) => (
                self.read_wire(context, speed),
                vec![(LinkId::OTHERS, "others".into(), speed)],
            ),
            None => (self.read_radio(context), station_rates(context)),
        };
        if self.tunes && !context.settings.observe {
            self.tune(context, &sample);
        }
        self.set_prices(context, rates);
        self.status.queue_delay_ms = 1e3 * sample.wait;
        self.ticked_at = context.now;
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        let MredStatus {
            kappa,
            backlog_source,
            queue_delay_ms,
            next_hops,
        } = &self.status;
        if next_hops.is_empty() && self.next_tick > 0 {
            status.warnings.push(
                "no station and no wire speed is known, so Multirate RED drops nothing: on a wire, set wire_rate under [mred]".into(),
            );
        }
        status
            .warnings
            .extend(self.radio.warning("Multirate RED drops nothing"));
        status.activity.push(format!(
            "Multirate RED: kappa {kappa:.2e} ({}), {queue_delay_ms:.1} ms of queue (from {backlog_source})",
            if self.tunes { "tuned" } else { "fixed" }
        ));
        status.own = Some(Box::new(self.status.clone()));
    }
}
