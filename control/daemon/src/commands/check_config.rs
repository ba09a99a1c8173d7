//! `meshpace check-config`.

use std::path::Path;

use anyhow::Result;

use super::output::print;
use crate::{config::Config, service::plan::Job};

pub fn run(path: &Path) -> Result<()> {
    let mut config = Config::read(path)?;
    if config.interfaces.is_empty() {
        config
            .interfaces
            .insert("any interface".into(), config.shared);
    }
    let mut report = format!("{} is valid\n", path.display());
    for (name, settings) in config.interfaces {
        let Job {
            settings,
            keys,
            warning,
        } = Job::new(settings)?;
        warning.iter().for_each(|warning| log::warn!("{warning}"));
        report += &format!(
            "{name}: {}, policy {}{}, {}, rules for nodes: {}\n",
            match settings.fixed_role() {
                Some(true) => "gateway",
                Some(false) => "member",
                None => "role detected",
            },
            settings.policy,
            if settings.observe { ", observing" } else { "" },
            if keys.is_some() { "keyed" } else { "no key" },
            settings.nodes.len(),
        );
    }
    print(&report)
}
