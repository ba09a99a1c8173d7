//! Puts together what the node sees: addresses, routes, neighbours and batman-adv's tables.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr},
};

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use ipnet::IpNet;
use meshpace_common::packet::Address;
use meshpace_core::{Bearings, Mac, View};
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};

use super::{
    batman, forwarding, link::Netlink, mirror::Mirror, neighbours::Neighbours, routes::KernelRoute,
    stack::Stack,
};

/// A device, and whether it is for IPv4.
pub type Door = (u32, bool);

/// The node as seen from the paced interface.
pub struct Sight {
    pub view: View,
    /// Where the firewall must let messages in.
    pub doors: BTreeSet<Door>,
    /// Its own IPv4 address, if the mesh's devices have none. The kernel would then send from any
    /// device's, such as a private uplink's.
    pub source: Option<Ipv4Addr>,
}

impl Netlink {
    pub async fn sight(
        &self,
        stack: &Stack,
        mirror: &mut Mirror,
        bearings: &Bearings,
    ) -> Result<Sight> {
        let addresses: Vec<_> = self.0.address().get().execute().try_collect().await?;
        let (table, neighbours) = mirror.read(stack)?;
        let mut routes = table.list();
        forwarding::follow_bridge(&mut routes, neighbours, stack);
        let ranked = in_order(&addresses, stack, &routes);
        let addresses: Vec<_> = ranked.iter().map(|(_, address)| *address).collect();
        let source = match ranked.iter().find(|(_, address)| address.is_ipv4()) {
            Some(&(Place::Alone, IpAddr::V4(address))) => Some(address),
            _ => None,
        };
        forwarding::follow_rules(&mut routes, table, stack, &addresses);

        let router = bridged_router(&routes, neighbours, stack);
        let mut batman = batman::read(stack, router, &bearings.originators)
            .context("cannot read batman-adv's tables")?;
        let routed = || routes.iter().filter(|each| each.route.next_hop.is_some());
        if let Some(batman) = &mut batman {
            batman.hosts = neighbours.list(&|device| !stack.is_radio(device));
            batman.hosts.retain(|(host, _)| !is_link_scoped(*host));
            batman.also_routes = routed().any(|each| stack.is_radio(each.device));
        }
        Ok(Sight {
            source,
            doors: doors(&routes, stack, &bearings.other_gateways),
            view: View {
                addresses,
                has_tunnel: routed()
                    .any(|each| stack.tunnels.contains(&each.device) && !each.route.is_default()),
                routes: routes.into_iter().map(|each| each.route).collect(),
                neighbours: neighbours.list(&|device| stack.link.contains(&device)),
                batman,
                aliases: Vec::new(),
            },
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

/// Where an address is. Other nodes are likeliest to reach this one at the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Mesh,
    Macvlan,
    /// In no subnet, and so meant for a routing daemon.
    Alone,
    Subnet,
    Uplink,
}

fn in_order(
    addresses: &[AddressMessage],
    stack: &Stack,
    routes: &[KernelRoute],
) -> Vec<(Place, IpAddr)> {
    let placed = |message: &AddressMessage| {
        let (device, address) = (message.header.index, address(message)?);
        let is_uplink = |each: &KernelRoute| each.route.is_default() && each.device == device;
        let place = match stack.mesh.contains(&device) {
            true if stack.macvlans.contains(&device) => Place::Macvlan,
            true => Place::Mesh,
            _ if routes.iter().any(is_uplink) => Place::Uplink,
            _ if message.header.prefix_len == IpNet::from(address).prefix_len() => Place::Alone,
            _ => Place::Subnet,
        };
        Some((place, address))
    };
    let mut addresses: Vec<_> = addresses.iter().filter_map(placed).collect();
    addresses.sort();
    addresses
}

/// The default router, if batman-adv's tables say where it is.
fn bridged_router(routes: &[KernelRoute], neighbours: &Neighbours, stack: &Stack) -> Option<Mac> {
    let defaults = || routes.iter().filter(|each| each.route.is_default());
    defaults().find_map(|each| {
        let preferred = defaults().find(|first| first.route.prefix == each.route.prefix)?;
        let router = preferred
            .route
            .next_hop
            .filter(|_| !stack.is_radio(preferred.device))?;
        neighbours.get(router, preferred.device)
    })
}

/// Neighbours greet the radio. Routed messages come by the way that leads back to their sender.
fn doors(routes: &[KernelRoute], stack: &Stack, gateways: &[IpAddr]) -> BTreeSet<Door> {
    let to_gateway = |gateway: &IpAddr| {
        let ways = routes
            .iter()
            .filter(|each| each.route.prefix.contains(gateway));
        let best = ways.rev().max_by_key(|each| each.route.prefix.prefix_len());
        // An uplink stays closed.
        best.filter(|each| !each.route.is_default())
    };
    let inward = routes.iter().filter(|each| each.route.on_mesh);
    let ways = inward.chain(gateways.iter().filter_map(to_gateway));
    ways.map(|each| (each.route.prefix.addr(), each.device))
        .filter(|(network, _)| !is_link_scoped(*network))
        .map(|(network, device)| (device, network.is_ipv4()))
        .chain([(stack.front, false)])
        .collect()
}

fn is_link_scoped(address: IpAddr) -> bool {
    Address::from(address).is_link_scoped()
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
