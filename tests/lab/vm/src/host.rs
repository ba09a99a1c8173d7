//! The host's programs and folders.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

/// Runs a command and returns what it printed.
pub fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.env("LC_ALL", "C").stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?}: {}", complaint.trim());
    Ok(output.stdout)
}

pub fn text(command: &mut Command) -> Result<String> {
    Ok(String::from_utf8_lossy(&output(command)?).into_owned())
}

/// Finds a program by path or by name. An ordinary user's `PATH` lacks `ip`, `tc` and `iw`.
pub fn find_program(program: impl AsRef<Path>) -> Result<PathBuf> {
    let program = program.as_ref();
    let candidates = if program.components().count() > 1 {
        vec![program.to_owned()]
    } else {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
        folders.map(|folder| folder.join(program)).collect()
    };
    let found = candidates.into_iter().find(|path| path.is_file());
    found.with_context(|| {
        let program = program.display();
        format!("{program} is missing; `cargo xtask setup` installs and builds what the VM needs")
    })
}

/// The shared libraries a program loads, its dynamic linker included.
pub fn libraries(program: &Path) -> Result<Vec<String>> {
    // ldd fails on static programs and scripts, which need none.
    let listing = text(Command::new("ldd").arg(program)).unwrap_or_default();
    let name = program.display();
    ensure!(
        !listing.contains("not found"),
        "{name} lacks a library:\n{listing}"
    );
    let paths = listing.split_whitespace().filter(|w| w.starts_with('/'));
    Ok(paths.map(String::from).collect())
}

/// Where guest kernels and booted images are kept, shared by all checkouts.
pub fn cache_dir() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let base = variable("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .or_else(|| variable("HOME").map(|home| Path::new(&home).join(".cache")))
        .context("set HOME or XDG_CACHE_HOME to a folder that can hold the guest kernel")?;
    let dir = std::path::absolute(base.join("meshpace"))?;
    std::fs::create_dir_all(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
    Ok(dir)
}

/// Removes the cache's folders that start with `prefix` and have not been asked for in a week.
pub fn prune_cache(prefix: &str) -> Result<()> {
    const WEEK: Duration = Duration::from_secs(7 * 24 * 3600);
    for entry in std::fs::read_dir(cache_dir()?)?.flatten() {
        let lock = entry.path();
        let idle = entry.metadata().and_then(|lock| lock.modified());
        if entry.file_name().to_string_lossy().starts_with(prefix)
            && lock.extension().is_some_and(|ending| ending == "lock")
            && idle.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > WEEK))
        {
            // Another process may be pruning too.
            let _ = std::fs::remove_dir_all(lock.with_extension(""));
            let _ = std::fs::remove_file(lock);
        }
    }
    Ok(())
}

/// Returns the cache's folder `name`, which `fill` makes on first use. Concurrent callers wait
/// for one another, and an interrupted attempt leaves nothing that looks finished.
pub fn cached(name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let cache = cache_dir()?;
    let dir = cache.join(name);
    let lock = std::fs::File::create(cache.join(format!("{name}.lock")))?;
    lock.lock()?;
    lock.set_modified(std::time::SystemTime::now())?;
    if !dir.exists() {
        let partial = cache.join(format!("{name}.partial"));
        if partial.exists() {
            std::fs::remove_dir_all(&partial)?;
        }
        std::fs::create_dir(&partial)?;
        fill(&partial)?;
        std::fs::rename(&partial, &dir)?;
    }
    Ok(dir)
}
