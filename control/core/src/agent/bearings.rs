//! The agent's place in the mesh: its role, and what the other nodes say of themselves.

use std::{collections::BTreeMap, mem, net::IpAddr};

use meshpace_common::{
    Nanos,
    maps::{Config, NodeId},
};

use super::Agent;
use crate::{
    Destination, Identity, Platform, Policy, Settings, batman, controller,
    directory::{Census, own_prefixes},
    protocol::{Announcement, Section},
    role,
};

pub(super) struct Bearings {
    /// The operator's word on whether this node is a gateway.
    pub fixed_role: Option<bool>,
    /// This gateway leaves the sharing to the one that holds the coordinator address.
    defers: bool,
    /// The other policies stay as their papers have them, and pay for no such messages.
    census: Option<Census>,
    /// An IP address for each name that no route leads to.
    routable: BTreeMap<IpAddr, IpAddr>,
}

impl Bearings {
    pub fn new(identity: &Identity, settings: &Settings) -> Self {
        let takes_census = settings.policy == Policy::Auto && identity.keys.is_some();
        Self {
            fixed_role: settings.fixed_role(),
            defers: false,
            census: takes_census.then(|| Census::new(identity.mac, identity.session)),
            routable: BTreeMap::new(),
        }
    }

    pub fn next_wake(&self) -> Nanos {
        self.census.as_ref().map_or(Nanos::MAX, |c| c.next_wake)
    }

    pub fn on_sections(&mut self, now: Nanos, sections: &[Section]) {
        if let Some(census) = &mut self.census {
            sections.iter().for_each(|s| census.on_section(now, s));
        }
    }

    pub fn resolve(&self, destination: Destination) -> Destination {
        match destination {
            Destination::Address(name) => {
                Destination::Address(*self.routable.get(&name).unwrap_or(&name))
            }
            other => other,
        }
    }
}

impl Agent {
    /// Takes the role that the view calls for, and tells the others who this node is.
    pub(super) fn follow_view(&mut self, now: Nanos, platform: &mut dyn Platform) {
        let detect = || role::is_gateway(&self.view);
        let gateway = self.bearings.fixed_role.unwrap_or_else(detect);
        let was = (self.settings.gateway, self.bearings.defers);
        self.settings.gateway = gateway;
        let held_elsewhere = |address| !self.view.addresses.contains(&address);
        self.bearings.defers = self.coordinator_address().is_some_and(held_elsewhere);
        if (gateway, self.bearings.defers) != was {
            // The limits of the old role are not renewed, and lapse.
            self.controllers = controller::for_policy(&Settings {
                gateway: gateway && !self.bearings.defers,
                ..self.settings.clone()
            });
            platform.set_config(Config {
                unknown_sender: unknown_sender(gateway),
                ..platform.config()
            });
        }
        if let Some(channel) = &mut self.channel {
            channel.own = Announcement {
                gateway,
                prefixes: own_prefixes(&self.view),
            };
            if let Some(census) = &mut self.bearings.census {
                census.announce(now, &channel.own);
            }
        }
        self.rebuild_directory(platform);
    }

    /// The address that this gateway shares with others. Only `auto` can hand its work over.
    fn coordinator_address(&self) -> Option<IpAddr> {
        let settings = &self.settings;
        let applies = settings.gateway && settings.policy == Policy::Auto && !settings.observe;
        settings.coordinator.filter(|_| applies)
    }

    pub(super) fn take_census(&mut self, now: Nanos) {
        let coordinator = self.coordinator_address();
        if let (Some(census), Some(channel)) = (&mut self.bearings.census, &mut self.channel)
            && let Some(section) = census.on_timer(now)
        {
            // No radio link need join the nodes around one gateway to those around another.
            let mut destinations = vec![Destination::Neighbours];
            if self.bearings.defers {
                destinations.extend(coordinator.map(Destination::Address));
            } else if coordinator.is_some() {
                let gateways = channel.announcements.iter().filter(|(_, a)| a.gateway);
                destinations.extend(gateways.map(|(mac, _)| Destination::Peer(*mac)));
            }
            for destination in destinations {
                channel.send(now, destination, vec![section.clone()]);
            }
        }
    }

    pub(super) fn follow_announcements(&mut self, platform: &mut dyn Platform) {
        let heard = self.channel.as_mut().map(|c| &mut c.announcements_changed);
        let relayed = self.bearings.census.as_mut().map(|c| &mut c.changed);
        if heard.is_some_and(mem::take) | relayed.is_some_and(mem::take) {
            self.rebuild_directory(platform);
        }
    }

    fn rebuild_directory(&mut self, platform: &mut dyn Platform) {
        let relayed = self.bearings.census.iter().flat_map(Census::announcements);
        let heard = self.channel.iter().flat_map(|c| c.announcements.clone());
        // The census spreads a change at once, while a peer repeats itself only now and then.
        let announcements = heard.chain(relayed).collect();
        self.bearings.routable = batman::routable_addresses(&self.view, &announcements);
        let (view, gateway) = (&self.view, self.settings.gateway);
        if self
            .directory
            .rebuild(view, gateway, &announcements, platform)
        {
            platform.set_config(Config {
                pair_seed: self.rng.u32(..),
                ..platform.config()
            });
        }
        if let Some(address) = self.coordinator_address() {
            self.directory.use_coordinator(address);
        }
    }
}

/// Who pays for a packet between two addresses that no node owns.
pub(super) fn unknown_sender(gateway: bool) -> NodeId {
    if gateway {
        NodeId::OTHERS
    } else {
        NodeId::LOCAL
    }
}
