//! Finds the devices whose packets leave by the paced interface.

use std::collections::BTreeSet;

use anyhow::Result;
use futures_util::TryStreamExt;
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkInfo, LinkMessage};

use super::link::Netlink;

/// The paced interface and what is built on it, by index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stack {
    /// Itself, or the bridge that has it for a port. Neighbours are greeted from there.
    pub front: u32,
    pub is_bridged: bool,
    /// Both of those and their VLANs, on which a neighbour is a radio peer.
    pub link: BTreeSet<u32>,
    /// The batman-adv device that sends on one of those.
    pub batman: Option<u32>,
    /// The other radios that it sends on, and their VLANs.
    pub other_radios: BTreeSet<u32>,
    /// All of the above, and the VLANs and bridges on the batman-adv device.
    pub mesh: BTreeSet<u32>,
    /// Every Wi-Fi interface.
    pub radios: Vec<u32>,
    /// The highest index in use, which rises with each new device.
    pub newest: u32,
    /// A macvlan's address is often one that all nodes have.
    pub macvlans: BTreeSet<u32>,
    /// Every WireGuard device.
    pub tunnels: BTreeSet<u32>,
}

#[derive(Default)]
struct Device {
    index: u32,
    kind: Option<InfoKind>,
    parent: Option<u32>,
    master: Option<u32>,
}

impl Netlink {
    /// `radios` holds every Wi-Fi interface.
    pub async fn stack(&self, paced: u32, radios: &[u32]) -> Result<Stack> {
        let dump = self.0.link().get().execute().map_ok(Device::from);
        Ok(Stack::new(
            paced,
            radios,
            &dump.try_collect::<Vec<_>>().await?,
        ))
    }
}

impl Stack {
    fn new(paced: u32, radios: &[u32], devices: &[Device]) -> Self {
        let of_kind = |kind: InfoKind| -> BTreeSet<_> {
            let found = devices.iter().filter(|d| d.kind.as_ref() == Some(&kind));
            found.map(|device| device.index).collect()
        };
        let (bridges, batmans) = (of_kind(InfoKind::Bridge), of_kind(InfoKind::BatAdv));
        let master = |ports: &BTreeSet<u32>, among: &BTreeSet<u32>| {
            let ports = devices.iter().filter(|d| ports.contains(&d.index));
            ports.filter_map(|d| d.master).find(|m| among.contains(m))
        };
        let link = built_on(paced, devices, &bridges);
        let bridge = master(&BTreeSet::from_iter([paced]), &bridges);
        let batman = master(&link, &batmans);
        let (mut mesh, mut other_radios) = (link.clone(), BTreeSet::new());
        if let Some(batman) = batman {
            mesh.extend(built_on(batman, devices, &bridges));
            for radio in radios.iter().filter(|radio| **radio != paced) {
                let built = built_on(*radio, devices, &bridges);
                if master(&built, &batmans) == Some(batman) {
                    other_radios.extend(built.difference(&link));
                }
            }
            mesh.extend(&other_radios);
        }
        Self {
            front: bridge.unwrap_or(paced),
            is_bridged: bridge.is_some(),
            link,
            batman,
            other_radios,
            mesh,
            radios: radios.to_vec(),
            newest: devices.iter().map(|d| d.index).max().unwrap_or(0),
            macvlans: of_kind(InfoKind::MacVlan),
            tunnels: of_kind(InfoKind::Wireguard),
        }
    }

    /// Whether it is one of the node's radios in this mesh, or a VLAN on one.
    pub fn is_radio(&self, device: u32) -> bool {
        self.link.contains(&device) || self.other_radios.contains(&device)
    }
}

fn built_on(base: u32, devices: &[Device], bridges: &BTreeSet<u32>) -> BTreeSet<u32> {
    let (mut found, mut pending) = (BTreeSet::new(), vec![base]);
    while let Some(index) = pending.pop() {
        if !found.insert(index) {
            continue;
        }
        for device in devices {
            if device.parent == Some(index)
                && matches!(device.kind, Some(InfoKind::Vlan | InfoKind::MacVlan))
            {
                pending.push(device.index);
            }
            if device.index == index {
                pending.extend(device.master.filter(|master| bridges.contains(master)));
            }
        }
    }
    found
}

impl From<LinkMessage> for Device {
    fn from(message: LinkMessage) -> Self {
        let mut device = Self {
            index: message.header.index,
            ..Self::default()
        };
        let mut parent_is_elsewhere = false;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::Link(index) => device.parent = Some(index),
                LinkAttribute::LinkNetNsId(_) => parent_is_elsewhere = true,
                LinkAttribute::Controller(index) => device.master = Some(index),
                LinkAttribute::LinkInfo(parts) => {
                    device.kind = parts.into_iter().find_map(|part| match part {
                        LinkInfo::Kind(kind) => Some(kind),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        device.parent.take_if(|_| parent_is_elsewhere);
        device
    }
}

#[cfg(test)]
mod tests;
