//! Finds the devices whose packets leave by the paced interface.

use std::collections::BTreeSet;

use anyhow::Result;
use futures_util::TryStreamExt;
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkInfo, LinkMessage};

use super::link::Netlink;

/// The paced interface and what is built on it, by index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stack {
    /// Itself and its VLANs, on which every neighbour is a radio peer.
    pub link: BTreeSet<u32>,
    /// The batman-adv device that sends on one of those.
    pub batman: Option<u32>,
    /// All of the above, and the VLANs and bridges on the batman-adv device.
    pub mesh: BTreeSet<u32>,
}

#[derive(Default)]
struct Device {
    index: u32,
    kind: Option<InfoKind>,
    parent: Option<u32>,
    master: Option<u32>,
}

impl Netlink {
    pub async fn stack(&self, paced: u32) -> Result<Stack> {
        let dump = self.0.link().get().execute().map_ok(Device::from);
        Ok(Stack::new(paced, &dump.try_collect::<Vec<_>>().await?))
    }
}

impl Stack {
    fn new(paced: u32, devices: &[Device]) -> Self {
        let link = built_on(paced, devices, false);
        let is_batman = |index: &u32| {
            let mut found = devices.iter().filter(|device| device.index == *index);
            found.any(|device| device.kind == Some(InfoKind::BatAdv))
        };
        let ports = devices.iter().filter(|d| link.contains(&d.index));
        let batman = ports.filter_map(|device| device.master).find(is_batman);
        let mut mesh = link.clone();
        mesh.extend(batman.iter().flat_map(|top| built_on(*top, devices, true)));
        Self { link, batman, mesh }
    }
}

fn built_on(base: u32, devices: &[Device], with_bridges: bool) -> BTreeSet<u32> {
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
            if device.index == index && with_bridges {
                pending.extend(device.master);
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
mod tests {

    use super::*;

    #[test]
    fn vlans_and_batman_advs_bridge_are_on_the_mesh_and_other_ports_are_not() {
        let device = |index, kind, parent, master| Device {
            index,
            kind,
            parent,
            master,
        };
        let devices = [
            device(1, None, None, None),
            device(2, Some(InfoKind::Vlan), Some(1), Some(4)),
            device(3, Some(InfoKind::Vlan), Some(1), None),
            device(4, Some(InfoKind::BatAdv), None, Some(5)),
            device(5, Some(InfoKind::Bridge), None, None),
            device(6, Some(InfoKind::MacVlan), Some(5), None),
            device(7, Some(InfoKind::Veth), Some(1), Some(5)),
            device(8, Some(InfoKind::Vlan), Some(7), Some(4)),
        ];
        let expected = Stack {
            link: [1, 2, 3].into(),
            batman: Some(4),
            mesh: (1..=6).collect(),
        };
        assert_eq!(Stack::new(1, &devices), expected);
    }
}
