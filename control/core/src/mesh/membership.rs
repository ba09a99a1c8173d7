//! This node's place in the mesh: its role, and what the other nodes say of themselves.

use std::{collections::BTreeMap, mem, net::IpAddr};

use meshpace_common::{
    Nanos,
    maps::{Config, MAX_NODES, NodeId},
    packet::Address,
};

use super::{
    batman,
    census::Census,
    directory::{Directory, own_prefixes},
    role,
};
use crate::{
    description::Description,
    platform::{Platform, View},
    protocol::{Announcement, Channel, Destination, Section},
    units::Mac,
};

#[derive(Default)]
pub(crate) struct Membership {
    pub view: View,
    pub directory: Directory,
    /// `None` without a key.
    pub channel: Option<Channel>,
    pub gateway: bool,
    /// The operator's word on that.
    fixed_role: Option<bool>,
    /// The address that this node shares with others while it is a gateway.
    coordinator: Option<IpAddr>,
    /// This gateway leaves the sharing to the one that holds that address.
    defers: bool,
    pub(super) census: Option<Census>,
    /// An IP address for each name that no route leads to.
    pub(super) routable: BTreeMap<IpAddr, IpAddr>,
}

impl Membership {
    pub fn new(
        channel: Option<Channel>,
        fixed_role: Option<bool>,
        coordinator: Option<IpAddr>,
    ) -> Self {
        Self {
            channel,
            gateway: fixed_role == Some(true),
            fixed_role,
            coordinator,
            ..Self::default()
        }
    }

    pub fn start_census(&mut self, own: Mac, seed: u64) {
        self.census =
            (self.channel.as_ref()).map(|channel| Census::new(own, seed, channel.keys.is_open()));
    }

    pub fn next_wake(&self) -> Nanos {
        self.census.as_ref().map_or(Nanos::MAX, |c| c.next_wake)
    }

    /// Whether this node does a gateway's work itself.
    pub fn coordinates(&self) -> bool {
        self.gateway && !self.defers
    }

    /// Who pays for a packet between two addresses that no node owns.
    pub fn unknown_sender(&self) -> NodeId {
        if self.gateway {
            NodeId::OTHERS
        } else {
            NodeId::LOCAL
        }
    }

    /// Takes the role that the view calls for, and tells the others who this node is.
    /// Returns whether the role changed. [`Self::rebuild_directory`] must follow.
    pub fn set_view(&mut self, now: Nanos, mut view: View) -> bool {
        view.resolve_aliases();
        let was = (self.gateway, self.defers);
        self.gateway = self.fixed_role.unwrap_or_else(|| role::is_gateway(&view));
        let held_elsewhere = |address| !view.addresses.contains(&address);
        self.defers = self.coordinator_address().is_some_and(held_elsewhere);
        if let Some(channel) = &mut self.channel {
            let prefixes = own_prefixes(&view);
            let has_more = view.has_tunnel || prefixes.len() > Announcement::MAX_PREFIXES;
            channel.own = Announcement {
                gateway: self.gateway,
                has_more: self.gateway && has_more,
                prefixes,
            };
            channel.names_recipients = view.batman.is_some();
            if let Some(census) = &mut self.census {
                census.announce(now, &channel.own);
            }
        }
        self.view = view;
        (self.gateway, self.defers) != was
    }

    fn coordinator_address(&self) -> Option<IpAddr> {
        self.coordinator.filter(|_| self.gateway)
    }

    /// The sender and the sections of a message, if it is to be believed.
    pub fn receive(
        &mut self,
        now: Nanos,
        from: IpAddr,
        bytes: &[u8],
    ) -> Option<(Mac, Vec<Section>)> {
        let (sender, sections) = self.channel.as_mut()?.receive(now, from, bytes)?;
        if let Some(census) = &mut self.census {
            sections.iter().for_each(|s| census.on_section(now, s));
        }
        Some((sender, sections))
    }

    /// Sections for one destination share a message.
    pub fn send(&mut self, now: Nanos, outbox: Vec<(Destination, Section)>) {
        let Some(channel) = &mut self.channel else {
            return;
        };
        let mut messages: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (destination, section) in outbox {
            messages.entry(destination).or_default().push(section);
        }
        for (mut destination, sections) in messages {
            if let Destination::Address(name) = &mut destination {
                *name = *self.routable.get(name).unwrap_or(name);
            }
            channel.send(now, destination, sections);
        }
    }

    /// The IP address at which the node of this name is reached, if one is known.
    pub fn routable(&self, name: IpAddr) -> Option<IpAddr> {
        let is_ip = Address::from(name).mac().is_none();
        self.routable.get(&name).copied().or(is_ip.then_some(name))
    }

    pub fn take_census(&mut self, now: Nanos) {
        let coordinator = self.coordinator_address();
        if let (Some(census), Some(channel)) = (&mut self.census, &mut self.channel)
            && let Some(section) = census.on_timer(now)
        {
            // No radio link need join the nodes around one gateway to those around another.
            let mut destinations = vec![Destination::Neighbours];
            if self.defers {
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

    /// Whether what the others say of themselves has changed since the last call.
    pub fn has_news(&mut self) -> bool {
        let heard = self.channel.as_mut().map(|c| &mut c.announcements_changed);
        let relayed = self.census.as_mut().map(|c| &mut c.changed);
        heard.is_some_and(mem::take) | relayed.is_some_and(mem::take)
    }

    pub fn rebuild_directory(&mut self, platform: &mut dyn Platform, rng: &mut fastrand::Rng) {
        let relayed = self.census.iter().flat_map(Census::announcements);
        let heard = self.channel.iter().flat_map(|c| c.announcements.clone());
        // The census spreads a change at once, while a peer repeats itself only now and then.
        let announcements = heard.chain(relayed).collect();
        let (view, directory) = (&self.view, &mut self.directory);
        self.routable = batman::routable_addresses(view, &announcements);
        if directory.rebuild(view, self.gateway, &announcements, platform) {
            platform.set_config(Config {
                pair_seed: rng.u32(..),
                ..platform.config()
            });
        }
        if let Some(address) = self.coordinator_address() {
            self.directory.use_coordinator(address);
        }
    }

    pub fn describe(&self, now: Nanos, status: &mut Description) {
        match &self.channel {
            Some(channel) => channel.describe(now, status),
            None => status.warnings.push(
                "there is no key, so only what needs no messages runs: make one with `meshpace keygen` and name it on every node as `key_file` in the config, or with --key-file".into(),
            ),
        }
        if self.census.as_ref().is_some_and(Census::is_full) {
            status.warnings.push(
                "the census of nodes is full, so further ones may be misnamed: an open mesh takes 128, and one with a key 512".into(),
            );
        }
        if self.directory.overflow > 0 {
            status.warnings.push(format!(
                "the table of {MAX_NODES} nodes is full, so {} prefixes share one unlimited flow: aggregate each node's routes",
                self.directory.overflow
            ));
        }
    }
}
