//! Builds Ethernet frames.

use std::net::IpAddr;

use meshpace_common::packet::{TCP, UDP};

/// An IP packet to be made. Its addresses choose IPv4 or IPv6.
#[derive(Clone)]
pub struct Frame {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: u8,
    pub ports: (u16, u16),
    pub ip_bytes: usize,
    pub ecn_capable: bool,
    pub vlan_tags: usize,
}

impl Frame {
    /// A full-size UDP packet.
    pub fn udp(source: &str, destination: &str) -> Self {
        Self {
            source: source.parse().expect("a source address"),
            destination: destination.parse().expect("a destination address"),
            protocol: UDP,
            ports: (40_000, 5001),
            ip_bytes: 1500,
            ecn_capable: false,
            vlan_tags: 0,
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let ecn = u8::from(self.ecn_capable) << 1;
        let (ether_type, mut packet) = match (self.source, self.destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let [high, low] = (self.ip_bytes as u16).to_be_bytes();
                let fixed = [0x45, ecn, high, low, 0, 0, 0, 0, 64, self.protocol, 0, 0];
                (
                    0x0800,
                    [&fixed[..], &source.octets(), &destination.octets()].concat(),
                )
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let [high, low] = (self.ip_bytes as u16 - 40).to_be_bytes();
                let fixed = [0x60, ecn << 4, 0, 0, high, low, self.protocol, 64];
                (
                    0x86dd,
                    [&fixed[..], &source.octets(), &destination.octets()].concat(),
                )
            }
            _ => panic!("the addresses are of two families"),
        };
        let transport = packet.len();
        packet.extend(
            [self.ports.0, self.ports.1]
                .iter()
                .flat_map(|port| port.to_be_bytes()),
        );
        packet.resize(self.ip_bytes, 0);
        if self.protocol == TCP {
            // 32 bytes of header, as with timestamps.
            packet[transport + 12] = 8 << 4;
        }
        ethernet(self.vlan_tags, ether_type, &packet)
    }
}

pub fn ethernet(vlan_tags: usize, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    let addresses = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
    let tags = [0x88, 0xa8, 0, 1, 0x81, 0, 0, 2];
    [
        &addresses[..],
        &tags[8 - 4 * vlan_tags..],
        &ether_type.to_be_bytes(),
        payload,
    ]
    .concat()
}
