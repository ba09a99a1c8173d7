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
}

/// Another node of a batman-adv mesh.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Originator {
    /// Its originator address.
    pub mac: Mac,
    /// The radio peer through which it is reached; none if that is by another interface.
    pub next_hop: Option<Mac>,
    /// Whether its `gw_mode` is `server`.
    pub gateway: bool,
    /// The hosts behind it, itself included.
    pub clients: Vec<Mac>,
}

/// The value of the longest key that holds all of `prefix`.
pub(crate) fn longest_match<T>(table: &BTreeMap<IpNet, T>, prefix: IpNet) -> Option<&T> {
    iter::successors(Some(prefix.trunc()), IpNet::supernet).find_map(|prefix| table.get(&prefix))
}
