//! Finds the way from this node to the outside, and whom to ask for the gateway.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::packet::Address;

use crate::{platform::View, protocol::Announcement, units::Mac};

#[derive(Default)]
pub(super) struct WayOut {
    /// The radio peer through which the outside is reached.
    pub next_hop: Option<Mac>,
    /// A node that is the gateway, or else knows it.
    pub router: Option<IpAddr>,
    pub own_address: Option<IpAddr>,
    pub gateway_is_far: bool,
    /// The other gateways that have announced themselves, direct peers first.
    pub gateways: Vec<(Mac, IpAddr)>,
}

impl WayOut {
    /// `peer_towards` gives the radio peer through which an address is reached.
    pub fn find(
        view: &View,
        announcements: &BTreeMap<Mac, Announcement>,
        peer_towards: &dyn Fn(IpAddr) -> Option<Mac>,
    ) -> Self {
        let name = |node: &Announcement| Some(node.prefixes.first()?.addr());
        let has = |node: &Announcement, address: IpAddr| node.prefixes.contains(&address.into());
        let exits = || announcements.iter().filter(|(_, node)| node.gateway);
        let mut gateways: Vec<_> = exits()
            .filter_map(|(mac, node)| Some((*mac, name(node)?)))
            .collect();
        gateways.sort_by_key(|(mac, address)| peer_towards(*address) != Some(*mac));

        let defaults = || view.routes.iter().filter(|route| route.is_default());
        let default_router = defaults().find_map(|route| route.next_hop.filter(|_| route.on_mesh));
        let batman = view.batman.as_ref();
        let other_radio = batman.and_then(|batman| batman.router_by_other_radio);
        let server = batman.and_then(|batman| {
            let servers = batman.others.iter().filter(|node| node.gateway);
            servers.min_by_key(|node| (Some(node.mac) != batman.selected, node.next_hop.is_none()))
        });
        // On batman-adv a gateway that is also the default router is the one that counts.
        let routing_exit = exits()
            .filter(|_| batman.is_some())
            .find(|(_, node)| default_router.is_some_and(|router| has(node, router)))
            .and_then(|(_, node)| name(node));
        let routed = defaults().find_map(|route| peer_towards(route.prefix.addr()));
        let next_hop = match (routed.or_else(|| peer_towards(routing_exit?)), server) {
            (Some(peer), _) => Some(peer),
            (None, Some(server)) => server.next_hop,
            (None, None) if other_radio.is_some() => None,
            (None, None) => exits()
                .flat_map(|(_, node)| &node.prefixes)
                .find_map(|prefix| peer_towards(prefix.addr())),
        };

        let peer = next_hop.and_then(|mac| announcements.get(&mac));
        let beyond_peer = gateways
            .iter()
            .find(|(_, to)| peer_towards(*to) == next_hop);
        let announced = (other_radio.filter(|_| next_hop.is_none()))
            .or(peer.and_then(name))
            .or(beyond_peer.or(gateways.first()).map(|(_, name)| *name));
        let router = match default_router {
            // The default router may be a distant server, and its link is not the radio's.
            _ if batman.is_some() => {
                let is_routable = |router: &IpAddr| !Address::from(*router).is_link_scoped();
                routing_exit
                    .or(announced)
                    .or(default_router.filter(is_routable))
            }
            // Policy routing may send such an address out by the default route of another table.
            Some(IpAddr::V4(router)) if router.is_link_local() => announced,
            router => router.or(announced),
        };

        let is_anycast = |own: IpAddr| {
            let claimants = announcements.values().filter(|node| has(node, own));
            batman.is_some() && 2 * claimants.count() > announcements.len()
        };
        let unique = view.addresses.iter().find(|own| !is_anycast(**own));
        Self {
            next_hop,
            router,
            own_address: unique.or(view.addresses.first()).copied(),
            gateway_is_far: peer.is_some_and(|peer| !peer.gateway) && exits().next().is_some(),
            gateways,
        }
    }
}

#[cfg(test)]
mod tests;
