//! meshpace itself on a simulated node: the daemon's agent and the eBPF programs'
//! decisions, over maps in memory.

mod host;
mod overhear;
mod trial;
mod wgpd;

pub use self::trial::TrialCommand;
use crate::Packet;
use crate::software::{Departure, Host, Mac, Recipient, Setup, Software, TxStatus, Verdict};
use meshpace_air::Nanos;
use meshpace_common::maps::{Config, Tables};
use meshpace_common::{CONTROL_PORT, classify, egress, ingress, lanes, link, mred, packet, radio};
use meshpace_core::status::Status;
use meshpace_core::{
    Agent, Identity, Keys, MemoryPlatform, Monitor, Platform, Rate, Settings, View,
};
use meshpace_formats::DaemonAction;
use std::cell::RefCell;
use std::net::IpAddr;

/// Daemons do not start in step.
const START_SPREAD: Nanos = 100 * meshpace_common::MILLISECOND;

struct Node {
    settings: Settings,
    keys: Keys,
    mac: meshpace_core::Mac,
    view: View,
    has_monitor: bool,
    /// The RTS threshold that the radio had at first, once it has been read.
    usual_rts: Option<Option<u32>>,
    rng: fastrand::Rng,
    /// In a cell because looking up a limit fills the classifier's cache.
    maps: RefCell<MemoryPlatform>,
    agent: Option<Agent>,
    trial: Option<TrialCommand>,
    /// The agent runs from this time on; never, while it is stopped.
    awake_from: Option<Nanos>,
}

pub fn new(setup: &Setup) -> Result<Box<dyn Software>, String> {
    with_trial(setup, None)
}

/// meshpace on one node, with `meshpace trial` beside it.
pub fn with_trial(setup: &Setup, trial: Option<TrialCommand>) -> Result<Box<dyn Software>, String> {
    let mut settings: Settings =
        toml::from_str(&setup.config).map_err(|error| error.to_string())?;
    settings.policy = setup.policy.parse()?;
    settings.gateway |= setup.gateway;
    settings.validate()?;
    let mut node = Node {
        has_monitor: setup.can_monitor && settings.needs().monitor != Monitor::Off,
        usual_rts: None,
        settings,
        keys: "5".repeat(2 * Keys::KEY_BYTES).parse()?,
        mac: meshpace_core::Mac(setup.addresses.mac),
        view: host::view(setup),
        rng: fastrand::Rng::with_seed(setup.seed),
        maps: RefCell::default(),
        agent: None,
        trial,
        awake_from: None,
    };
    if setup.running {
        node.start(0);
    }
    Ok(Box::new(node))
}

impl Node {
    fn start(&mut self, now: Nanos) {
        let maps = self.maps.get_mut();
        *maps = MemoryPlatform::default();
        maps.set_config(Config {
            flags: if self.settings.overhears() {
                Config::OVERHEAR
            } else {
                0
            } | if self.has_monitor {
                Config::TIME_RADIO
            } else {
                0
            },
            ..Config::default()
        });
        let identity = Identity {
            mac: self.mac,
            keys: (!self.settings.open).then(|| self.keys.clone()),
            session: self.rng.u64(..),
            seed: self.rng.u64(..),
        };
        let mut agent = Agent::new(identity, self.settings.clone(), maps);
        agent.set_view(now, self.view.clone(), maps);
        self.agent = Some(agent);
        self.awake_from = Some(now + self.rng.u64(..START_SPREAD));
    }

    fn with_agent(
        &mut self,
        host: &mut dyn Host,
        work: impl FnOnce(&mut Agent, &mut MemoryPlatform),
    ) {
        let Some(agent) = self.agent.as_mut().filter(|_| self.awake_from.is_some()) else {
            return;
        };
        let maps = self.maps.get_mut();
        maps.stations = host.stations().iter().map(host::station).collect();
        maps.survey = host.survey().map(host::survey);
        maps.usual_rts = *self.usual_rts.get_or_insert(host.rts_threshold());
        work(agent, maps);
        if host.rts_threshold() != maps.rts.or(maps.usual_rts) {
            host.set_rts_threshold(maps.rts.or(maps.usual_rts));
        }
        while let Some(datagram) = agent.poll_transmit() {
            host.send(
                datagram.to.map_or(Recipient::Link, Recipient::Address),
                CONTROL_PORT,
                0,
                &datagram.bytes,
            );
        }
    }
}

impl Software for Node {
    fn egress(&mut self, now: Nanos, packet: &Packet, next_hop: Mac) -> Verdict {
        let successor = next_hop;
        let (headers, next_hop) = (host::headers(packet), || link::key(next_hop));
        let (maps, segment) = (self.maps.get_mut(), host::segment(packet));
        let offer = lanes::Offer {
            packet: &headers,
            segment: segment.as_ref(),
            class: lanes::Class::of(0, 0, packet.dscp),
        };
        let steering = lanes::live(maps, now)
            .and_then(|config| lanes::steer(maps, &config, offer, next_hop, now))
            .unwrap_or_default();
        if steering.redundant {
            return Verdict::Drop;
        }
        let verdict = match mred::decide(maps, Ok(&headers), next_hop, now, steering.not_before) {
            egress::Verdict::Drop => Verdict::Drop,
            egress::Verdict::Send(treatment) => Verdict::Send(Departure {
                at: treatment.departure.unwrap_or(now),
                mark_ce: treatment.mark_congestion,
                category: (treatment.expedite.then_some(lanes::Lane::Voice))
                    .or(steering.lane)
                    .map(host::category),
                hash: None,
                mark: treatment.stamp,
            }),
        };
        if self.settings.policy == meshpace_core::Policy::Wgpd {
            return wgpd::revise(self.maps.get_mut(), packet, successor, now, verdict);
        }
        if let Verdict::Send(departure) = verdict {
            overhear::sent(self.maps.get_mut(), packet, successor, now, departure.at);
        }
        verdict
    }

    fn ingress(&mut self, _now: Nanos, packet: &Packet, _from: Mac) {
        let (maps, headers) = (self.maps.get_mut(), host::headers(packet));
        ingress::count(maps, &headers);
        if let Some(segment) = host::segment(packet) {
            lanes::acks::arrive(maps, &headers, &segment);
        }
    }

    fn monitors(&self) -> bool {
        self.has_monitor
    }

    fn decoded(&mut self) {
        overhear::count_frame(self.maps.get_mut());
    }

    fn overheard(&mut self, now: Nanos, frame: &crate::software::Overheard<'_>) {
        overhear::heard(self.maps.get_mut(), now, frame);
        link::hear(self.maps.get_mut(), link::key(frame.transmitter), now);
    }

    fn tx_status(&mut self, now: Nanos, status: &TxStatus<'_>) {
        overhear::finished(self.maps.get_mut(), now, status);
        if let Some((handed, state)) =
            radio::handed_over(status.mark, now).zip(self.maps.get_mut().radio())
        {
            state.finish(handed, now);
            let frame = link::Finished {
                receiver: link::key(status.to),
                bytes: u32::from(status.packet.length) + meshpace_air::MESH_OVERHEAD_BYTES,
                handed,
            };
            link::finish(self.maps.get_mut(), frame, now);
        }
    }

    fn next_wake(&self) -> Option<Nanos> {
        let trial = self
            .trial
            .as_ref()
            .map_or(Nanos::MAX, TrialCommand::next_wake);
        Some(
            self.agent
                .as_ref()?
                .next_wake()
                .min(trial)
                .max(self.awake_from?),
        )
    }

    fn wake(&mut self, now: Nanos, host: &mut dyn Host) {
        self.with_agent(host, |agent, maps| agent.on_timer(now, maps));
        if let Some(mut trial) = self.trial.take() {
            self.with_agent(host, |agent, maps| trial.renew(now, agent, maps));
            trial.probe(now, host);
            self.trial = Some(trial);
        }
    }

    fn datagram(&mut self, now: Nanos, from: IpAddr, bytes: &[u8], host: &mut dyn Host) {
        if trial::take_echo(self.trial.as_mut(), now, from, bytes, host) {
            return;
        }
        self.with_agent(host, |agent, maps| {
            agent.on_datagram(now, from, bytes, maps)
        });
    }

    fn signal(&mut self, now: Nanos, action: DaemonAction, host: &mut dyn Host) {
        match action {
            DaemonAction::Start => self.start(now),
            DaemonAction::Stop => self.awake_from = None,
            DaemonAction::Cont => self.awake_from = Some(now),
            DaemonAction::Kill => self.agent = None,
            DaemonAction::Term => {
                (self.agent, self.maps) = (None, RefCell::default());
                if let Some(usual) = self.usual_rts {
                    host.set_rts_threshold(usual);
                }
            }
        }
    }

    fn limit_mbps(
        &self,
        now: Nanos,
        source: IpAddr,
        destination: IpAddr,
        _next_hop: Mac,
    ) -> Option<f64> {
        let maps = &mut *self.maps.borrow_mut();
        let config = Platform::config(maps);
        let packet = packet::Packet {
            source: source.into(),
            destination: destination.into(),
            ..packet::Packet::default()
        };
        let flow = classify::flow(maps, &config, &packet, config.unknown_sender)?;
        let limit = maps.limit(flow).filter(|limit| now < limit.expires)?;
        Some(Rate::of(1 << 20, limit.cost(1 << 20)).0 / 1e6)
    }

    fn status(&self, now: Nanos) -> Option<serde_json::Value> {
        let mut interface = self.agent.as_ref()?.status(now, &*self.maps.borrow());
        interface.name = "mesh0".into();
        serde_json::to_value(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            interfaces: vec![interface],
        })
        .ok()
    }
}
