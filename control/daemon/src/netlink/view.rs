//! Reads addresses, routes and neighbours.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use ipnet::IpNet;
use meshpace_common::maps::MAX_PREFIXES;
use meshpace_core::{Mac, Route, View};
use netlink_packet_route::{
    AddressFamily,
    address::{AddressAttribute, AddressMessage, AddressScope},
    neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage},
    route::{
        RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteType, RouteVia,
    },
};

use super::{batman, link::Netlink, stack::Stack};

/// Of each of mesh routes, other routes and neighbours, no more are kept. A gateway
/// may hold a full BGP table.
const MAX_ENTRIES: usize = 2 * MAX_PREFIXES as usize;

impl Netlink {
    /// The node as seen from the paced interface.
    pub async fn view(&self, stack: &Stack) -> Result<View> {
        let addresses: Vec<_> = self.0.address().get().execute().try_collect().await?;
        let elsewhere = |index| !stack.mesh.contains(&index);
        let mut addresses: Vec<_> = addresses
            .iter()
            .filter_map(|message| Some((elsewhere(message.header.index), address(message)?)))
            .collect();
        addresses.sort();

        let mut routes = [Vec::new(), Vec::new()];
        let mut dump = self.0.route().get(RouteMessage::default()).execute();
        while let Some(message) = dump.try_next().await? {
            if let Some(route) = route(&message, &stack.mesh) {
                let kept = &mut routes[usize::from(route.on_mesh)];
                if kept.len() < MAX_ENTRIES {
                    kept.push((preference(&message), route));
                }
            }
        }
        let mut routes = routes.concat();
        routes.sort();

        let mut neighbours = Vec::new();
        let mut dump = self.0.neighbours().get().execute();
        while let Some(message) = dump.try_next().await? {
            if stack.link.contains(&message.header.ifindex) && neighbours.len() < MAX_ENTRIES {
                neighbours.extend(neighbour(&message));
            }
        }
        neighbours.sort();

        Ok(View {
            addresses: addresses.into_iter().map(|(_, address)| address).collect(),
            routes: routes.into_iter().map(|(_, route)| route).collect(),
            neighbours,
            batman: batman::read(stack).context("cannot read batman-adv's tables")?,
        })
    }

    /// The devices that have an address in the same subnet as `wanted`.
    pub async fn devices_in_subnet_of(&self, wanted: IpAddr) -> Result<Vec<u32>> {
        let addresses: Vec<_> = self.0.address().get().execute().try_collect().await?;
        let device = |message: &AddressMessage| {
            let subnet = IpNet::new(address(message)?, message.header.prefix_len).ok()?;
            subnet.contains(&wanted).then_some(message.header.index)
        };
        Ok(addresses.iter().filter_map(device).collect())
    }
}

fn address(message: &AddressMessage) -> Option<IpAddr> {
    let (mut local, mut address) = (None, None);
    for attribute in &message.attributes {
        match attribute {
            AddressAttribute::Local(ip) => local = Some(*ip),
            // The far end, on a point-to-point link.
            AddressAttribute::Address(ip) => address = Some(*ip),
            _ => {}
        }
    }
    local.or(address).filter(|_| {
        !matches!(
            message.header.scope,
            AddressScope::Host | AddressScope::Link
        )
    })
}

/// Policy routing is not followed: the main table comes first, then the metric decides.
fn preference(message: &RouteMessage) -> (bool, u32) {
    let metric = message
        .attributes
        .iter()
        .find_map(|attribute| match attribute {
            RouteAttribute::Priority(metric) => Some(*metric),
            _ => None,
        });
    (
        message.header.table != RouteHeader::RT_TABLE_MAIN,
        metric.unwrap_or(0),
    )
}

fn route(message: &RouteMessage, mesh: &BTreeSet<u32>) -> Option<Route> {
    // An unplugged uplink keeps its routes, and makes no gateway.
    if message.header.flags.contains(RouteFlags::Linkdown) {
        return None;
    }
    let mut network: IpAddr = match (message.header.kind, message.header.address_family) {
        (RouteType::Unicast, AddressFamily::Inet) => Ipv4Addr::UNSPECIFIED.into(),
        (RouteType::Unicast, AddressFamily::Inet6) => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    let (mut interface, mut next_hop) = (None, router(&message.attributes));
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Destination(destination) => network = ip(destination)?,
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
    let prefix = IpNet::new(network, message.header.destination_prefix_length).ok()?;
    Some(Route {
        prefix,
        next_hop,
        on_mesh: mesh.contains(&interface?),
    })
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

fn neighbour(message: &NeighbourMessage) -> Option<(IpAddr, Mac)> {
    let (mut address, mut mac) = (None, None::<[u8; 6]>);
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => {
                address = Some((*v4).into())
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => {
                address = Some((*v6).into())
            }
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes.as_slice().try_into().ok(),
            _ => {}
        }
    }
    let unicast = mac.filter(|mac| mac[0] & 1 == 0)?;
    Some((address?, Mac(unicast)))
}
