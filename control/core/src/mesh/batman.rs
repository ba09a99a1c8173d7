//! Finds IP addresses for the nodes of a batman-adv mesh.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::packet::Address;

use crate::{
    platform::{SHORTEST_NODE_PREFIX, View},
    protocol::Announcement,
    units::Mac,
};

/// For each originator that announced one, an IP address at which the mesh reaches it.
pub(crate) fn routable_addresses(
    view: &View,
    announcements: &BTreeMap<Mac, Announcement>,
) -> BTreeMap<IpAddr, IpAddr> {
    let mut claimants: BTreeMap<_, (_, bool)> = BTreeMap::new();
    for node in announcements.values() {
        for prefix in &node.prefixes {
            let name = node.prefixes[0];
            let (first, is_anycast) = claimants.entry(*prefix).or_insert((name, false));
            *is_anycast |= *first != name;
        }
    }
    let reached = |prefix: &&IpNet| {
        let mut routes = view.routes.iter().filter(|route| route.on_mesh);
        prefix.prefix_len() == prefix.max_prefix_len()
            && !view.addresses.contains(&prefix.addr())
            && routes.any(|route| {
                route.prefix.prefix_len() >= SHORTEST_NODE_PREFIX && route.prefix.contains(*prefix)
            })
    };
    let entry = |announcement: &Announcement| {
        let (name, others) = announcement.prefixes.split_first()?;
        Address::from(name.addr()).mac()?;
        // An address that several nodes claim leads to the nearest of them.
        let address = others
            .iter()
            .filter(reached)
            .min_by_key(|p| claimants[*p].1)?;
        Some((name.addr(), address.addr()))
    };
    announcements.values().filter_map(entry).collect()
}
