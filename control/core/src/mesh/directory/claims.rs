//! Weighs what is known about addresses, and gives each prefix to one node.
//!
//! In falling order of trust: this node's own addresses, what nodes announce, batman-adv's
//! tables, the neighbour table, and the routing table.

use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use ipnet::IpNet;
use meshpace_common::{maps::NodeId, packet::Address};

use crate::{
    platform::{Route, SHORTEST_NODE_PREFIX, View, longest_match},
    protocol::Announcement,
    units::Mac,
};

/// What a node is recognised by from one rebuild to the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    Fixed(NodeId),
    Peer(Mac),
    Remote(IpNet),
}

const OUTSIDE: Owner = Owner::Fixed(NodeId::OUTSIDE);

/// What no node owns is outside anyway, so a gateway's many routes must not fill the tables.
const MAX_GATEWAYS_PREFIXES: usize = 1024;

/// How good an announced claim is, the best first. A node takes all that it routes by another
/// interface for its clients', and a cable may lead to other mesh nodes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Name,
    Client,
    BehindGateway,
}

/// This node's addresses, then its clients and their networks. The first names it.
pub(crate) fn own_prefixes(view: &View) -> Vec<IpNet> {
    let routes = |on_mesh| {
        let routes = view.routes.iter().filter(move |r| r.on_mesh == on_mesh);
        routes.map(|route| route.prefix.trunc())
    };
    let on_mesh: BTreeSet<_> = routes(true).collect();
    let clients = routes(false).filter(|p| is_node_prefix(*p) && !on_mesh.contains(p));
    let mut seen = BTreeSet::new();
    let addresses = own_addresses(view).chain(routed_hosts(view));
    let prefixes = addresses.map(IpNet::from).chain(clients);
    prefixes.filter(|prefix| seen.insert(*prefix)).collect()
}

/// Clients in a subnet that all nodes share. A relay of their routed packets never meets them.
fn routed_hosts(view: &View) -> impl Iterator<Item = IpAddr> {
    let batman = view.batman.iter().filter(|batman| batman.also_routes);
    batman.flat_map(|batman| {
        let hosts = batman.hosts.iter();
        hosts.filter_map(|(address, mac)| batman.clients.contains(mac).then_some(*address))
    })
}

fn own_addresses(view: &View) -> impl Iterator<Item = IpAddr> {
    let originator = view.batman.iter().map(|own| own.originator.stand_in());
    originator.chain(view.addresses.iter().copied())
}

fn is_node_prefix(prefix: IpNet) -> bool {
    prefix.prefix_len() >= SHORTEST_NODE_PREFIX && !Address::from(prefix.addr()).is_link_scoped()
}

/// Each prefix's owner, and each owner's name.
pub(super) fn claims(
    view: &View,
    gateway: bool,
    announcements: &BTreeMap<Mac, Announcement>,
) -> (BTreeMap<IpNet, Owner>, BTreeMap<Owner, IpAddr>) {
    let local = if gateway {
        OUTSIDE
    } else {
        Owner::Fixed(NodeId::LOCAL)
    };
    let peer = |mac: Mac| match announcements.get(&mac) {
        Some(announcement) if announcement.gateway => OUTSIDE,
        _ => Owner::Peer(mac),
    };
    let announced = announced(view, local, announcements, peer);
    let covers: BTreeMap<_, _> = announced.iter().copied().collect();
    let covered = |prefix: IpNet, otherwise: Owner| {
        let owner = longest_match(&covers, prefix).filter(|owner| **owner != local || gateway);
        (prefix, owner.copied().unwrap_or(otherwise))
    };

    let mut bridged = Vec::new();
    if let Some(batman) = &view.batman {
        let hosts = |macs: &[Mac], owner| -> Vec<_> {
            let host = |mac: &Mac| (IpNet::from(mac.stand_in()), owner);
            macs.iter().map(host).collect()
        };
        bridged = hosts(&batman.clients, local);
        for node in &batman.others {
            let name = node.mac.stand_in().into();
            // All that a gateway reaches by cable or tunnel is outside, unless it says otherwise.
            if !gateway || node.is_by_air() || covers.contains_key(&name) {
                let unannounced = if node.gateway {
                    OUTSIDE
                } else {
                    Owner::Remote(name)
                };
                let (name, owner) = covered(name, unannounced);
                bridged.push((name, owner));
                bridged.extend(hosts(&node.clients, owner));
            }
        }
        let owners: BTreeMap<_, _> = bridged.iter().copied().collect();
        bridged.extend(batman.hosts.iter().filter_map(|(address, mac)| {
            Some((IpNet::from(*address), *owners.get(&mac.stand_in().into())?))
        }));
    }
    let neighbours = view.neighbours.iter().map(|(address, mac)| {
        let prefix = IpNet::from(*address);
        covered(prefix, peer(*mac))
    });
    let outward = outward_routers(view, announcements);
    let is_inside = |route: &&Route| {
        let is_outward = route.next_hop.is_some_and(|hop| outward.contains(&hop));
        route.on_mesh && (!is_outward || longest_match(&covers, route.prefix).is_some())
    };
    let routed = view.routes.iter().filter(is_inside).map(|route| {
        let prefix = route.prefix.trunc();
        if route.next_hop.is_none() && prefix.prefix_len() < prefix.max_prefix_len() {
            covered(prefix, Owner::Fixed(NodeId::OTHERS))
        } else {
            covered(prefix, Owner::Remote(prefix))
        }
    });

    let (mut claims, mut names) = (BTreeMap::new(), BTreeMap::new());
    let stated = announced.iter().copied().chain(bridged);
    for (prefix, owner) in stated.chain(neighbours).chain(routed) {
        if is_node_prefix(prefix) && !claims.contains_key(&prefix) {
            claims.insert(prefix, owner);
            names.entry(owner).or_insert(prefix.addr());
        }
    }
    (claims, names)
}

/// The routers on the way to gateways that cannot list all that lies behind them.
fn outward_routers(view: &View, announcements: &BTreeMap<Mac, Announcement>) -> BTreeSet<IpAddr> {
    let gateways = announcements.values().filter(|a| a.gateway && a.has_more);
    let listed: BTreeSet<_> = gateways.flat_map(|a| a.prefixes.iter().copied()).collect();
    let routes = view.routes.iter().filter(|r| listed.contains(&r.prefix));
    routes.filter_map(|route| route.next_hop).collect()
}

/// The claims of this node and of those it has heard of, with each node's name before its others.
fn announced(
    view: &View,
    local: Owner,
    announcements: &BTreeMap<Mac, Announcement>,
    peer: impl Fn(Mac) -> Owner,
) -> Vec<(IpNet, Owner)> {
    let mut own = own_prefixes(view);
    if local == OUTSIDE {
        own.truncate(MAX_GATEWAYS_PREFIXES);
    }
    let peers = announcements
        .iter()
        .map(|(mac, a)| (peer(*mac), &a.prefixes));
    // A second radio, or a router that was replaced, says the same under another address.
    let mut said = BTreeSet::new();
    let nodes = [(local, &own)].into_iter().chain(peers);
    let nodes = nodes.filter(|(_, prefixes)| said.insert(BTreeSet::from_iter(*prefixes)));

    let mut all = Vec::new();
    let mut best: BTreeMap<IpNet, (Standing, Option<Owner>)> = BTreeMap::new();
    for (owner, prefixes) in nodes {
        for (index, prefix) in prefixes.iter().map(IpNet::trunc).enumerate() {
            let standing = match (index, owner) {
                (0, _) => Standing::Name,
                (_, OUTSIDE) => Standing::BehindGateway,
                _ => Standing::Client,
            };
            let held = best.entry(prefix).or_insert((standing, Some(owner)));
            match standing.cmp(&held.0) {
                Ordering::Less => *held = (standing, Some(owner)),
                Ordering::Equal if held.1 != Some(owner) => held.1 = None,
                _ => {}
            }
            all.push((prefix, owner));
        }
    }
    let addresses: Vec<_> = own_addresses(view).collect();
    let is_own_address = |prefix: &IpNet| addresses.iter().any(|own| *prefix == (*own).into());
    // A route that covers this node, such as a VPN's, is no list of clients.
    let covers_this_node = |prefix: &IpNet| addresses.iter().any(|own| prefix.contains(own));
    all.retain(|(prefix, owner)| {
        let plausible = *owner == local && own.contains(prefix) || !covers_this_node(prefix);
        best[prefix].1 == Some(*owner) && plausible && is_node_prefix(*prefix)
    });
    // What several nodes claim alike, such as an anycast address, is each one's own and names none.
    let shared = |prefix: &&IpNet| best[*prefix].1.is_none() || is_own_address(prefix);
    all.extend(own.iter().filter(shared).map(|prefix| (*prefix, local)));
    all
}

#[cfg(test)]
mod tests;
