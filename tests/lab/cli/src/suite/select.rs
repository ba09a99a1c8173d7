//! Turns the suite's arguments into scenarios.

use anyhow::{Context, Result, ensure};
use meshpace_formats::Scenario;
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

const PROJECT_SCENARIOS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scenarios");

/// Reads them all first, so that a typo stops the suite before any run.
pub fn scenarios(arguments: &[PathBuf]) -> Result<Vec<Scenario>> {
    let mut files = BTreeSet::new();
    for argument in arguments
        .iter()
        .map(PathBuf::as_path)
        .chain(arguments.is_empty().then_some(Path::new(PROJECT_SCENARIOS)))
    {
        let found = files_for(argument)?;
        ensure!(
            !found.is_empty(),
            "no scenario matches {}; give a .toml file, a directory of them, or part of a name in tests/scenarios",
            argument.display()
        );
        files.extend(
            found
                .into_iter()
                .map(|file| file.canonicalize().unwrap_or(file)),
        );
    }
    let scenarios = files
        .iter()
        .map(|file| Scenario::load(file))
        .collect::<Result<Vec<_>, _>>()?;
    let mut names = BTreeSet::new();
    for Scenario { name, .. } in &scenarios {
        ensure!(
            names.insert(name),
            "two scenario files are named {name}; rename one, or run them apart"
        );
        ensure!(
            name != "." && name != "..",
            "a scenario's results cannot go in a directory named {name}; rename the file"
        );
    }
    Ok(scenarios)
}

fn files_for(argument: &Path) -> Result<Vec<PathBuf>> {
    if argument.is_file() {
        return Ok(vec![argument.into()]);
    }
    if argument.is_dir() {
        return files_in(argument);
    }
    let part = argument.to_string_lossy();
    let mut files = files_in(Path::new(PROJECT_SCENARIOS))?;
    files.retain(|file| {
        file.file_name()
            .is_some_and(|name| name.to_string_lossy().contains(&*part))
    });
    Ok(files)
}

fn files_in(directory: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(directory).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.with_context(|| format!("cannot list {}", directory.display()))?;
    let is_toml = |file: &PathBuf| {
        file.extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    };
    Ok(entries
        .iter()
        .map(fs::DirEntry::path)
        .filter(is_toml)
        .collect())
}
