//! The configuration file that each node's daemon is given.

use crate::{Firmware, NodeId, Policy, Scenario, Wire};
use std::collections::BTreeMap;
use toml::{Table, Value};

impl Scenario {
    /// The text of a node's configuration file, or `None` if it runs no daemon.
    ///
    /// The policy, the key and the gateway role are not in it: engines pass them as flags.
    pub fn daemon_config(&self, node: NodeId) -> Option<String> {
        let mut config = self.settings(node)?;
        let shares = self.shares();
        if !shares.is_empty()
            && let Value::Array(entries) = config.entry("node").or_insert(Value::Array(Vec::new()))
        {
            entries.extend(shares.into_values().map(Value::Table));
        }
        Some(config.to_string())
    }

    /// Whether a node's daemon coordinates without a key. A key would win, so it must get none.
    pub fn is_open(&self, node: NodeId) -> bool {
        let open = self.settings(node).and_then(|mut all| all.remove("open"));
        open == Some(true.into())
    }

    /// The firmware's package, overridden by the scenario and then by the node.
    fn settings(&self, node: NodeId) -> Option<Table> {
        let packaged = self.network.firmware.map(|_| Firmware::package_settings());
        let mut config = packaged.unwrap_or_default();
        merge(&mut config, &self.meshpace);
        merge(&mut config, self.nodes[node].meshpace.as_ref()?);
        Some(config)
    }

    /// The configuration of the daemon on each end of a wire. It is told the wire's speed.
    pub fn wire_daemon_config(&self, wire: &Wire, policy: Policy) -> Option<String> {
        let rate = Value::from(format!("{}kbit", (wire.mbps * 1e3).round()));
        let mred = Table::from_iter([("wire_rate".into(), rate)]);
        let mut config = self.meshpace.clone();
        merge(
            &mut config,
            &Table::from_iter([("mred".into(), mred.into())]),
        );
        (wire.meshpace && policy == Policy::Meshpace("mred")).then(|| config.to_string())
    }

    /// One `[[node]]` entry for each mesh node that has a flow with a weight, minimum or limit.
    fn shares(&self) -> BTreeMap<NodeId, Table> {
        let rate = |mbps: f64| Value::from(format!("{}kbit", (mbps * 1e3).round()));
        let mut shares = BTreeMap::<NodeId, Table>::new();
        for flow in &self.flows {
            let owner = self.owner(flow);
            let settings = [
                ("weight", flow.weight.map(Value::from)),
                ("min_rate", flow.min_mbps.map(rate)),
                ("max_rate", flow.max_mbps.map(rate)),
            ];
            for (key, value) in settings {
                let Some(value) = value else { continue };
                let entry = shares.entry(owner).or_default();
                entry.insert("address".into(), self.meshpace_name(owner).into());
                entry.insert(key.into(), value);
            }
        }
        shares
    }
}

fn merge(base: &mut Table, overrides: &Table) {
    for (key, value) in overrides {
        match (base.get_mut(key), value) {
            (Some(Value::Table(inner)), Value::Table(table)) => merge(inner, table),
            _ => drop(base.insert(key.clone(), value.clone())),
        }
    }
}
