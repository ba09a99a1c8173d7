//! One read-only snapshot, from which both `meshpace status` and the metrics are made.

use std::{any::Any, collections::BTreeMap};

use serde::{Deserialize, Serialize};

use super::policy::Policy;
use crate::{
    description::{
        Description, FlowStatus, LanesStatus, LinkStatus, Metrics, PeerStatus, RadioStatus,
        SuccessorStatus,
    },
    policies,
};

/// All interfaces of one daemon.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Status {
    /// The daemon's version.
    pub version: String,
    /// Its interfaces.
    pub interfaces: Vec<InterfaceStatus>,
}

macro_rules! make_status {
    ($($name:ident: $(#[$mark:meta])? $variant:ident, $doc:literal
        $(, settings: $settings:ident)? $(, status: $status:ident)?;)*) => {
        /// One paced interface.
        #[derive(Clone, Debug, Default, Deserialize, Serialize)]
        #[serde(default)]
        pub struct InterfaceStatus {
            /// The interface's name.
            pub name: String,
            /// The policy that runs on it.
            pub policy: Policy,
            /// Whether this node is a gateway.
            pub gateway: bool,
            /// Whether it coordinates without a key.
            pub open: bool,
            /// `shaping`, `policing`, `observing`, or `waiting` while it is not attached.
            pub mode: String,
            /// The hook that counts arriving packets: `xdp` or `tc`.
            pub ingress: String,
            /// What the controllers are doing, in words.
            pub activity: Vec<String>,
            /// What is lost at present, and how to get it back.
            pub warnings: Vec<String>,
            /// Each of the daemon's checks of the system, and whether it passes.
            pub checks: BTreeMap<String, bool>,
            /// Flows with traffic in the last half minute.
            pub flows: Vec<FlowStatus>,
            /// What overhearing shows of each next hop.
            pub successors: Vec<SuccessorStatus>,
            /// The lanes, under a policy that has them.
            pub lanes: Option<LanesStatus>,
            /// Nodes that have answered a challenge, and so hold the key unless the mesh is open.
            pub peers: Vec<PeerStatus>,
            /// The radio's queue, where transmit status shows it.
            pub radio: Option<RadioStatus>,
            /// This node's radio links and, on a gateway that collects them, those of all nodes.
            pub links: Vec<LinkStatus>,
            /// Control messages by fate: `sent`, `accepted`, or the reason for refusal.
            pub messages: BTreeMap<String, u64>,
            /// Packets outside the flows, by kind.
            pub packets: BTreeMap<String, u64>,
            /// Prefixes that share an entry because the node table is full.
            pub overflow_prefixes: usize,
            $($(#[doc = $doc] pub $name: Option<policies::$name::$status>,)?)*
        }

        impl InterfaceStatus {
            pub(super) fn described(description: Description) -> Self {
                let own = description.own.as_deref();
                Self {
                    activity: (!description.doing.is_empty()).then(|| description.doing.join("; ")).into_iter().chain(description.activity).collect(),
                    warnings: description.warnings,
                    flows: description.flows,
                    successors: description.successors,
                    lanes: description.lanes,
                    peers: description.peers,
                    links: description.links,
                    messages: description.messages,
                    $($($name: own.and_then(<dyn Any>::downcast_ref::<policies::$name::$status>).cloned(),)?)*
                    ..Self::default()
                }
            }

            /// Gives the metrics that only the running policy has.
            pub fn policy_metrics(&self, out: &mut dyn Metrics) {
                if let Some(lanes) = &self.lanes {
                    lanes.metrics(out);
                }
                $($(if let Some(own) = &self.$name {
                    policies::$name::$status::metrics(own, out);
                })?)*
            }
        }
    };
}
super::list::with_policies!(make_status);
