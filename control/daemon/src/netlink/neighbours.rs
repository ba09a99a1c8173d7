//! A copy of the neighbour table that can take one change at a time.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::maps::MAX_PREFIXES;
use meshpace_core::Mac;
use netlink_packet_route::{
    AddressFamily,
    neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage},
};

use super::routes::Effect;

const MAX_NEIGHBOURS: usize = 2 * MAX_PREFIXES as usize;

/// By address and interface.
#[derive(Default)]
pub struct Neighbours(BTreeMap<(IpAddr, u32), Mac>);

impl Neighbours {
    /// Most messages only tell of a new state, which is no change here.
    pub fn apply(&mut self, message: &NeighbourMessage, deleted: bool) -> Effect {
        let Some((address, mac)) = neighbour(message) else {
            return Effect::None;
        };
        let key = (address, message.header.ifindex);
        let mac = mac.filter(|mac| !deleted && mac.0[0] & 1 == 0);
        let before = match mac {
            Some(_) if self.0.len() == MAX_NEIGHBOURS && !self.0.contains_key(&key) => mac,
            Some(mac) => self.0.insert(key, mac),
            None => self.0.remove(&key),
        };
        if before == mac {
            Effect::None
        } else {
            Effect::Changed
        }
    }

    /// Those on the devices that `wanted` picks.
    pub fn list(&self, wanted: &dyn Fn(u32) -> bool) -> Vec<(IpAddr, Mac)> {
        let pairs = self.0.iter().filter(|((_, device), _)| wanted(*device));
        pairs.map(|((address, _), mac)| (*address, *mac)).collect()
    }

    pub fn get(&self, address: IpAddr, device: u32) -> Option<Mac> {
        self.0.get(&(address, device)).copied()
    }
}

fn neighbour(message: &NeighbourMessage) -> Option<(IpAddr, Option<Mac>)> {
    let header = &message.header;
    if header.family == AddressFamily::Bridge || header.flags.contains(NeighbourFlags::Proxy) {
        return None;
    }
    let (mut address, mut mac) = (None, None);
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
    Some((address?, mac.map(Mac)))
}
