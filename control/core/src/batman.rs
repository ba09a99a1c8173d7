//! What batman-adv knows of the mesh, and how its nodes are named.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::packet::Address;
use serde::{Deserialize, Deserializer, de::Error};

use crate::{Mac, View, directory::SHORTEST_NODE_PREFIX, protocol::Announcement};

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

impl Mac {
    /// The address that stands for it in the directory and in messages. No route leads there.
    pub(crate) fn stand_in(self) -> IpAddr {
        Address::of_mac(self.0).into()
    }

    fn parse(text: &str) -> Option<Self> {
        let byte = |digits: &str| {
            let plain = digits.len() == 2 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| plain)
        };
        let bytes: Option<Vec<_>> = text.split([':', '-']).map(byte).collect();
        bytes?.try_into().ok().map(Self)
    }
}

/// For each originator that announced one, an IP address at which the mesh reaches it.
pub(crate) fn routable_addresses(
    view: &View,
    announcements: &BTreeMap<Mac, Announcement>,
) -> BTreeMap<IpAddr, IpAddr> {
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
        Some((name.addr(), others.iter().find(reached)?.addr()))
    };
    announcements.values().filter_map(entry).collect()
}

/// A node's name as people know it: an originator's is its link-layer address.
pub(crate) fn display_name(name: IpAddr) -> String {
    match Address::from(name).mac() {
        Some(mac) => Mac(mac).to_string(),
        None => name.to_string(),
    }
}

/// Reads what [`display_name`] writes.
pub(crate) fn deserialize_name<'de, D: Deserializer<'de>>(from: D) -> Result<IpAddr, D::Error> {
    let text = String::deserialize(from)?;
    let name = text.parse().ok();
    name.or_else(|| Mac::parse(&text).map(Mac::stand_in))
        .ok_or_else(|| {
            D::Error::custom(format!(
                "{text:?} is no address: write one IP address, or on batman-adv a MAC address"
            ))
        })
}

#[cfg(test)]
mod tests {
    use serde::de::value::{Error, StrDeserializer};

    use super::*;

    #[test]
    fn names_are_shown_as_they_are_typed() {
        let shown = |text| {
            let name = deserialize_name(StrDeserializer::<Error>::new(text));
            name.ok().map(display_name)
        };
        for text in ["10.0.0.2", "fd00::2", "02:ba:00:ff:01:00"] {
            assert_eq!(shown(text).as_deref(), Some(text));
        }
        assert_eq!(shown("02-BA-00-FF-01-00"), shown("02:ba:00:ff:01:00"));
        for text in ["", "10.0.0.0/24", "02:ba:00:ff:01", "02:ba:00:ff:01:+1"] {
            assert_eq!(shown(text), None, "{text}");
        }
    }
}
