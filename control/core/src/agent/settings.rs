//! What an operator can set for one interface. Every key is optional.

use std::{net::IpAddr, path::PathBuf};

use meshpace_common::MILLISECOND;
use serde::Deserialize;

use super::policy::Policy;
use crate::{
    controller::{Controller, Monitor, Needs},
    mesh::check_coordinator,
    policies,
    settings::{
        Common, HopSettings, IngressHook, Layers, NodeRule, Preset, UtilityKind, check_thresholds,
        within,
    },
    units::Utility,
};

macro_rules! make_settings {
    ($($name:ident: $(#[$mark:meta])? $variant:ident, $doc:literal
        $(, settings: $settings:ident)? $(, status: $status:ident)?;)*) => {
        /// The settings of one interface.
        #[derive(Clone, Debug, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Settings {
            /// The controller.
            pub policy: Policy,
            /// Whether this node joins the mesh to the outside. An agent that is started with it set
            /// stays a gateway.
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
            /// Without a key, coordinate with anyone in range, and bound what a lie can do.
            pub open: bool,
            /// Where arriving packets are counted.
            pub ingress: IngressHook,
            /// Whether `fq` may stand in for a root qdisc that someone else put there.
            pub replace_qdisc: bool,
            /// Overhearing and hop-by-hop control.
            pub hop: HopSettings,
            /// The switches of the layers.
            pub layers: Layers,
            /// Rules for single nodes.
            #[serde(rename = "node")]
            pub nodes: Vec<NodeRule>,
            $($(#[doc = $doc] pub $name: policies::$name::$settings,)?)*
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
                    open: false,
                    ingress: IngressHook::default(),
                    replace_qdisc: false,
                    hop: Default::default(),
                    layers: Layers::default(),
                    nodes: Vec::new(),
                    $($($name: policies::$name::$settings::default(),)?)*
                }
            }
        }

        impl Settings {
            pub(super) fn controllers(&self, common: &Common) -> Vec<Box<dyn Controller>> {
                if self.observe {
                    return policies::observe::controllers();
                }
                let own = match self.policy {
                    $(Policy::$variant => policies::$name::controllers(
                        common $(, &self.$name as &policies::$name::$settings)?
                    ),)*
                };
                super::list::with_lanes(self.policy.name(), common, own)
            }

            fn needs_of_policy(&self) -> Needs {
                match self.policy {
                    $(Policy::$variant => policies::$name::needs(
                        &self.common() $(, &self.$name as &policies::$name::$settings)?
                    ),)*
                }
            }

            fn validate_tables(&self) -> Result<(), String> {
                $($(
                    let chosen = self.policy == Policy::$variant;
                    policies::$name::$settings::validate(&self.$name, &self.nodes, chosen)?;
                )?)*
                Ok(())
            }
        }
    };
}
super::list::with_policies!(make_settings);

impl Settings {
    /// Checks the ranges that the types cannot.
    pub fn validate(&self) -> Result<(), String> {
        check_thresholds("hop", self.hop.thresholds, self.hop.samples)?;
        self.validate_tables()?;
        within("slot_ms", self.slot_ms as f64, 100.0, 1000.0)?;
        within("queue_target_ms", self.queue_target_ms as f64, 1.0, 500.0)?;
        check_coordinator(self.coordinator)?;
        if let Some(alpha) = self.alpha {
            within("alpha", alpha, 0.0, 10.0)?;
            if self.utility != UtilityKind::AlphaFair {
                return Err(
                    "alpha has no effect: add utility = \"alpha-fair\", or remove it".into(),
                );
            }
        }
        let mut rules = self.nodes.iter().enumerate();
        rules.try_for_each(|(index, rule)| rule.validate(&self.nodes[..index]))
    }

    /// Whether the node is a gateway, unless that is to be detected.
    pub fn fixed_role(&self) -> Option<bool> {
        self.gateway.then_some(true).or(self.gateway_override)
    }

    /// The hooks that these settings call for. An observer gets none that would change the radio.
    pub fn needs(&self) -> Needs {
        let mut needs = self.needs_of_policy();
        if self.observe {
            (needs.contention_window, needs.shared_coordinator) = (None, false);
            if !needs.overhearing {
                needs.monitor = Monitor::Off;
            }
        }
        needs
    }

    /// Whether the policy needs the monitor interface to hear other radios.
    pub fn overhears(&self) -> bool {
        self.needs().overhearing
    }

    /// Whether `new` differs only in what needs no fresh start.
    pub(super) fn can_become(&self, new: &Self) -> bool {
        let adopted = Self {
            nodes: new.nodes.clone(),
            key_file: new.key_file.clone(),
            queue_target_ms: new.queue_target_ms,
            gateway: new.gateway,
            ..self.clone()
        };
        adopted == *new && new.fixed_role() == self.fixed_role()
    }

    /// Whether the node is open depends on its keys too, so the agent fills that in.
    pub(super) fn common(&self) -> Common {
        Common {
            gateway: self.fixed_role() == Some(true),
            observe: self.observe,
            open: false,
            preset: self.preset,
            objective: match self.utility {
                UtilityKind::Proportional => Utility::PROPORTIONAL,
                UtilityKind::Throughput => Utility::THROUGHPUT,
                UtilityKind::AlphaFair => Utility {
                    alpha: self.alpha.unwrap_or(2.0),
                },
            },
            slot: self.slot_ms * MILLISECOND,
            queue_target: self.queue_target_ms * MILLISECOND,
            hop: self.hop.clone(),
            layers: self.layers,
            nodes: self.nodes.clone(),
        }
    }
}
