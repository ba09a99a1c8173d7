//! Reads the config file and the key file.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Error, Result, ensure};
use meshpace_core::{Keys, Settings};

const MAX_FILE_BYTES: u64 = 256 * 1024;

pub fn read_settings(path: &Path) -> Result<Settings> {
    let parse = |text: String| {
        let settings: Settings = toml::from_str(&text)?;
        settings.validate().map_err(Error::msg)?;
        Ok(settings)
    };
    read_text(path)
        .and_then(parse)
        .with_context(|| format!("config file {}", path.display()))
}

pub fn read_keys(path: &Path) -> Result<Keys> {
    let keys = read_text(path).and_then(|text| text.parse().map_err(Error::msg));
    keys.with_context(|| format!("key file {}", path.display()))
}

fn read_text(path: &Path) -> Result<String> {
    let mut text = String::new();
    File::open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_string(&mut text)?;
    ensure!(
        text.len() as u64 <= MAX_FILE_BYTES,
        "it is over {MAX_FILE_BYTES} bytes: is it the right file?"
    );
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
