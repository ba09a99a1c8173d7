//! The config file: settings for every radio, and a table of exceptions for each.

mod problem;
mod slips;
mod text;
mod written;

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Error, Result, ensure};
use meshpace_core::{Keys, Settings};
use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, DeValue, Deserializer},
};

use self::problem::{at_line, explain, with_line};
pub(crate) use self::written::Written;
use crate::{export::Endpoint, netlink::interface_name, system::shell_word};

/// Each takes a set of maps and a monitor.
pub(crate) const MAX_INTERFACES: usize = 8;

/// No interface can have this name.
pub(crate) const ANY_INTERFACE: &str = "any interface";

/// What a config file holds.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub(crate) metrics: Option<Endpoint>,
    /// For an interface without a table.
    pub(crate) shared: Settings,
    /// Each `[interface.NAME]`, laid over the shared settings.
    pub(crate) interfaces: BTreeMap<String, Settings>,
    /// The keys behind each of those, and under [`ANY_INTERFACE`] the shared ones.
    pub(crate) written: BTreeMap<String, Written>,
}

impl Config {
    /// Reads a file. Key files are named relative to its folder.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut config = text::read(path)
            .and_then(|bytes| Self::parse(&bytes))
            .with_context(|| format!("config file {}", path.display()))?;
        let folder = path.parent().map(PathBuf::from).unwrap_or_default();
        for settings in config.interfaces.values_mut().chain([&mut config.shared]) {
            settings.key_file = settings.key_file.take().map(|file| folder.join(file));
        }
        Ok(config)
    }

    /// Parses and checks a file's contents.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes)?;
        let mut shared = DeTable::parse(&text)
            .map_err(|error| explain(&text, &error))?
            .into_inner();
        let metrics = shared.remove("metrics").map(|value| {
            let endpoint = value.get_ref().as_str().unwrap_or_default().parse();
            endpoint.map_err(|cause: String| at_line(&text, value.span(), &cause))
        });
        let tables = shared.remove("interface");
        let mut config = Self {
            metrics: metrics.transpose()?,
            shared: settings(&text, shared.clone())?,
            interfaces: BTreeMap::new(),
            written: [(ANY_INTERFACE.into(), written::flatten(&shared))].into(),
        };
        if let Some(tables) = tables {
            for (name, own) in table(&text, &tables)? {
                let checked = interface_name(name.get_ref());
                let name = checked.map_err(|cause| at_line(&text, name.span(), &cause))?;
                let mut merged = shared.clone();
                overlay(&mut merged, table(&text, own)?);
                config
                    .written
                    .insert(name.clone(), written::flatten(&merged));
                let merged = settings(&text, merged).with_context(|| format!("interface {name}"));
                config.interfaces.insert(name, merged?);
                ensure!(
                    config.interfaces.len() <= MAX_INTERFACES,
                    "it names over {MAX_INTERFACES} interfaces, the most that one daemon runs"
                );
            }
        }
        Ok(config)
    }

    pub(crate) fn settings_of(&self, interface: &str) -> &Settings {
        self.interfaces.get(interface).unwrap_or(&self.shared)
    }
}

fn table<'a, 'i>(text: &str, value: &'a Spanned<DeValue<'i>>) -> Result<&'a DeTable<'i>> {
    let advice = "give each radio a table of its own, such as [interface.mesh0]";
    let table = value.get_ref().as_table();
    table.ok_or_else(|| at_line(text, value.span(), advice))
}

/// Tables merge key by key. Any other value, a list included, is replaced whole.
fn overlay<'i>(base: &mut DeTable<'i>, own: &DeTable<'i>) {
    for (key, value) in own {
        match (base.get_mut(key).map(Spanned::get_mut), value.get_ref()) {
            (Some(DeValue::Table(inner)), DeValue::Table(own)) => overlay(inner, own),
            _ => {
                // The key goes too, so that an error points at the line that counts.
                base.remove(key);
                base.insert(key.clone(), value.clone());
            }
        }
    }
}

fn settings(text: &str, table: DeTable<'_>) -> Result<Settings> {
    let settings = Settings::deserialize(Deserializer::from(Spanned::new(0..0, table)))
        .map_err(|error| explain(text, &error))?;
    settings
        .validate()
        .map_err(|cause| with_line(text, cause))?;
    Ok(settings)
}

pub(crate) fn read_keys(path: &Path) -> Result<Keys> {
    let keys = text::read(path).and_then(|bytes| text::decode(&bytes)?.parse().map_err(Error::msg));
    keys.with_context(|| format!("key file {}", path.display()))
}

/// A warning, if the key is no secret on this machine.
pub(crate) fn key_exposure(path: &Path) -> Option<String> {
    let file = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;

    (file.permissions().mode() & 0o077 != 0).then(|| {
        let path = shell_word(&path.to_string_lossy());
        format!("other users can open the key file, and so set the mesh's limits: run `chmod 600 {path}`")
    })
}

#[cfg(test)]
mod tests;
