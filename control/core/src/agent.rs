//! Runs one interface: joins the directory, the protocol, the controllers and the limits.

mod bearings;
mod forecast;
mod reload;

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Config, Direction, MAX_NODES},
};

use self::bearings::Bearings;
use crate::{
    Datagram, Keys, Mac, Platform, Settings, View, batman,
    controller::{self, Context, Controller},
    directory::Directory,
    limits::{LEASE, Limits},
    links::Links,
    protocol::Channel,
    status::{InterfaceStatus, Ledger, LimitSource},
};

const HOUSEKEEPING_GAP: Nanos = SECOND;

/// Who a node is.
#[derive(Clone)]
pub struct Identity {
    /// The address of its interface.
    pub mac: Mac,
    /// The mesh's keys. Without them it sends and believes no message.
    pub keys: Option<Keys>,
    /// Random, and new at every start: replay protection rests on it.
    pub session: u64,
    /// Seeds the controllers and the datapath's hashes.
    pub seed: u64,
}

/// All of meshpace's control for one interface.
pub struct Agent {
    mac: Mac,
    settings: Settings,
    controllers: Vec<Box<dyn Controller>>,
    channel: Option<Channel>,
    view: View,
    bearings: Bearings,
    directory: Directory,
    limits: Limits,
    links: Links,
    ledger: Ledger,
    rng: fastrand::Rng,
    next_housekeeping: Nanos,
}

impl Agent {
    /// Starts control of a datapath whose maps are empty but for the config's flags.
    pub fn new(identity: Identity, mut settings: Settings, platform: &mut dyn Platform) -> Self {
        let bearings = Bearings::new(&identity, &settings);
        settings.gateway = bearings.fixed_role == Some(true);
        let mut rng = fastrand::Rng::with_seed(identity.seed);
        let observe = if settings.observe { Config::OBSERVE } else { 0 };
        platform.set_config(Config {
            pair_seed: rng.u32(..),
            connection_seed: rng.u32(..),
            unknown_sender: bearings::unknown_sender(settings.gateway),
            flags: platform.config().flags & !Config::OBSERVE | observe,
        });
        Self {
            mac: identity.mac,
            controllers: if settings.observe {
                vec![
                    Box::<crate::hop::Listener>::default(),
                    Box::<forecast::Forecast>::default(),
                ]
            } else {
                controller::for_policy(&settings)
            },
            settings,
            channel: identity
                .keys
                .map(|keys| Channel::new(keys, identity.mac, identity.session)),
            view: View::default(),
            bearings,
            directory: Directory::default(),
            limits: Limits::default(),
            links: Links::default(),
            ledger: Ledger::default(),
            rng,
            next_housekeeping: 0,
        }
    }

    /// Takes the node's addresses, routes and neighbours, at the start and when they change.
    pub fn set_view(&mut self, now: Nanos, view: View, platform: &mut dyn Platform) {
        self.view = view;
        self.follow_view(now, platform);
        self.with_context(now, platform, |_, _, context| request_max_rates(context));
    }

    /// When [`Self::on_timer`] is next due.
    pub fn next_wake(&self) -> Nanos {
        self.controllers
            .iter()
            .map(|controller| controller.next_wake())
            .chain([self.bearings.next_wake()])
            .fold(self.next_housekeeping, Nanos::min)
    }

    /// Does what is due.
    pub fn on_timer(&mut self, now: Nanos, platform: &mut dyn Platform) {
        self.take_census(now);
        let housekeeping = now >= self.next_housekeeping;
        if housekeeping {
            self.next_housekeeping = now + HOUSEKEEPING_GAP;
            if let Some(channel) = &mut self.channel {
                channel.expire(now);
            }
            self.follow_announcements(platform);
        }
        self.with_context(now, platform, |controllers, ledger, context| {
            if housekeeping {
                ledger.update(context);
                context.links.refresh(now, context.platform);
                request_max_rates(context);
            }
            for controller in controllers
                .iter_mut()
                .filter(|controller| controller.next_wake() <= now)
            {
                controller.on_timer(context);
            }
        });
    }

    /// Takes a datagram from the control port.
    pub fn on_datagram(
        &mut self,
        now: Nanos,
        from: IpAddr,
        bytes: &[u8],
        platform: &mut dyn Platform,
    ) {
        let Some((sender, sections)) = self
            .channel
            .as_mut()
            .and_then(|channel| channel.receive(now, from, bytes))
        else {
            return;
        };
        self.bearings.on_sections(now, &sections);
        self.follow_announcements(platform);
        self.with_context(now, platform, |controllers, _, context| {
            for section in &sections {
                for controller in controllers.iter_mut() {
                    controller.on_section(context, sender, section);
                }
            }
        });
    }

    /// The next datagram to send. Call it until it is `None` after each call above.
    pub fn poll_transmit(&mut self) -> Option<Datagram> {
        self.channel.as_mut()?.outgoing.pop_front()
    }

    /// A snapshot for people and for Prometheus. The caller adds the interface's name.
    pub fn status(&self, now: Nanos, platform: &dyn Platform) -> InterfaceStatus {
        let (config, totals) = (platform.config(), platform.interface_totals());
        let packets = [
            ("control", totals.control_packets),
            ("control_overflow", totals.control_overflow_packets),
            ("unknown", totals.unknown_packets),
            ("truncated", totals.truncated_packets),
        ];
        let mode = match (config.has(Config::OBSERVE), config.has(Config::POLICE)) {
            (true, _) => "observing",
            (false, true) => "policing",
            (false, false) => "shaping",
        };
        let mut status = InterfaceStatus {
            policy: self.settings.policy,
            gateway: self.settings.gateway,
            mode: mode.into(),
            flows: self.ledger.flows(now, &self.limits, platform),
            radio: self.ledger.radio.clone(),
            packets: packets.map(|(kind, count)| (kind.into(), count)).into(),
            links: self.links.describe(self.mac, &self.view),
            overflow_prefixes: self.directory.overflow,
            ..InterfaceStatus::default()
        };
        match &self.channel {
            Some(channel) => channel.describe(now, &mut status),
            None => status.warnings.push(
                "there is no key, so only what needs no messages runs: make one with `meshpace keygen` and pass it to every node with --key-file".into(),
            ),
        }
        if self.directory.overflow > 0 {
            status.warnings.push(format!(
                "the table of {MAX_NODES} nodes is full, so {} prefixes share one unlimited flow: aggregate each node's routes",
                self.directory.overflow
            ));
        }
        for controller in &self.controllers {
            controller.describe(now, &mut status);
        }
        for flow in &mut status.flows {
            if let Ok(name) = flow.node.parse() {
                flow.node = batman::display_name(name);
            }
        }
        status
    }

    /// Runs `work`, then carries out the limits and messages it asked for.
    fn with_context(
        &mut self,
        now: Nanos,
        platform: &mut dyn Platform,
        work: impl FnOnce(&mut [Box<dyn Controller>], &mut Ledger, &mut Context<'_>),
    ) {
        let mut outbox = Vec::new();
        let mut context = Context {
            now,
            mac: self.mac,
            settings: &self.settings,
            directory: &self.directory,
            platform,
            limits: &mut self.limits,
            links: &mut self.links,
            rng: &mut self.rng,
            outbox: &mut outbox,
        };
        work(&mut self.controllers, &mut self.ledger, &mut context);
        self.limits
            .flush(now, self.settings.queue_target_ms * MILLISECOND, platform);

        let Some(channel) = &mut self.channel else {
            return;
        };
        let mut messages: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (destination, section) in outbox {
            messages.entry(destination).or_default().push(section);
        }
        for (destination, sections) in messages {
            channel.send(now, self.bearings.resolve(destination), sections);
        }
    }
}

fn request_max_rates(context: &mut Context<'_>) {
    context.limits.withdraw_all(LimitSource::MaxRate);
    for rule in &context.settings.nodes {
        for direction in Direction::ALL {
            if let Some((flow, rate)) = context
                .directory
                .flow_of(rule.address, direction)
                .zip(rule.max_rate)
            {
                context
                    .limits
                    .request(flow, LimitSource::MaxRate, rate, context.now + LEASE);
            }
        }
    }
}
