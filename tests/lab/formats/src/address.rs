//! The address plan. Every node has one IPv4 and one IPv6 host address, on all its interfaces.

use crate::{Firmware, NodeId, Role, Scenario};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Keeps clear of host numbers 0 and 255.
const HOSTS_PER_OCTET: usize = 250;

/// The addresses of one node. A firmware moves mesh nodes and clients into subnets of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses {
    /// In 10.0.0.0/16 for mesh nodes, 10.1.0.0/16 for clients and 198.18.0.0/16 for servers.
    pub ipv4: Ipv4Addr,
    /// In fd00::/64 for mesh nodes, fd00:1::/64 for clients and 2001:db8::/64 for servers.
    pub ipv6: Ipv6Addr,
    /// The radio's address: the one hwsim gives to the radio with this index.
    pub mac: [u8; 6],
}

impl Addresses {
    pub fn ip(&self, ipv6: bool) -> IpAddr {
        if ipv6 {
            self.ipv6.into()
        } else {
            self.ipv4.into()
        }
    }

    /// The IPv6 link-local address that Linux derives from [`Self::mac`].
    pub fn link_local(&self) -> Ipv6Addr {
        let [a, b, c, d, e, f] = self.mac;
        Ipv6Addr::from([
            0xfe,
            0x80,
            0,
            0,
            0,
            0,
            0,
            0,
            a ^ 2,
            b,
            c,
            0xff,
            0xfe,
            d,
            e,
            f,
        ])
    }
}

/// A MAC address as `ip` and meshpace write it.
pub fn mac_text(mac: [u8; 6]) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}

impl Scenario {
    pub fn addresses(&self, node: NodeId) -> Addresses {
        let (plain, host) = (self.plain_addresses(node), (node + 1) as u8);
        let in_shared_subnet = |block: u8| Addresses {
            ipv4: Ipv4Addr::new(10, 0, block, host),
            ipv6: Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, block.into(), host.into()),
            ..plain
        };
        match (self.network.firmware, self.nodes[node].role) {
            (None, _) | (_, Role::Server { .. }) | (Some(Firmware::Aredn), Role::Radio) => plain,
            (Some(Firmware::Aredn), Role::Client { behind }) => Addresses {
                ipv4: Ipv4Addr::new(10, 1, behind as u8 + 1, host),
                ..plain
            },
            (Some(_), Role::Radio) => in_shared_subnet(1),
            (Some(_), Role::Client { .. }) => in_shared_subnet(2),
        }
    }

    /// The address from which batman-adv sends on a radio. LibreMesh's VLAN has one of its own.
    pub fn batman_port(&self, radio: NodeId) -> [u8; 6] {
        let mut mac = self.addresses(radio).mac;
        if self.network.firmware == Some(Firmware::LibreMesh) {
            mac[1..3].copy_from_slice(&[0xba, 0x7a]);
        }
        mac
    }

    /// What batman-adv calls a node: its first port, which on Gluon is a dummy device.
    pub fn originator(&self, node: NodeId) -> [u8; 6] {
        let mut mac = self.batman_port(node);
        if self.network.firmware == Some(Firmware::Gluon) {
            mac[5] = 3;
        }
        mac
    }

    fn plain_addresses(&self, node: NodeId) -> Addresses {
        let (v4, v6) = match self.nodes[node].role {
            Role::Radio => ([10, 0], [0xfd00, 0]),
            Role::Client { .. } => ([10, 1], [0xfd00, 1]),
            Role::Server { .. } => ([198, 18], [0x2001, 0xdb8]),
        };
        let (high, low) = (node / HOSTS_PER_OCTET, node % HOSTS_PER_OCTET + 1);
        Addresses {
            ipv4: Ipv4Addr::new(v4[0], v4[1], high as u8, low as u8),
            ipv6: Ipv6Addr::new(v6[0], v6[1], 0, 0, 0, 0, 0, node as u16 + 1),
            mac: [2, 0, 0, (node >> 8) as u8, node as u8, 0],
        }
    }
}
