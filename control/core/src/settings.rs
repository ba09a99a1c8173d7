//! What an operator can set for one interface. Every key is optional.

use std::{fmt, net::IpAddr, path::PathBuf, str::FromStr};

use meshpace_common::{MILLISECOND, Nanos};
use serde::{Deserialize, Serialize};

use crate::{CapestSettings, MredSettings, Rate, Utility, role};

/// The controller that sets the limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// The best that meshpace knows.
    #[default]
    Auto,
    /// Enhance & Explore.
    Ee,
    /// EZ-flow.
    EzFlow,
    /// wGPD.
    Wgpd,
    /// Multirate RED.
    Mred,
    /// CapEst.
    Capest,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::Ee,
        Self::EzFlow,
        Self::Wgpd,
        Self::Mred,
        Self::Capest,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Ee => "ee",
            Self::EzFlow => "ezflow",
            Self::Wgpd => "wgpd",
            Self::Mred => "mred",
            Self::Capest => "capest",
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL
            .iter()
            .copied()
            .find(|policy| policy.name() == name)
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|policy| policy.name()).collect();
                format!(
                    "there is no policy {name:?}: choose one of {}",
                    names.join(", ")
                )
            })
    }
}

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
    /// The α-fair utility, with [`Settings::alpha`].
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
#[serde(deny_unknown_fields)]
pub struct NodeRule {
    /// Any address of the node or of its clients. On batman-adv it may be a MAC address.
    #[serde(deserialize_with = "crate::batman::deserialize_name")]
    pub address: IpAddr,
    /// Its share relative to other nodes, 0.01 to 100. The default is 1.
    pub weight: Option<f64>,
    /// It is never allocated less.
    pub min_rate: Option<Rate>,
    /// It never gets more.
    pub max_rate: Option<Rate>,
}

/// The settings of one interface.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The controller.
    pub policy: Policy,
    /// Whether this node joins the mesh to the outside. A running agent keeps it up to date;
    /// one that is started with it set stays a gateway.
    #[serde(skip)]
    pub gateway: bool,
    /// The operator's word on that. Without it the role follows the routes.
    #[serde(rename = "gateway")]
    pub gateway_override: Option<bool>,
    /// Of several gateways, the one that holds this address shares out the air for all.
    pub coordinator: Option<IpAddr>,
    /// Measure, and touch no packet.
    pub observe: bool,
    /// The controllers' constants.
    pub preset: Preset,
    /// What the gateway maximises.
    pub utility: UtilityKind,
    /// α of the `alpha-fair` utility, 0 to 10. The default is 2.
    pub alpha: Option<f64>,
    /// Time between the gateway's messages, 100 to 1,000 ms.
    pub slot_ms: u64,
    /// The wait that a paced queue's AQM aims at, 1 to 500 ms.
    pub queue_target_ms: u64,
    /// The mesh-wide key.
    pub key_file: Option<PathBuf>,
    /// Where arriving packets are counted.
    pub ingress: IngressHook,
    /// Multirate RED.
    pub mred: MredSettings,
    /// CapEst.
    pub capest: CapestSettings,
    /// Whether `fq` may stand in for a root qdisc that someone else put there.
    pub replace_qdisc: bool,
    /// Overhearing and hop-by-hop control.
    pub hop: crate::HopSettings,
    /// EZ-flow.
    pub ezflow: crate::EzFlowSettings,
    /// wGPD.
    pub wgpd: crate::WgpdSettings,
    /// Rules for single nodes.
    #[serde(rename = "node")]
    pub nodes: Vec<NodeRule>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            gateway: false,
            gateway_override: None,
            coordinator: None,
            observe: false,
            preset: Preset::default(),
            utility: UtilityKind::default(),
            alpha: None,
            slot_ms: 500,
            queue_target_ms: 15,
            key_file: None,
            ingress: IngressHook::default(),
            mred: MredSettings::default(),
            capest: CapestSettings::default(),
            replace_qdisc: false,
            hop: Default::default(),
            ezflow: Default::default(),
            wgpd: Default::default(),
            nodes: Vec::new(),
        }
    }
}

impl Settings {
    /// Checks the ranges that the types cannot.
    pub fn validate(&self) -> Result<(), String> {
        self.validate_hop()?;
        self.validate_wgpd()?;
        within("slot_ms", self.slot_ms as f64, 100.0, 1000.0)?;
        within("queue_target_ms", self.queue_target_ms as f64, 1.0, 500.0)?;
        self.mred.validate()?;
        role::check_coordinator(self.coordinator)?;
        self.capest.validate()?;
        if let Some(alpha) = self.alpha {
            within("alpha", alpha, 0.0, 10.0)?;
            if self.utility != UtilityKind::AlphaFair {
                return Err(
                    "alpha has no effect: add utility = \"alpha-fair\", or remove it".into(),
                );
            }
        }
        for (index, rule) in self.nodes.iter().enumerate() {
            let address = rule.address;
            within(
                &format!("the weight of node {address}"),
                rule.weight.unwrap_or(1.0),
                0.01,
                100.0,
            )?;
            if rule
                .min_rate
                .zip(rule.max_rate)
                .is_some_and(|(min, max)| min > max)
            {
                return Err(format!(
                    "node {address} has a min_rate above its max_rate: lower it"
                ));
            }
            if self.nodes[..index]
                .iter()
                .any(|earlier| earlier.address == address)
            {
                return Err(format!(
                    "node {address} has two [[node]] entries: merge them"
                ));
            }
        }
        Ok(())
    }

    /// Whether the node is a gateway, unless that is to be detected.
    pub fn fixed_role(&self) -> Option<bool> {
        self.gateway.then_some(true).or(self.gateway_override)
    }

    pub(crate) fn slot(&self) -> Nanos {
        self.slot_ms * MILLISECOND
    }

    pub(crate) fn objective(&self) -> Utility {
        match self.utility {
            UtilityKind::Proportional => Utility::PROPORTIONAL,
            UtilityKind::Throughput => Utility::THROUGHPUT,
            UtilityKind::AlphaFair => Utility {
                alpha: self.alpha.unwrap_or(2.0),
            },
        }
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
