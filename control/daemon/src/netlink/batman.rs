//! Reads batman-adv's tables.

use std::{cmp::Reverse, collections::BTreeMap, io, time::Duration};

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

/// `None` unless batman-adv is active on the paced interface.
pub fn read(stack: &Stack) -> io::Result<Option<Batman>> {
    let Some(device) = stack.batman else {
        return Ok(None);
    };
    let mut family = Family::open("batadv")?;
    let device = [attribute(attr::MESH_IFINDEX, &device.to_ne_bytes())];
    let own = family.request(command::GET_MESH, 0, &device, |mesh| {
        let gateway = mesh.array(attr::GW_MODE) == Some([GW_MODE_SERVER]);
        Some((mac(mesh, attr::HARD_ADDRESS)?, gateway))
    })?;
    let Some(&(originator, gateway)) = own.first() else {
        return Ok(None);
    };
    let mut clients = family.request(command::GET_TRANSTABLE_LOCAL, NLM_F_DUMP, &device, client)?;
    clients.sort();
    clients.dedup();
    clients.truncate(MAX_CLIENTS);

    let gateways = family.request(command::GET_GATEWAYS, NLM_F_DUMP, &device, |entry| {
        mac(entry, attr::ORIG_ADDRESS)
    })?;
    let mut hosts = family.request(
        command::GET_TRANSTABLE_GLOBAL,
        NLM_F_DUMP,
        &device,
        |entry| {
            entry.get(attr::FLAG_BEST)?;
            Some((mac(entry, attr::ORIG_ADDRESS)?, client(entry)?))
        },
    )?;
    hosts.sort();
    hosts.dedup();
    let mut behind: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (originator, host) in hosts {
        behind.entry(originator).or_default().push(host);
    }

    let routes = family.request(command::GET_ORIGINATORS, NLM_F_DUMP, &device, |route| {
        route.get(attr::FLAG_BEST)?;
        let tq = route.array(attr::TQ).map(|[tq]| u32::from(tq));
        let by_radio = stack.link.contains(&route.u32(attr::HARD_IFINDEX)?);
        let address = mac(route, attr::ORIG_ADDRESS)?;
        let node = Originator {
            mac: address,
            next_hop: mac(route, attr::NEIGH_ADDRESS).filter(|_| by_radio),
            gateway: gateways.contains(&address),
            clients: behind.get(&address).cloned().unwrap_or_default(),
        };
        // A neighbour's second interface is listed too. It has no hosts, not even itself.
        let quality = tq.or(route.u32(attr::THROUGHPUT)).unwrap_or(0);
        (node.gateway || !node.clients.is_empty()).then_some((quality, node))
    })?;
    Ok(Some(Batman {
        others: nearest(routes, MAX_CLIENTS - clients.len()),
        originator,
        gateway,
        clients,
    }))
}

/// A city's mesh outgrows the tables. Those who share this node's air have the best routes.
fn nearest(mut routes: Vec<(u32, Originator)>, mut room_for_clients: usize) -> Vec<Originator> {
    routes.sort_by_key(|(quality, node)| {
        let by_radio = node.next_hop.is_some();
        (Reverse((node.gateway, by_radio, *quality)), node.mac)
    });
    routes.truncate(MAX_ORIGINATORS);
    let mut nodes: Vec<_> = routes.into_iter().map(|(_, node)| node).collect();
    for node in &mut nodes {
        node.clients.truncate(room_for_clients);
        room_for_clients -= node.clients.len();
    }
    // Qualities change all the time, and that alone must not look like news.
    nodes.sort_by_key(|node| node.mac);
    nodes
}

fn client(entry: Attributes<'_>) -> Option<Mac> {
    mac(entry, attr::TT_ADDRESS).filter(|mac| mac.0[0] & 1 == 0)
}

fn mac(entry: Attributes<'_>, kind: u16) -> Option<Mac> {
    entry.array(kind).map(Mac)
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn a_large_mesh_keeps_its_gateways_and_its_nearest_nodes() {
        let node = |quality: u32| {
            let [_, _, high, low] = quality.to_be_bytes();
            let node = Originator {
                mac: Mac([2, 0, 0, 0, high, low]),
                next_hop: Some(Mac::default()),
                gateway: quality == 0,
                clients: vec![Mac::default(); 4],
            };
            (quality, node)
        };
        let kept = nearest((0..1000).map(node).collect(), 10);
        assert_eq!(kept.len(), MAX_ORIGINATORS);
        assert_eq!((&kept[0], kept.last()), (&node(0).1, Some(&node(999).1)));
        assert_eq!(kept.iter().map(|n| n.clients.len()).sum::<usize>(), 10);
    }
}
