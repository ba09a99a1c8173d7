//! The `[wgpd]` table.

use std::net::IpAddr;

use ipnet::IpNet;
use meshpace_common::wgpd::MAX_CLASSES;
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use crate::{
    settings::{NodeRule, within},
    units::Rate,
};

/// wGPD.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WgpdSettings {
    /// Classes of the traffic that enters the mesh here. The first that fits a packet takes it.
    #[serde(rename = "class")]
    pub classes: Vec<ClassRule>,
}

/// How a class is admitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClassKind {
    /// At its fair rate.
    #[default]
    Elastic,
    /// At its fair rate, or its minimum where that is more.
    SemiElastic,
    /// Always.
    Inelastic,
}

/// One class. A packet must fit every key that is given.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClassRule {
    /// The default is `semi-elastic` with a `min_rate`, else `elastic`.
    pub kind: Option<ClassKind>,
    /// An address or prefix that holds the source or the destination.
    #[serde(deserialize_with = "prefix")]
    pub address: Option<IpNet>,
    /// The source or destination port, of TCP or UDP.
    pub port: Option<u16>,
    /// The DSCP, 0 to 63.
    pub dscp: Option<u8>,
    /// What all its packets together are always admitted at.
    pub min_rate: Option<Rate>,
    /// Its share relative to other flows, 0.01 to 100. The default is 1.
    pub weight: Option<f64>,
}

fn prefix<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<IpNet>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let host = || text.trim().parse::<IpAddr>().map(IpNet::from);
    text.trim().parse().or_else(|_| host()).map(Some).map_err(|_| {
        D::Error::custom(format!(
            "{text:?} is no address: write one such as \"10.0.0.7\", or a prefix such as \"10.0.0.0/24\""
        ))
    })
}

impl ClassRule {
    pub(super) fn kind(&self) -> ClassKind {
        let implied = self.min_rate.map(|_| ClassKind::SemiElastic);
        self.kind.or(implied).unwrap_or_default()
    }

    fn fault(&self) -> Option<&'static str> {
        Some(match (self.kind(), self.min_rate) {
            _ if self.address.is_none() && self.port.is_none() && self.dscp.is_none() => {
                "does not say which packets it takes: give an address, port or dscp"
            }
            _ if self.port == Some(0) => "has port 0: write a number from 1 to 65535",
            _ if self.dscp > Some(63) => "has a dscp above 63: write the DSCP, not the TOS byte",
            (ClassKind::SemiElastic, None) => "is semi-elastic: give it a min_rate",
            (ClassKind::Elastic, Some(_)) => "has a min_rate: make it semi-elastic",
            (ClassKind::Inelastic, rate) if rate.is_some() || self.weight.is_some() => {
                "is inelastic, so always admitted: remove its min_rate and weight"
            }
            _ => return None,
        })
    }
}

impl WgpdSettings {
    /// The configured classes, then one for each `[[node]]` with a weight or minimum.
    pub(super) fn with_nodes(&self, nodes: &[NodeRule]) -> Vec<ClassRule> {
        let shares = nodes
            .iter()
            .filter(|n| n.weight.is_some() || n.min_rate.is_some());
        let nodes = shares.map(|node| ClassRule {
            address: Some(node.prefix()),
            min_rate: node.min_rate,
            weight: node.weight,
            ..ClassRule::default()
        });
        self.classes.iter().cloned().chain(nodes).collect()
    }

    pub(crate) fn validate(&self, nodes: &[NodeRule], chosen: bool) -> Result<(), String> {
        for (number, class) in (1..).zip(&self.classes) {
            if let Some(fault) = class.fault() {
                return Err(format!("wgpd.class number {number} {fault}"));
            }
            let key = format!("the weight of wgpd.class number {number}");
            within(&key, class.weight.unwrap_or(1.0), 0.01, 100.0)?;
        }
        let count = self.with_nodes(nodes).len();
        if chosen && count > MAX_CLASSES as usize {
            return Err(format!(
                "wgpd takes {MAX_CLASSES} classes, and these are {count} with each [[node]] that has a weight or min_rate: merge some by prefix"
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn a_class_that_cannot_mean_what_it_says_is_refused() {
        let port = ClassRule {
            port: Some(5060),
            ..ClassRule::default()
        };
        let with = |kind, min_rate| ClassRule {
            kind: Some(kind),
            min_rate,
            ..port.clone()
        };
        let check = |classes| WgpdSettings { classes }.validate(&[], true);
        assert_eq!(check(vec![port.clone(); 8]), Ok(()));
        for (classes, cause) in [
            (vec![ClassRule::default()], "which packets"),
            (
                vec![ClassRule {
                    dscp: Some(184),
                    ..port.clone()
                }],
                "TOS byte",
            ),
            (
                vec![with(ClassKind::SemiElastic, None)],
                "give it a min_rate",
            ),
            (
                vec![with(ClassKind::Elastic, Some(Rate::MIN))],
                "make it semi-elastic",
            ),
            (
                vec![with(ClassKind::Inelastic, Some(Rate::MIN))],
                "always admitted",
            ),
            (vec![port.clone(); 9], "takes 8 classes"),
        ] {
            let error = check(classes).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
