//! The settings that all policies share.

use std::{fmt, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::{Nanos, packet::Address};
use serde::{Deserialize, Serialize};

use crate::units::{Rate, Utility, display_name};

/// Whose constants the controllers use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    /// Scale-free: the same behaviour from 1 Mbit/s to 1 Gbit/s.
    #[default]
    Default,
    /// As published, for always-busy sources at 1 to 11 Mbit/s.
    Paper,
}

/// What the gateway maximises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UtilityKind {
    /// The product of the rates.
    #[default]
    Proportional,
    /// Their sum.
    Throughput,
    /// The α-fair utility, with the key `alpha`.
    AlphaFair,
}

/// Where arriving packets are counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum IngressHook {
    /// XDP where the driver runs it. Elsewhere TC, as the kernel's stand-in copies each packet.
    #[default]
    Auto,
    /// XDP with any driver, or TC where it will not attach.
    Xdp,
    /// TC.
    Tc,
}

/// A weight and bounds for one mesh node. They hold in each direction separately.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(from = "WrittenRule")]
pub struct NodeRule {
    /// Any address of the node or of its clients, or what stands for its MAC address.
    pub address: IpAddr,
    /// Its share relative to other nodes, 0.01 to 100. The default is 1.
    pub weight: Option<f64>,
    /// It is never allocated less.
    pub min_rate: Option<Rate>,
    /// It never gets more.
    pub max_rate: Option<Rate>,
    /// Makes the address a prefix. The rule then holds for each node that has an address in it.
    pub prefix_len: Option<u8>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table for each node, under [[node]]"
)]
struct WrittenRule {
    #[serde(deserialize_with = "crate::units::deserialize_prefix")]
    address: IpNet,
    weight: Option<f64>,
    min_rate: Option<Rate>,
    max_rate: Option<Rate>,
}

impl From<WrittenRule> for NodeRule {
    fn from(rule: WrittenRule) -> Self {
        let length = rule.address.prefix_len();
        Self {
            address: rule.address.network(),
            weight: rule.weight,
            min_rate: rule.min_rate,
            max_rate: rule.max_rate,
            prefix_len: (length < rule.address.max_prefix_len()).then_some(length),
        }
    }
}

/// Whom it names, as that was written.
impl fmt::Display for NodeRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prefix_len {
            Some(length) => write!(f, "{}/{length}", self.address),
            None => f.pad(&display_name(self.address)),
        }
    }
}

/// Overhearing, and hop-by-hop rate control.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HopSettings {
    /// Whether the monitor interface listens to other radios.
    pub overhear: bool,
    /// T1, T2 and T3: rising numbers of packets, up to 1,000.
    pub thresholds: Option<[f64; 3]>,
    /// R: the overheard packets behind each decision, 1 to 1,000.
    pub samples: Option<u32>,
}

impl Default for HopSettings {
    fn default() -> Self {
        Self {
            overhear: true,
            thresholds: None,
            samples: None,
        }
    }
}

/// The switches of the layers. All are on by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Layers {
    /// Light traffic gets a faster access category.
    pub lanes: bool,
    /// The lanes also drop redundant TCP acknowledgements.
    pub ack_filter: bool,
    /// RTS is tried against hidden nodes.
    pub rts: bool,
    /// Limits are tried where a flow is starved.
    pub limits: bool,
}

impl Default for Layers {
    fn default() -> Self {
        Self {
            lanes: true,
            ack_filter: true,
            rts: true,
            limits: true,
        }
    }
}

/// What every controller may read of an interface's settings.
#[derive(Clone, Debug)]
pub(crate) struct Common {
    /// The node's present role.
    pub gateway: bool,
    pub observe: bool,
    /// Anyone in range may have written a message.
    pub open: bool,
    pub preset: Preset,
    pub objective: Utility,
    pub slot: Nanos,
    pub queue_target: Nanos,
    pub hop: HopSettings,
    pub layers: Layers,
    pub nodes: Vec<NodeRule>,
}

impl NodeRule {
    pub(crate) fn prefix(&self) -> IpNet {
        let prefix = self
            .prefix_len
            .and_then(|length| IpNet::new(self.address, length).ok());
        prefix.map_or(self.address.into(), |prefix| prefix.trunc())
    }

    /// Why it can have no effect on any mesh.
    pub fn fault(&self) -> Option<String> {
        let address = Address::from(self.address);
        let cause = if self.address.is_unspecified() && self.prefix_len.is_none() {
            "no node has that address: for every node write \"0.0.0.0/0\" or \"::/0\""
        } else if self.address.is_loopback() {
            "no node has that address in the mesh: write one that the others reach it by"
        } else if address.is_link_scoped() || address.mac().is_some_and(|mac| mac[0] & 1 != 0) {
            "multicast, broadcast and link-local traffic is never limited: name a node's own address"
        } else if self.weight.is_none() && self.min_rate.or(self.max_rate).is_none() {
            "it sets nothing: add a weight, min_rate or max_rate"
        } else {
            return None;
        };
        Some(format!("the rule for {self} does nothing, as {cause}"))
    }

    pub(crate) fn validate(&self, earlier: &[Self]) -> Result<(), String> {
        let (address, weight) = (self, self.weight.unwrap_or(1.0));
        within(
            &format!("the weight of node {address}"),
            weight,
            0.01,
            100.0,
        )?;
        let fault = if self.max_rate.is_some() && self.min_rate > self.max_rate {
            "has a min_rate above its max_rate: lower it"
        } else if earlier.iter().any(|rule| rule.prefix() == self.prefix()) {
            "has two [[node]] entries: merge them"
        } else {
            return Ok(());
        };
        Err(format!("node {address} {fault}"))
    }
}

pub(crate) fn within(key: &str, value: f64, min: f64, max: f64) -> Result<(), String> {
    if (min..=max).contains(&value) {
        Ok(())
    } else {
        Err(format!(
            "{key} is {value}: write a number from {min} to {max}"
        ))
    }
}

pub(crate) fn check_thresholds<const N: usize>(
    table: &str,
    thresholds: Option<[f64; N]>,
    samples: Option<u32>,
) -> Result<(), String> {
    for packets in thresholds.into_iter().flatten() {
        within(&format!("one of {table}.thresholds"), packets, 0.0, 1000.0)?;
    }
    if thresholds.is_some_and(|packets| !packets.is_sorted_by(|a, b| a < b)) {
        return Err(format!(
            "{table}.thresholds do not rise: write each above the one before"
        ));
    }
    let samples = samples.unwrap_or(1).into();
    within(&format!("{table}.samples"), samples, 1.0, 1000.0)
}
