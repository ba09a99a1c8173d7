//! A copy of the routing tables that can take one change at a time.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use ipnet::IpNet;
use meshpace_common::maps::MAX_PREFIXES;
use meshpace_core::Route;
use netlink_packet_route::{
    AddressFamily,
    route::{
        RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteType, RouteVia,
    },
};

/// Of each [`Kind`] of route, no more are kept. A gateway may hold a full BGP table.
const MAX_ROUTES: usize = 2 * MAX_PREFIXES as usize;
/// Shorter prefixes are default routes, perhaps in disguise.
const SHORTEST_PLAIN_PREFIX: u8 = 8;

/// What a message from the kernel says of its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// It is part of a dump.
    Listed,
    Added,
    Replaced,
    Deleted,
}

/// What a message did to the copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    None,
    Changed,
    /// Only a new dump can tell.
    Stale,
}

/// Each has its own room, so that a flood of one cannot hide the others.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Default,
    Mesh,
    Other,
}

/// What the kernel tells routes apart by. The order is that of preference: the main table comes
/// first, then the metric decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    outside_main: bool,
    metric: u32,
    prefix: IpNet,
    table: u32,
}

/// A route's router, whether it leaves by the mesh, and its device. `None` if it delivers nothing.
type Way = Option<(Option<IpAddr>, bool, u32)>;

/// A route, with what only the daemon needs to know of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelRoute {
    pub route: Route,
    pub device: u32,
    pub in_main: bool,
}

struct Entry {
    way: Way,
    /// It stands for several routes or next hops, and a change does not say what remains of them.
    shared: bool,
}

#[derive(Default)]
pub struct Routes {
    entries: BTreeMap<Key, Entry>,
    /// Those that share their key with one in `entries`.
    twins: BTreeSet<(Key, Way)>,
    counts: [usize; 3],
    left_out: [bool; 3],
}

impl Routes {
    /// `mesh` holds the interfaces that lead into the mesh.
    pub fn apply(&mut self, verb: Verb, message: &RouteMessage, mesh: &BTreeSet<u32>) -> Effect {
        let Some(key) = key(message) else {
            return Effect::None;
        };
        let (way, shared) = (way(message, mesh), is_shared(message));
        let Some(known) = self.entries.get_mut(&key) else {
            return match verb {
                Verb::Deleted => Effect::None,
                _ => self.insert(key, Entry { way, shared }),
            };
        };
        match verb {
            Verb::Listed => {
                known.shared = true;
                if self.twins.len() < MAX_ROUTES {
                    self.twins.insert((key, way));
                }
                Effect::Changed
            }
            _ if known.shared || shared => Effect::Stale,
            Verb::Replaced if known.way == way => Effect::None,
            Verb::Replaced => self
                .remove(key)
                .max(self.insert(key, Entry { way, shared })),
            Verb::Deleted if known.way == way => self.remove(key),
            Verb::Added | Verb::Deleted => Effect::Stale,
        }
    }

    /// The routes that deliver, the preferred first.
    pub fn list(&self) -> Vec<KernelRoute> {
        let with_twins = self.entries.iter().flat_map(|(&key, entry)| {
            let twins = self.twins.range((key, None)..);
            let twins = twins.take_while(move |twin| twin.0 == key).copied();
            [(key, entry.way)].into_iter().chain(twins)
        });
        let route = |(key, way): (Key, Way)| {
            way.map(|(next_hop, on_mesh, device)| KernelRoute {
                route: Route {
                    prefix: key.prefix,
                    next_hop,
                    on_mesh,
                },
                device,
                in_main: !key.outside_main,
            })
        };
        with_twins.filter_map(route).collect()
    }

    /// Whether default routes decide where packets for `address` go, and rules choose among them.
    pub fn is_left_to_rules(&self, address: IpAddr) -> bool {
        let keys = || {
            self.entries
                .keys()
                .filter(|key| key.prefix.contains(&address))
        };
        keys().any(|key| key.outside_main)
            && keys().all(|key| key.prefix.prefix_len() < SHORTEST_PLAIN_PREFIX)
    }

    fn insert(&mut self, key: Key, entry: Entry) -> Effect {
        let kind = kind(key, entry.way) as usize;
        if self.counts[kind] == MAX_ROUTES {
            self.left_out[kind] = true;
            return Effect::None;
        }
        self.counts[kind] += 1;
        self.entries.insert(key, entry);
        Effect::Changed
    }

    fn remove(&mut self, key: Key) -> Effect {
        let Some(entry) = self.entries.remove(&key) else {
            return Effect::None;
        };
        let kind = kind(key, entry.way) as usize;
        self.counts[kind] -= 1;
        // The datapath holds half as many, and must not go short of those that were left out.
        if self.left_out[kind] && self.counts[kind] < MAX_ROUTES / 2 {
            return Effect::Stale;
        }
        Effect::Changed
    }
}

fn kind(key: Key, way: Way) -> Kind {
    match way {
        _ if key.prefix.prefix_len() < SHORTEST_PLAIN_PREFIX => Kind::Default,
        Some((_, true, _)) => Kind::Mesh,
        _ => Kind::Other,
    }
}

fn key(message: &RouteMessage) -> Option<Key> {
    let header = &message.header;
    let mut network: IpAddr = match header.address_family {
        // The kernel's own note of a path's MTU.
        _ if header.flags.contains(RouteFlags::Cloned) => return None,
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    let (mut table, mut metric) = (header.table.into(), 0);
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Destination(destination) => network = ip(destination)?,
            RouteAttribute::Table(number) => table = *number,
            RouteAttribute::Priority(number) => metric = *number,
            _ => {}
        }
    }
    Some(Key {
        outside_main: header.table != RouteHeader::RT_TABLE_MAIN,
        metric,
        prefix: IpNet::new(network, header.destination_prefix_length).ok()?,
        table,
    })
}

/// Whether it has several next hops, or differs from others in something that [`Key`] leaves out.
fn is_shared(message: &RouteMessage) -> bool {
    let mut attributes = message.attributes.iter();
    attributes.any(|attribute| matches!(attribute, RouteAttribute::MultiPath(_)))
        || message.header.source_prefix_length != 0
        || message.header.tos != 0
}

fn way(message: &RouteMessage, mesh: &BTreeSet<u32>) -> Way {
    // An unplugged uplink keeps its routes, and makes no gateway.
    if message.header.flags.contains(RouteFlags::Linkdown)
        || message.header.kind != RouteType::Unicast
    {
        return None;
    }
    let (mut interface, mut next_hop) = (None, router(&message.attributes));
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Oif(index) => interface = Some(*index),
            RouteAttribute::MultiPath(hops) => {
                let hop = hops
                    .iter()
                    .find(|hop| mesh.contains(&hop.interface_index))
                    .or(hops.first())?;
                (interface, next_hop) = (Some(hop.interface_index), router(&hop.attributes));
            }
            _ => {}
        }
    }
    Some((next_hop, mesh.contains(&interface?), interface?))
}

fn router(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(gateway) => ip(gateway),
        RouteAttribute::Via(RouteVia::Inet6(gateway)) => Some((*gateway).into()),
        _ => None,
    })
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some((*v4).into()),
        RouteAddress::Inet6(v6) => Some((*v6).into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
