//! Reads batman-adv's tables.

mod near;

use std::{io, time::Duration};

use meshpace_common::maps::{MAX_NODES, MAX_PREFIXES};
use meshpace_core::{Batman, Mac, Originator};
use netlink_packet_core::NLM_F_DUMP;

use super::{
    generic::{Attributes, Family, attribute},
    stack::Stack,
};

/// batman-adv tells nobody when its routes or clients change, so it is asked this often.
pub const BATMAN_POLL: Duration = Duration::from_secs(2);
/// Leaves room in the datapath's table for the nodes that IP routes lead to.
const MAX_ORIGINATORS: usize = MAX_NODES as usize * 3 / 4;
const MAX_CLIENTS: usize = MAX_PREFIXES as usize / 2;

/// From Linux's `batman_adv.h`.
mod command {
    pub const GET_MESH: u8 = 1;
    pub const GET_TRANSTABLE_LOCAL: u8 = 6;
    pub const GET_TRANSTABLE_GLOBAL: u8 = 7;
    pub const GET_ORIGINATORS: u8 = 8;
    pub const GET_GATEWAYS: u8 = 10;
}

mod attr {
    pub const MESH_IFINDEX: u16 = 3;
    pub const HARD_IFINDEX: u16 = 6;
    pub const HARD_ADDRESS: u16 = 8;
    pub const ORIG_ADDRESS: u16 = 9;
    pub const TT_ADDRESS: u16 = 16;
    pub const FLAG_BEST: u16 = 22;
    pub const NEIGH_ADDRESS: u16 = 24;
    pub const TQ: u16 = 25;
    pub const THROUGHPUT: u16 = 26;
    pub const GW_MODE: u16 = 51;
}

const GW_MODE_SERVER: u8 = 2;

/// `None` unless batman-adv is active on the paced interface. `router` is the node's default router,
/// and `announced` holds originators that are known to be near.
pub fn read(stack: &Stack, router: Option<Mac>, announced: &[Mac]) -> io::Result<Option<Batman>> {
    let Some(device) = stack.batman else {
        return Ok(None);
    };
    let mut family = Family::open("batadv")?;
    let device = [attribute(attr::MESH_IFINDEX, &device.to_ne_bytes())];
    let own = family.request(command::GET_MESH, 0, &device, |mesh| {
        let gateway = mesh.array(attr::GW_MODE) == Some([GW_MODE_SERVER]);
        Some((mac(mesh, attr::HARD_ADDRESS)?, gateway))
    })?;
    let Some(&(originator, mut gateway)) = own.first() else {
        return Ok(None);
    };
    let mut clients = family.request(command::GET_TRANSTABLE_LOCAL, NLM_F_DUMP, &device, client)?;
    clients.sort();
    clients.dedup();
    clients.truncate(MAX_CLIENTS);

    let mut gateways = family.request(command::GET_GATEWAYS, NLM_F_DUMP, &device, |entry| {
        let is_selected = entry.get(attr::FLAG_BEST).is_some();
        Some((mac(entry, attr::ORIG_ADDRESS)?, is_selected))
    })?;
    let routes = family.request(command::GET_ORIGINATORS, NLM_F_DUMP, &device, |entry| {
        route(entry, stack)
    })?;
    // Most of a city's hosts are of no interest, and are not kept even for a moment.
    let mut hosts = |wanted: &dyn Fn(Mac, Mac) -> bool| {
        family.request(
            command::GET_TRANSTABLE_GLOBAL,
            NLM_F_DUMP,
            &device,
            |entry| {
                entry.get(attr::FLAG_BEST)?;
                let (node, host) = (mac(entry, attr::ORIG_ADDRESS)?, client(entry)?);
                wanted(node, host).then_some((node, host))
            },
        )
    };
    // A mesh that hands out no IPv4 addresses need not declare gateways.
    if let Some(router) = router.filter(|_| gateways.is_empty() && !gateway) {
        gateway = clients.contains(&router);
        let holders = hosts(&|_, host| host == router)?;
        gateways.extend(holders.iter().map(|(node, _)| (*node, true)));
    }
    let is_gateway = |node: Mac| gateways.iter().any(|(mac, _)| *mac == node);
    let mut others = near::choose(routes, &is_gateway, announced, MAX_ORIGINATORS);
    let mut near: Vec<_> = others.iter().map(|node| node.mac).collect();
    near.sort();
    let mut hosts = hosts(&|node, _| near.binary_search(&node).is_ok())?;
    hosts.sort();
    hosts.dedup();
    let mut room = MAX_CLIENTS - clients.len();
    others.retain_mut(|node| {
        let behind = &hosts[hosts.partition_point(|(mac, _)| *mac < node.mac)..];
        let behind = behind.iter().take_while(|(mac, _)| *mac == node.mac);
        node.clients = behind.clone().take(room).map(|(_, host)| *host).collect();
        room -= node.clients.len();
        // A neighbour's second interface is listed too. It has no hosts, not even itself.
        node.gateway || behind.count() > 0
    });
    // Qualities change all the time, and that alone must not look like news.
    others.sort_by_key(|node| node.mac);
    Ok(Some(Batman {
        originator,
        gateway,
        clients,
        others,
        selected: gateways
            .iter()
            .find_map(|(mac, is_selected)| is_selected.then_some(*mac)),
        ..Batman::default()
    }))
}

fn route(entry: Attributes<'_>, stack: &Stack) -> Option<near::Route> {
    entry.get(attr::FLAG_BEST)?;
    let tq = entry.array(attr::TQ).map(|[tq]| u32::from(tq));
    let (port, neighbour) = (
        entry.u32(attr::HARD_IFINDEX)?,
        mac(entry, attr::NEIGH_ADDRESS)?,
    );
    Some(near::Route {
        node: Originator {
            mac: mac(entry, attr::ORIG_ADDRESS)?,
            next_hop: stack.link.contains(&port).then_some(neighbour),
            by_other_radio: stack.other_radios.contains(&port),
            ..Originator::default()
        },
        neighbour,
        quality: tq.or(entry.u32(attr::THROUGHPUT)).unwrap_or(0),
    })
}

fn client(entry: Attributes<'_>) -> Option<Mac> {
    mac(entry, attr::TT_ADDRESS).filter(|mac| mac.0[0] & 1 == 0)
}

fn mac(entry: Attributes<'_>, kind: u16) -> Option<Mac> {
    entry.array(kind).map(Mac)
}
