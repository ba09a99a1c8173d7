//! Puts together what the node sees: addresses, routes, neighbours and batman-adv's tables.

use std::net::IpAddr;

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use ipnet::IpNet;
use meshpace_core::View;
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};

use super::{batman, link::Netlink, mirror::Mirror, stack::Stack};

impl Netlink {
    /// The node as seen from the paced interface.
    pub async fn view(&self, stack: &Stack, mirror: &mut Mirror) -> Result<View> {
        let addresses: Vec<_> = self.0.address().get().execute().try_collect().await?;
        let elsewhere = |index| !stack.mesh.contains(&index);
        let mut addresses: Vec<_> = addresses
            .iter()
            .filter_map(|message| Some((elsewhere(message.header.index), address(message)?)))
            .collect();
        addresses.sort();
        let batman = batman::read(stack).context("cannot read batman-adv's tables")?;
        let (routes, neighbours) = mirror.read(stack)?;
        Ok(View {
            addresses: addresses.into_iter().map(|(_, address)| address).collect(),
            routes,
            neighbours,
            batman,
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
