//! Writes the man pages and shell completions into a folder. `cargo xtask dist` packs them.
//! They are made here so that their generators take no flash on a router.

use std::{env, fs, path::PathBuf};

use anyhow::{Context, Result};
use clap_complete::Shell;

fn main() -> Result<()> {
    let folder = PathBuf::from(env::args_os().nth(1).context("name a folder")?);
    fs::create_dir_all(&folder)?;
    let mut command = meshpace::command().disable_help_subcommand(true);
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command, "meshpace", &folder)?;
    }
    for page in command.get_subcommands().chain([&command]) {
        let source = concat!("meshpace ", env!("CARGO_PKG_VERSION"));
        let page = clap_mangen::Man::new(page.clone());
        page.section("8").source(source).generate_to(&folder)?;
    }
    Ok(())
}
