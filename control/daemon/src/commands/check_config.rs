//! `meshpace check-config`: says what it understood.

use std::path::Path;

use anyhow::Result;
use meshpace_core::{NodeRule, Settings};

use super::output::wrap;
use crate::{config::Config, service::plan::Job};

pub fn describe(path: &Path) -> Result<String> {
    let mut config = Config::read(path)?;
    if config.interfaces.is_empty() {
        config
            .interfaces
            .insert("any interface".into(), config.shared);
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
        lines.extend(
            changes(&settings)
                .iter()
                .map(|change| format!("  {change}")),
        );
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

/// The other settings that are not at their defaults. Their debug form lists those of every policy.
fn changes(settings: &Settings) -> Vec<String> {
    let fields = |settings: &Settings| {
        let mut fields: Vec<String> = Vec::new();
        for line in format!("{settings:#?}")
            .lines()
            .filter_map(|line| line.strip_prefix("    "))
        {
            match fields
                .last_mut()
                .filter(|_| !line.starts_with(char::is_alphabetic))
            {
                Some(field) => *field += &format!(" {}", line.trim()),
                None => fields.push(line.into()),
            }
        }
        fields
    };
    let (usual, mut rest) = (Settings::default(), settings.clone());
    (rest.policy, rest.observe, rest.gateway_override, rest.nodes) =
        (usual.policy, false, None, Vec::new());
    let usual = fields(&usual);
    let tidy = |field: String| {
        field
            .replace("Some( ", "")
            .replace(", )", "")
            .replace(", }", " }")
            .trim_end_matches(',')
            .into()
    };
    fields(&rest)
        .into_iter()
        .filter(|field| !usual.contains(field))
        .map(tidy)
        .collect()
}
