//! The log, the run folder and the shell.

pub mod logger;

use std::{env, fs, io, path::PathBuf};

/// Where the daemon keeps its socket and its notes. `MESHPACE_RUN_DIR` moves it.
pub fn run_dir() -> PathBuf {
    env::var_os("MESHPACE_RUN_DIR").map_or_else(|| "/run/meshpace".into(), PathBuf::from)
}

/// A file that records a change to an interface, for whoever has to undo it.
pub fn note(index: u32, name: &str) -> PathBuf {
    run_dir().join(format!("{name}-{index}"))
}

/// Holds the path of the running daemon's config file.
pub fn config_note() -> PathBuf {
    run_dir().join("config-path")
}

pub fn write_note(index: u32, name: &str, contents: &[u8]) -> io::Result<()> {
    let written =
        fs::create_dir_all(run_dir()).and_then(|()| fs::write(note(index, name), contents));
    written.map_err(|error| {
        io::Error::other(format!("cannot write in {}: {error}", run_dir().display()))
    })
}

/// Quotes a name for a command that an operator may paste into a shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    if text.chars().all(is_plain) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
