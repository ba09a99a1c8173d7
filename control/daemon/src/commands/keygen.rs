//! `meshpace keygen`.

use std::{fs::OpenOptions, io::Write, os::unix::fs::OpenOptionsExt, path::Path};

use anyhow::{Context, Result, anyhow};
use meshpace_core::Keys;

use super::output::print;

pub fn run(file: Option<&Path>) -> Result<()> {
    let mut key = [0; Keys::KEY_BYTES];
    getrandom::fill(&mut key)
        .map_err(|error| anyhow!("the kernel gave no random bytes: {error}"))?;
    let line = key.map(|byte| format!("{byte:02x}")).concat() + "\n";
    let Some(path) = file else {
        return print(&line);
    };
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    created
        .and_then(|mut file| file.write_all(line.as_bytes()))
        .with_context(|| {
            format!(
                "cannot create {}: name a new file in a folder you can write",
                path.display()
            )
        })
}
