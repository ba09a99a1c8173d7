//! The community firmwares whose network stacks the `vm` engine builds.

use crate::{Network, NodeId, Routes, Scenario, Wifi};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};
use toml::Table;

/// What each firmware's package sets in `/etc/config/meshpace`.
const PACKAGE_SETTINGS: &str = include_str!("../../../../deploy/community/settings.uci");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub enum Firmware {
    Gluon,
    LibreMesh,
    Aredn,
}

impl Firmware {
    pub const ALL: [Self; 3] = [Self::Gluon, Self::LibreMesh, Self::Aredn];

    pub fn name(self) -> &'static str {
        match self {
            Self::Gluon => "gluon",
            Self::LibreMesh => "libremesh",
            Self::Aredn => "aredn",
        }
    }

    /// The settings of the firmware's package, as the daemon's config file has them.
    pub fn package_settings() -> Table {
        let setting = |line: &str| {
            let (key, value) = line.strip_prefix("meshpace.main.")?.split_once('=')?;
            let on = matches!(value, "0" | "1").then_some(value == "1")?;
            Some((key.to_owned(), on.into()))
        };
        let settings: Option<Table> = PACKAGE_SETTINGS.lines().map(setting).collect();
        settings.expect("the packages set only flags of the main section")
    }
}

impl Scenario {
    /// The radios of a mesh node: its own, then those that name it in `radio_of`.
    pub fn radios_of(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let added = (0..self.radios()).filter(move |&n| self.nodes[n].radio_of == Some(node));
        [node].into_iter().chain(added)
    }

    /// The node that a radio is built into.
    pub fn router_of(&self, radio: NodeId) -> NodeId {
        self.nodes[radio].radio_of.unwrap_or(radio)
    }

    /// The mesh nodes, without their further radios.
    pub fn routers(&self) -> impl Iterator<Item = NodeId> {
        (0..self.radios()).filter(|&node| self.nodes[node].radio_of.is_none())
    }

    /// What a radio's interface is called in the `vm` engine.
    pub fn interface(&self, radio: NodeId) -> String {
        let siblings = self.radios_of(self.router_of(radio));
        let index = siblings.take_while(|&other| other != radio).count();
        match self.network.firmware {
            None | Some(Firmware::Gluon) => format!("mesh{index}"),
            Some(Firmware::LibreMesh) => format!("wlan{index}-mesh"),
            Some(Firmware::Aredn) => format!("wlan{index}"),
        }
    }

    /// The gateway by which a node's flows leave the mesh, or else the nearest one.
    pub fn exit_of(&self, node: NodeId) -> Option<NodeId> {
        let is_gateway = |&other: &NodeId| self.nodes[other].gateway;
        let along = |path: &[NodeId]| {
            let here = path.iter().position(|&hop| hop == node)?;
            let gateways = path.iter().enumerate().filter(|(_, hop)| is_gateway(hop));
            let nearest = gateways.min_by_key(|(at, _)| at.abs_diff(here));
            nearest.map(|(_, &gateway)| gateway)
        };
        let used = self.flows.iter().find_map(|flow| along(&flow.path));
        used.or_else(|| {
            let routes = Routes::new(self);
            let gateways = (0..self.radios()).filter(is_gateway);
            let reached = gateways.filter_map(|other| Some((routes.hops(node, other)?, other)));
            reached.min().map(|(_, gateway)| gateway)
        })
    }

    /// Replaces the network by a firmware's, and gives each flow an IP version that it carries.
    pub(crate) fn build_on(&mut self, firmware: Firmware) {
        let gluon = firmware == Firmware::Gluon;
        self.network = Network {
            firmware: Some(firmware),
            originators: self.network.originators.filter(|_| gluon),
            wifi: match firmware {
                Firmware::Aredn => Wifi::Ibss,
                _ => Wifi::Mesh,
            },
            ..Network::default()
        };
        let radios = self.radios();
        let written = self.written_flows.get_or_insert_with(|| self.flows.clone());
        self.flows.clone_from(written);
        for flow in &mut self.flows {
            let ends_at_node = flow.source().min(flow.destination()) < radios;
            if firmware == Firmware::Aredn {
                flow.ipv6 = false;
            } else if gluon && ends_at_node && !flow.ipv6 {
                flow.ipv6 = true;
                flow.payload = flow.payload.min(flow.kind.full_payload(true));
            }
        }
    }
}

impl fmt::Display for Firmware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Firmware {
    type Err = String;

    /// In any letter case, since the projects write Gluon, LibreMesh and AREDN.
    fn from_str(name: &str) -> Result<Self, String> {
        let matches = |known: &Self| known.name().eq_ignore_ascii_case(name.trim());
        Self::ALL.into_iter().find(matches).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            format!("unknown firmware {name:?}; the firmwares are {known}")
        })
    }
}

impl From<Firmware> for &str {
    fn from(firmware: Firmware) -> Self {
        firmware.name()
    }
}

impl TryFrom<String> for Firmware {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}
