//! `lab import`: one scenario file for each cloud of a community's map.

use crate::runner::create_directory;
use crate::table::Table;
use anyhow::{Context, Result, ensure};
use clap::Args;
use meshpace_clouds::{Import, ImportedCloud, MAX_MAP_BYTES};
use meshpace_formats::read_text;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct ImportArgs {
    /// Freifunk's meshviewer.json, or a NetJSON NetworkGraph; at most 64 MiB
    file: PathBuf,
    /// Where to write the scenarios. No file there is ever replaced
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Draws the signals, the sensing and the traffic, which no map holds
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(args: &ImportArgs) -> Result<()> {
    let (file, out) = (args.file.display(), &args.out);
    let text = read_text(&args.file, MAX_MAP_BYTES)?;
    let import = meshpace_clouds::import(&text, args.seed).with_context(|| file.to_string())?;
    ensure!(
        !import.clouds.is_empty(),
        "{file} gives no scenario. That takes a cloud: online nodes with working Wi-Fi links.\n{}",
        import.notes.to_string().trim_end()
    );
    write_new(out, &import.clouds)?;
    write!(stdout(), "{}", report(&import))?;
    if let Some(stranger) = other_scenario(out, &import.clouds) {
        eprintln!(
            "warning: {} also holds scenarios that are not from this import, such as {stranger:?}",
            out.display()
        );
    }
    eprintln!(
        "next: cargo xtask lab suite {} --engine sim --no-optimum --policy stock,auto",
        shell_word(out)
    );
    Ok(())
}

/// Writes nothing if any file is in the way. One that already has the right text is not.
fn write_new(directory: &Path, clouds: &[ImportedCloud]) -> Result<()> {
    let mut missing = Vec::new();
    for cloud in clouds {
        let path = directory.join(&cloud.file_name);
        if path.symlink_metadata().is_err() {
            missing.push((path, &cloud.scenario));
            continue;
        }
        let length = cloud.scenario.len() as u64;
        ensure!(
            path.is_file() && read_text(&path, length).is_ok_and(|text| text == cloud.scenario),
            "{} exists and differs, so nothing was written; move it away, or choose another --out",
            path.display()
        );
    }
    create_directory(directory)?;
    for (path, text) in missing {
        let written = File::create_new(&path).and_then(|mut file| {
            // Half a file would be in the way of the next attempt.
            file.write_all(text.as_bytes())
                .inspect_err(|_| drop(fs::remove_file(&path)))
        });
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// A suite over the directory would run it too.
fn other_scenario(directory: &Path, clouds: &[ImportedCloud]) -> Option<PathBuf> {
    let own: HashSet<_> = clouds.iter().map(|c| OsStr::new(&c.file_name)).collect();
    let entries = fs::read_dir(directory).ok()?.flatten();
    entries
        .map(|entry| PathBuf::from(entry.file_name()))
        .find(|name| name.extension() == Some("toml".as_ref()) && !own.contains(name.as_os_str()))
}

fn report(import: &Import) -> String {
    let mut table = Table::new(&["scenario", "nodes", "exits", "links", "most hops"]);
    for ImportedCloud {
        cloud, file_name, ..
    } in &import.clouds
    {
        let hops = cloud.users().map(|user| cloud.route(user).len() - 1).max();
        let counts = [
            cloud.routers.len(),
            cloud.exits().count(),
            cloud.links.len(),
            hops.unwrap_or(0),
        ];
        let cells = counts.map(|count| count.to_string());
        table
            .0
            .push([file_name.clone()].into_iter().chain(cells).collect());
    }
    let sizes = import.clouds.iter().map(|c| c.cloud.routers.len());
    format!(
        "{}\n{}\nImported {} {} of {} nodes from a {} map; the largest has {}.\n",
        table.text(),
        import.notes,
        sizes.len(),
        if sizes.len() == 1 { "cloud" } else { "clouds" },
        sizes.clone().sum::<usize>(),
        import.format,
        sizes.max().unwrap_or(0),
    )
}

fn shell_word(path: &Path) -> String {
    let path = path.to_string_lossy();
    if path
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        path.into()
    } else {
        format!("'{}'", path.replace('\'', r"'\''"))
    }
}
