//! Runs one interface: joins the directory, the protocol, the controllers and the limits.

mod guard;
mod ledger;
mod list;
mod open;
mod policy;
mod rules;
mod settings;
mod status;
mod switch;
pub mod trial;

use std::net::IpAddr;

use meshpace_common::{
    Nanos, SECOND,
    maps::{Config, Direction},
};

use self::{guard::Guard, ledger::Ledger, rules::request_max_rates, trial::Trial};
pub use self::{
    policy::Policy,
    settings::Settings,
    status::{InterfaceStatus, Status},
};
use crate::{
    controller::{Context, Controller, Limits},
    description::Description,
    mesh::{Aliases, Bearings, Claim, Membership},
    platform::{Platform, View},
    protocol::{Channel, Datagram, Keys},
    sensing::links::Links,
    settings::Common,
    units::{Mac, display_name},
};

const HOUSEKEEPING_GAP: Nanos = SECOND;
/// Taking up news is a pass over all nodes, and when a gateway starts each of them has some.
const NEWS_GAP_PER_NODE: Nanos = SECOND / 10_000;

/// Who a node is.
#[derive(Clone)]
pub struct Identity {
    /// The address of its interface.
    pub mac: Mac,
    /// The mesh's keys. Without them it sends and believes no message, unless its settings are `open`.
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
    common: Common,
    controllers: Vec<Box<dyn Controller>>,
    membership: Membership,
    limits: Limits,
    links: Links,
    aliases: Aliases,
    ledger: Ledger,
    trial: Trial,
    /// Only in an open mesh.
    guard: Option<Guard>,
    /// Until then what peers say of themselves waits, so that no liar or crowd keeps the node busy.
    next_news: Nanos,
    /// A trial has switched the controllers off.
    is_resting: bool,
    rng: fastrand::Rng,
    next_housekeeping: Nanos,
}

/// What works in a [`Context`].
struct Parts<'a> {
    /// Empty while they rest.
    controllers: &'a mut [Box<dyn Controller>],
    ledger: &'a mut Ledger,
    trial: &'a mut Trial,
    guard: Option<&'a mut Guard>,
}

impl Agent {
    /// Starts control of a datapath whose maps are empty but for the config's flags.
    pub fn new(identity: Identity, settings: Settings, platform: &mut dyn Platform) -> Self {
        let Identity {
            mac,
            keys,
            session,
            seed,
        } = identity;
        let (mut common, needs) = (settings.common(), settings.needs());
        let keys = open::keys(keys, &settings);
        common.open = keys.as_ref().is_some_and(Keys::is_open);
        let mut limits = Limits::default();
        let guard = (common.open && !settings.observe).then(|| {
            limits.allow_only(Default::default());
            Guard::default()
        });
        let channel = keys.map(|keys| Channel::new(keys, mac, session));
        let coordinator = settings.coordinator.filter(|_| needs.shared_coordinator);
        let mut membership = Membership::new(channel, settings.fixed_role(), coordinator);
        membership.directory.rules.clone_from(&settings.nodes);
        if needs.census {
            membership.start_census(mac, session);
        }
        let mut rng = fastrand::Rng::with_seed(seed);
        let observe = if settings.observe { Config::OBSERVE } else { 0 };
        platform.set_config(Config {
            pair_seed: rng.u32(..),
            connection_seed: rng.u32(..),
            unknown_sender: membership.unknown_sender(),
            flags: platform.config().flags & !Config::OBSERVE | observe,
        });
        Self {
            mac,
            controllers: settings.controllers(&common),
            settings,
            common,
            membership,
            limits,
            guard,
            next_news: 0,
            links: Links::default(),
            aliases: Aliases::default(),
            ledger: Ledger::default(),
            trial: Trial::default(),
            is_resting: false,
            rng,
            next_housekeeping: 0,
        }
    }

    /// Takes the node's addresses, routes and neighbours, at the start and when they change.
    pub fn set_view(&mut self, now: Nanos, view: View, platform: &mut dyn Platform) {
        if self.membership.set_view(now, view) {
            self.common.gateway = self.membership.gateway;
            // The limits of the old role are not renewed, and lapse.
            self.controllers = self.settings.controllers(&Common {
                gateway: self.membership.coordinates(),
                ..self.common.clone()
            });
            platform.set_config(Config {
                unknown_sender: self.membership.unknown_sender(),
                ..platform.config()
            });
        }
        self.membership.rebuild_directory(platform, &mut self.rng);
        self.with_context(now, platform, |_, context| request_max_rates(context));
    }

    /// Takes new keys, node rules and a queue target, and keeps all that it has learned.
    /// If anything else differs it changes nothing and returns false.
    pub fn adopt(&mut self, settings: &Settings, keys: Option<&Keys>) -> bool {
        let channel = self.membership.channel.as_mut();
        let keys = open::keys(keys.cloned(), settings);
        let kind = channel.as_ref().map(|channel| channel.keys.is_open());
        if !self.settings.can_become(settings) || kind != keys.as_ref().map(Keys::is_open) {
            return false;
        }
        if let Some((channel, keys)) = channel.zip(keys) {
            channel.keys = keys;
        }
        self.common = Common {
            gateway: self.common.gateway,
            open: self.common.open,
            ..settings.common()
        };
        (self.settings, self.next_housekeeping) = (settings.clone(), 0);
        true
    }

    /// When [`Self::on_timer`] is next due.
    pub fn next_wake(&self) -> Nanos {
        self.controllers
            .iter()
            .filter(|_| !self.is_resting)
            .map(|controller| controller.next_wake())
            .chain([self.membership.next_wake(), self.trial.next_wake()])
            .fold(self.next_housekeeping, Nanos::min)
    }

    /// Does what is due.
    pub fn on_timer(&mut self, now: Nanos, platform: &mut dyn Platform) {
        self.membership.take_census(now);
        let housekeeping = now >= self.next_housekeeping;
        if housekeeping {
            self.next_housekeeping = now + HOUSEKEEPING_GAP;
            if let Some(channel) = &mut self.membership.channel {
                channel.expire(now);
            }
            self.follow_announcements(platform);
            let id = |peer| Some(self.links.by_peer.get(&peer)?.id);
            self.aliases
                .number(&self.membership.view.aliases, &id, platform);
        }
        if self.trial.next_wake() <= now {
            self.with_context(now, platform, |parts, context| {
                parts.trial.on_timer(context)
            });
            self.follow_trial(now, platform);
        }
        self.with_context(now, platform, |parts, context| {
            if housekeeping {
                parts.ledger.update(context);
                context.links.refresh(now, context.platform);
                request_max_rates(context);
                if let Some(guard) = parts.guard {
                    guard.tick(context);
                }
            }
            for controller in parts
                .controllers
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
        let Some((sender, sections)) = self.membership.receive(now, from, bytes) else {
            return;
        };
        if now >= self.next_news && self.follow_announcements(platform) {
            let nodes = self.membership.directory.flows(Direction::Up).count();
            let gap = if self.common.open {
                HOUSEKEEPING_GAP / 4
            } else {
                NEWS_GAP_PER_NODE * nodes as Nanos
            };
            self.next_news = now + gap;
        }
        self.with_context(now, platform, |parts, context| {
            for section in &sections {
                parts.trial.on_section(context, sender, section);
                for controller in parts.controllers.iter_mut() {
                    controller.on_section(context, sender, section);
                }
            }
        });
        if self.is_resting && !self.trial.is_running() {
            self.follow_trial(now, platform);
        }
    }

    /// How surely a datagram that came to all of the node's radios is for this one.
    /// `None` if it names another.
    pub fn claim(&self, bytes: &[u8]) -> Option<Claim> {
        let is_station = |mac| self.links.by_peer.contains_key(&mac);
        self.membership.claim(self.mac, bytes, &is_station)
    }

    /// Whether it has a key, or is open.
    pub fn takes_messages(&self) -> bool {
        self.membership.channel.is_some()
    }

    /// What it has learned that the next [`View`] depends on.
    pub fn bearings(&self) -> Bearings {
        self.membership.bearings()
    }

    /// The next datagram to send. Call it until it is `None` after each call above.
    pub fn poll_transmit(&mut self) -> Option<Datagram> {
        self.membership.channel.as_mut()?.outgoing.pop_front()
    }

    /// Whether it needs a monitor for now, as it does under a gateway of the first release.
    pub fn wants_radio_timed(&self) -> bool {
        self.controllers.iter().any(|each| each.wants_radio_timed())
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
        let mut status = Description {
            flows: self.ledger.flows(now, &self.limits, platform),
            links: self.links.describe(self.mac, &self.membership.view),
            ..Description::default()
        };
        self.membership.describe(now, &mut status);
        status
            .warnings
            .extend(open::warning(&self.settings, self.takes_messages()));
        for controller in &self.controllers {
            controller.describe(now, &mut status);
        }
        if self.is_resting {
            status.doing = vec!["plain Wi-Fi for some seconds, because a trial is running".into()];
        } else if self.trial.is_running() {
            status.activity.push("a trial is running".into());
        }
        for flow in &mut status.flows {
            if let Ok(name) = flow.node.parse() {
                flow.node = display_name(name);
            }
        }
        let shares_out = list::reads_weights(self.settings.policy.name(), self.common.gateway);
        let directory = &self.membership.directory;
        status
            .warnings
            .extend(rules::idle(&directory.rules, directory, shares_out));
        status
            .warnings
            .extend(status.flows.iter().filter_map(rules::exceeded));
        InterfaceStatus {
            policy: self.settings.policy,
            gateway: self.common.gateway,
            open: self.common.open,
            mode: mode.into(),
            radio: self.ledger.radio.clone(),
            packets: packets.map(|(kind, count)| (kind.into(), count)).into(),
            overflow_prefixes: self.membership.directory.overflow,
            ..InterfaceStatus::described(status)
        }
    }

    /// Returns whether there was news.
    fn follow_announcements(&mut self, platform: &mut dyn Platform) -> bool {
        let rules = &mut self.membership.directory.rules;
        let rules_changed = *rules != self.settings.nodes;
        if rules_changed {
            rules.clone_from(&self.settings.nodes);
        }
        let has_news = self.membership.has_news() || rules_changed;
        if has_news {
            self.membership.rebuild_directory(platform, &mut self.rng);
        }
        has_news
    }

    /// Runs `work`, then carries out the limits and messages it asked for.
    fn with_context<T>(
        &mut self,
        now: Nanos,
        platform: &mut dyn Platform,
        work: impl FnOnce(Parts<'_>, &mut Context<'_>) -> T,
    ) -> T {
        let mut outbox = Vec::new();
        let mut context = Context {
            now,
            mac: self.mac,
            settings: &self.common,
            directory: &self.membership.directory,
            platform,
            limits: &mut self.limits,
            links: &mut self.links,
            rng: &mut self.rng,
            outbox: &mut outbox,
        };
        let parts = Parts {
            controllers: if self.is_resting {
                &mut []
            } else {
                &mut self.controllers
            },
            ledger: &mut self.ledger,
            trial: &mut self.trial,
            guard: self.guard.as_mut(),
        };
        let outcome = work(parts, &mut context);
        self.limits.flush(now, self.common.queue_target, platform);
        self.membership.send(now, outbox);
        outcome
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::platform::{MemoryPlatform, Route};

    #[test]
    fn an_observer_that_finds_itself_a_gateway_goes_on_observing() {
        let (mac, maps) = (Mac::default(), &mut MemoryPlatform::default());
        let identity = Identity {
            mac,
            keys: None,
            session: 1,
            seed: 1,
        };
        let (mut settings, mut view) = (Settings::default(), View::default());
        settings.observe = true;
        view.routes.push(Route {
            prefix: "0.0.0.0/0".parse().unwrap(),
            next_hop: None,
            on_mesh: false,
        });
        let mut agent = Agent::new(identity, settings, maps);
        agent.set_view(0, view, maps);
        let status = agent.status(0, maps);
        assert!(status.gateway && status.activity[0].starts_with("no limit is enforced"));
    }
}
