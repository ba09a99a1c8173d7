//! `meshpace check-config`: says what it understood.

use std::path::Path;

use anyhow::Result;
use meshpace_core::NodeRule;

use super::output::wrap;
use crate::{
    config::{ANY_INTERFACE, Config, Written},
    service::plan::Job,
};

pub fn describe(path: &Path) -> Result<String> {
    let mut config = Config::read(path)?;
    if config.interfaces.is_empty() {
        config
            .interfaces
            .insert(ANY_INTERFACE.into(), config.shared);
    }
    let mut lines = vec![format!("{} is valid", path.display())];
    lines.push(format!("metrics: {}", config.metrics.unwrap_or_default()));
    for (name, settings) in config.interfaces {
        let Job {
            settings,
            keys,
            warning,
        } = Job::new(settings)?;
        lines.push(format!(
            "{name}: {}, policy {}{}, {}, rules for nodes: {}",
            match settings.fixed_role() {
                Some(true) => "gateway",
                Some(false) => "member",
                None => "role detected",
            },
            settings.policy,
            if settings.observe { ", observing" } else { "" },
            match keys {
                Some(_) => "keyed",
                None if settings.open => "open",
                None => "no key",
            },
            settings.nodes.len(),
        ));
        let key_file = settings.key_file.iter();
        lines.extend(key_file.map(|file| format!("  key_file = {file:?}")));
        lines.extend(config.written.get(&name).into_iter().flat_map(others));
        lines.extend(settings.nodes.iter().map(rule));
        for warning in settings
            .nodes
            .iter()
            .filter_map(NodeRule::fault)
            .chain(warning)
        {
            lines.extend(wrap("  ", &format!("warning: {warning}")));
        }
    }
    Ok(lines.join("\n") + "\n")
}

fn rule(rule: &NodeRule) -> String {
    let parts = [
        Some(format!("weight {}", rule.weight.unwrap_or(1.0))),
        rule.min_rate.map(|rate| format!("at least {rate}")),
        rule.max_rate.map(|rate| format!("at most {rate}")),
    ];
    format!(
        "  node {rule}: {}",
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    )
}

/// The keys that no other line tells of.
fn others(written: &Written) -> impl Iterator<Item = String> {
    const TOLD: [&str; 6] = ["gateway", "policy", "observe", "open", "key_file", "node"];
    let others = written.iter().filter(|(key, _)| !TOLD.contains(&&**key));
    others.map(|(key, value)| format!("  {key} = {value}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_read_as_they_would_be_written() {
        let text = "policy = 'ee'\nslot_ms = 200\n[hop]\nthresholds = [1, # low\n2.5, 3]\n\
            [[wgpd.class]]\nport = 80\nkind = 'inelastic'\n[interface.mesh0]\nlayers.rts = false";
        let config = Config::parse(text.as_bytes()).unwrap();
        let expected = [
            "  hop.thresholds = [1, 2.5, 3]",
            "  layers.rts = false",
            "  slot_ms = 200",
            "  wgpd.class = [{ kind = \"inelastic\", port = 80 }]",
        ];
        assert_eq!(Vec::from_iter(others(&config.written["mesh0"])), expected);
    }
}
