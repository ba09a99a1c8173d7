//! CapEst (Jindal, Psounis and Liu): each radio measures the time it has left,
//! and that time is shared out max-min fairly among the flows around it.
//!
//! Where there is a gateway, its [`coordinator`] polls every [`member`] and runs the
//! [`allocator`]. Where there is none, nodes agree by [`gossip`].

pub mod advice;
mod allocator;
mod calls;
mod coordinator;
mod flows;
mod gossip;
mod leader;
mod member;
mod messages;
mod neighbourhood;
mod rts;
mod status;
mod window;

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::Config};
use serde::Deserialize;

pub use self::status::CapestStatus;
use self::{
    coordinator::Coordinator,
    gossip::Gossip,
    leader::shared_address,
    member::Member,
    messages::{PRESENCE, PROBE, Poll},
    rts::RtsOnceRatesFall,
};
use crate::{
    controller::{Context, Controller, Monitor, Needs},
    description::Description,
    protocol::{Destination, Section, Writer},
    settings::{Common, NodeRule, Preset, within},
    units::Mac,
};

/// A node gives a gateway this long to find it before it starts to gossip.
const DISCOVERY: Nanos = 8 * SECOND;
/// Probes are as long as fits one frame, with the message's and IPv6's headers.
const PROBE_BYTES: usize = 1300;
/// A link with more frames a second than probing would add needs none.
const PROBED_BELOW: f64 = 10.0;

/// The `[capest]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CapestSettings {
    /// Time between probes of idle links, 100 to 60,000 ms. By default there are none.
    pub probe_ms: Option<u64>,
}

impl CapestSettings {
    pub(crate) fn validate(&self, _nodes: &[NodeRule], _chosen: bool) -> Result<(), String> {
        let gap = self.probe_ms.unwrap_or(100);
        within("capest.probe_ms", gap as f64, 100.0, 60_000.0)
    }
}

pub(crate) fn needs(_common: &Common, _own: &CapestSettings) -> Needs {
    Needs {
        census: true,
        shared_coordinator: true,
        ..Needs::monitor(Monitor::AllFrames)
    }
}

pub(crate) fn controllers(common: &Common, own: &CapestSettings) -> Vec<Box<dyn Controller>> {
    let mut all: Vec<Box<dyn Controller>> = vec![Box::new(Capest::new(common, own))];
    if common.layers.rts && common.preset == Preset::Default {
        all.push(Box::<RtsOnceRatesFall>::default());
    }
    all
}

struct Capest {
    member: Member,
    /// On gateways.
    coordinator: Option<Coordinator>,
    gossip: Option<Gossip>,
    started_at: Option<Nanos>,
    next_greeting: Nanos,
    probe_gap: Nanos,
    next_probe: Nanos,
    last_probed: Mac,
}

impl Capest {
    fn new(settings: &Common, own: &CapestSettings) -> Self {
        Self {
            member: Member::default(),
            coordinator: settings.gateway.then(Coordinator::default),
            gossip: None,
            started_at: None,
            probe_gap: own.probe_ms.unwrap_or_default() * MILLISECOND,
            next_probe: own.probe_ms.map_or(Nanos::MAX, |_| 0),
            next_greeting: 0,
            last_probed: Mac::default(),
        }
    }

    /// A gateway's two halves talk as if by messages.
    fn deliver_own(&mut self, context: &mut Context<'_>) {
        let own = Destination::Peer(context.mac);
        while let Some(index) = context.outbox.iter().position(|(to, _)| *to == own) {
            let (_, section) = context.outbox.remove(index);
            self.take(context, context.mac, &section);
        }
    }

    fn take(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(poll) = Poll::decode(section) {
            self.member
                .on_poll(context, from, &poll, self.coordinator.is_some());
        }
        if let Some(coordinator) = &mut self.coordinator {
            coordinator.on_section(context, from, section);
        }
        if let Some(gossip) = &mut self.gossip {
            gossip.on_section(context, from, section);
        }
    }

    /// Idle links take turns, at random times so as not to keep step with other traffic.
    fn probe(&mut self, context: &mut Context<'_>) {
        let gap = self.probe_gap;
        self.next_probe = context.now + context.rng.u64(gap / 2..=3 * gap / 2);
        let links = context.links.by_peer.iter();
        let idle = links.filter(|(_, link)| link.recent.frames <= PROBED_BELOW * link.recent.span);
        let mut idle = idle.map(|(mac, _)| *mac);
        let Some(peer) = idle
            .clone()
            .find(|mac| *mac > self.last_probed)
            .or(idle.next())
        else {
            return;
        };
        if peer <= self.last_probed && context.rng.u8(..4) == 0 {
            // Only a neighbour that has heard from this node has shaken hands with it.
            context.send(Destination::Neighbours, Section::empty(PROBE));
        }
        self.last_probed = peer;
        let probe = Writer(vec![0; PROBE_BYTES]).finish(PROBE);
        context.send(Destination::Peer(peer), probe);
    }
}

impl Controller for Capest {
    fn next_wake(&self) -> Nanos {
        let coordinator = self.coordinator.as_ref().map(|c| c.next_tick);
        let gossip = self.gossip.as_ref().map(|gossip| gossip.next_tick);
        let wakes = coordinator
            .into_iter()
            .chain(gossip)
            .chain([self.next_probe]);
        wakes.fold(self.member.next_wake(), Nanos::min)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        if self.started_at.is_none() {
            let config = context.platform.config();
            let flags = config.flags | Config::TRACE_LINKS;
            context.platform.set_config(Config { flags, ..config });
        }
        let discovery_ends = *self.started_at.get_or_insert(now) + DISCOVERY;
        let waited = now >= discovery_ends;
        let leader = self.member.leader.get(now);
        self.member.on_timer(context, discovery_ends);
        if let Some(coordinator) = self.coordinator.as_mut().filter(|c| c.next_tick <= now) {
            let is_appointed = shared_address(context).is_some();
            coordinator.on_timer(
                context,
                self.member
                    .leader
                    .gives_way_to(now, context.mac, is_appointed),
            );
        }
        if leader.is_none()
            && self.coordinator.is_none()
            && !waited
            && now + DISCOVERY / 2 >= discovery_ends
            && now >= self.next_greeting
        {
            // Shakes hands with the neighbours, in case it comes to gossip.
            self.next_greeting = now + SECOND / 2;
            context.send(Destination::Neighbours, Section::empty(PROBE));
        }
        if leader.is_some() || self.coordinator.is_some() || !waited {
            self.gossip = None;
        } else if self.gossip.get_or_insert_default().next_tick <= now {
            self.gossip.get_or_insert_default().on_timer(context);
        }
        if now >= self.next_probe {
            self.probe(context);
        }
        self.deliver_own(context);
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if !matches!(section.kind, PROBE | PRESENCE) {
            self.take(context, from, section);
            self.deliver_own(context);
        }
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        if self.member.is_blind {
            status.warnings.push(
                "the driver has shown neither when frames leave nor that any wait, so CapEst cannot tell when this radio is full and limits nothing for it: if that stays so under load, use the policy auto".into(),
            );
        }
        let role = |role: &str| CapestStatus {
            role: role.into(),
            ..CapestStatus::default()
        };
        let coordinator = self.coordinator.as_ref().filter(|c| c.leads);
        let (capest, activity) = match (coordinator, self.member.leader.get(now), &self.gossip) {
            (Some(coordinator), ..) => return coordinator.describe(status),
            (_, Some(leader), _) => (role("member"), format!("reporting to the gateway {leader}")),
            (.., Some(_)) => (
                role("distributed"),
                "no gateway is heard, so rates are agreed with the neighbours".into(),
            ),
            _ => (role("member"), "waiting for a gateway".into()),
        };
        status.activity.push(format!("CapEst: {activity}"));
        status.own = Some(Box::new(capest));
    }
}
