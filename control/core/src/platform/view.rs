//! What a node can see of the network around it.

use std::{collections::BTreeMap, iter, net::IpAddr};

use ipnet::IpNet;

use crate::units::Mac;

/// Shorter prefixes are default routes in disguise, such as 0.0.0.0/1 or 2000::/3.
pub(crate) const SHORTEST_NODE_PREFIX: u8 = 8;

/// A unicast route.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    /// Where it leads.
    pub prefix: IpNet,
    /// The router it goes through; none where the prefix is on the link.
    pub next_hop: Option<IpAddr>,
    /// Whether it leaves by the paced interface, or by a VLAN or batman-adv on that.
    pub on_mesh: bool,
}

/// The node's addresses, routes and neighbours.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// Its routable addresses, those of the paced interface first.
    pub addresses: Vec<IpAddr>,
    /// Its routes, the preferred first among those with one prefix.
    pub routes: Vec<Route>,
    /// The neighbour table of the paced interface and its VLANs.
    pub neighbours: Vec<(IpAddr, Mac)>,
    /// batman-adv's tables, if it sends on the paced interface.
    pub batman: Option<Batman>,
    /// Next hops that are no radio's own address, such as a VLAN's, each with its radio peer.
    pub aliases: Vec<(Mac, Mac)>,
    /// Whether it reaches other routers' networks through a tunnel.
    pub has_tunnel: bool,
}

/// The tables of the batman-adv instance that sends on the paced interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batman {
    /// This node's originator address.
    pub originator: Mac,
    /// Whether its `gw_mode` is `server`.
    pub gateway: bool,
    /// The hosts behind it, itself included.
    pub clients: Vec<Mac>,
    /// The other nodes.
    pub others: Vec<Originator>,
    /// The gateway that it has chosen.
    pub selected: Option<Mac>,
    /// The neighbour table of the batman-adv device and its bridge.
    pub hosts: Vec<(IpAddr, Mac)>,
    /// Whether this node also routes packets over the air. Those show only a host's IP address.
    pub also_routes: bool,
    /// The next node on the way out, if another radio of this node leads there.
    pub router_by_other_radio: Option<IpAddr>,
}

/// Another node of a batman-adv mesh.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Originator {
    /// Its originator address.
    pub mac: Mac,
    /// The radio peer through which it is reached; none if that is by another interface.
    pub next_hop: Option<Mac>,
    /// Whether that other interface is a radio too.
    pub by_other_radio: bool,
    /// Whether its `gw_mode` is `server`.
    pub gateway: bool,
    /// The hosts behind it, itself included.
    pub clients: Vec<Mac>,
}

impl Route {
    /// Whether it is a default route, perhaps in disguise.
    pub fn is_default(&self) -> bool {
        self.prefix.prefix_len() < SHORTEST_NODE_PREFIX
    }
}

impl Originator {
    /// Whether the way to it starts on one of this node's radios.
    pub fn is_by_air(&self) -> bool {
        self.next_hop.is_some() || self.by_other_radio
    }
}

impl View {
    /// Puts each radio peer in place of its aliases.
    pub(crate) fn resolve_aliases(&mut self) {
        let originators = self.batman.iter_mut().flat_map(|batman| &mut batman.others);
        let next_hops = originators.filter_map(|node| node.next_hop.as_mut());
        for mac in next_hops.chain(self.neighbours.iter_mut().map(|(_, mac)| mac)) {
            *mac = station(&self.aliases, *mac);
        }
    }
}

/// The radio peer that takes the frames for `next_hop`.
pub(crate) fn station(aliases: &[(Mac, Mac)], next_hop: Mac) -> Mac {
    let alias = aliases.iter().find(|(alias, _)| *alias == next_hop);
    alias.map_or(next_hop, |(_, peer)| *peer)
}

/// The value of the longest key that holds all of `prefix`.
pub(crate) fn longest_match<T>(table: &BTreeMap<IpNet, T>, prefix: IpNet) -> Option<&T> {
    iter::successors(Some(prefix.trunc()), IpNet::supernet).find_map(|prefix| table.get(&prefix))
}
