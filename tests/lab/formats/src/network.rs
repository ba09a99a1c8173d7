//! The software that makes a scenario's nodes a mesh. Only the `vm` engine runs it.

use crate::{Firmware, Flow, NodeId, Role, Scenario, mac_text};
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use std::net::IpAddr;

/// By default: 802.11s that the lab peers itself, with static routes for IPv4 and IPv6.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "a table, such as { routing = \"babeld\" }"
)]
pub struct Network {
    /// Its whole stack, in place of the keys from `routing` on.
    pub firmware: Option<Firmware>,
    /// How many batman-adv originators a Gluon site has in other clouds.
    #[serde(deserialize_with = "whole_number")]
    pub originators: Option<u32>,
    pub routing: Routing,
    pub wifi: Wifi,
    /// VLAN devices on the radio, the outermost first. All traffic uses the last.
    pub tags: Vec<Tag>,
    pub ipv6_only: bool,
    /// Gateways hide the mesh's IPv4 addresses from their servers.
    pub nat: bool,
    /// The radio's MTU leaves batman-adv no room for its header, so it splits full packets.
    pub fragments: bool,
    /// Two gateways share a coordinator address, which keepalived moves along their wire.
    pub keepalived: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Routing {
    #[default]
    Static,
    Babeld,
    /// With its default algorithm, B.A.T.M.A.N. IV.
    BatmanAdv,
    /// With B.A.T.M.A.N. V.
    BatmanAdvV,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Wifi {
    #[default]
    #[serde(rename = "802.11s")]
    Mesh,
    Ibss,
    /// 802.11s that wpa_supplicant peers and encrypts.
    Sae,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tag {
    #[serde(rename = "802.1q", alias = "802.1Q")]
    Customer,
    #[serde(rename = "802.1ad")]
    Service,
}

/// `6` and `6.0` mean the same everywhere in a scenario.
fn whole_number<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u32>, D::Error> {
    match Option::<f64>::deserialize(input)? {
        Some(number) if number < 0.0 || number.fract() != 0.0 => Err(D::Error::custom(format!(
            "{number} is not a whole number from 0 up"
        ))),
        number => Ok(number.map(|number| number as u32)),
    }
}

impl Network {
    /// Whether it is the default, which both engines run alike.
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    /// Whether no routing protocol runs.
    pub fn is_static(&self) -> bool {
        !self.is_batman() && !self.is_babel()
    }

    pub fn is_batman(&self) -> bool {
        matches!(self.routing, Routing::BatmanAdv | Routing::BatmanAdvV)
            || matches!(self.firmware, Some(Firmware::Gluon | Firmware::LibreMesh))
    }

    pub fn is_babel(&self) -> bool {
        self.routing == Routing::Babeld
            || matches!(self.firmware, Some(Firmware::LibreMesh | Firmware::Aredn))
    }
}

impl Scenario {
    /// The first wire between two gateways, and those gateways in the scenario's order.
    pub fn gateway_wire(&self) -> Option<(usize, [NodeId; 2])> {
        let mut ends = self.wires.iter().map(|wire| wire.between).enumerate();
        let (index, [a, b]) = ends.find(|(_, ends)| ends.iter().all(|&n| self.nodes[n].gateway))?;
        Some((index, [a.min(b), a.max(b)]))
    }

    /// The gateway that passes a flow on to its receiver, which NAT hides from its sender.
    pub fn forwarding_gateway(&self, flow: &Flow) -> Option<NodeId> {
        let Role::Server { behind } = self.nodes[flow.source()].role else {
            return None;
        };
        let hidden = self.mesh_node(flow.destination()) != behind;
        (self.network.nat && !flow.ipv6 && hidden).then_some(behind)
    }

    /// The address that a flow's sender connects to.
    pub fn dialled_address(&self, flow: &Flow) -> IpAddr {
        let node = self.forwarding_gateway(flow).unwrap_or(flow.destination());
        self.addresses(node).ip(flow.ipv6)
    }

    /// What meshpace calls a mesh node in its status and its configuration.
    pub fn meshpace_name(&self, node: NodeId) -> String {
        let node = self.router_of(node);
        if self.network.is_batman() {
            mac_text(self.originator(node))
        } else {
            self.addresses(node).ip(self.network.ipv6_only).to_string()
        }
    }
}
