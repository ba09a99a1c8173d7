//! Debian's packages, as root or through sudo.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{self, announce, command, is_installed, probe};

pub fn has(package: &str) -> bool {
    let mut query = command("dpkg-query", "--show --showformat=${db:Status-Status}");
    probe(query.arg(package)).is_some_and(|status| status == "installed")
}

pub fn update() -> Result<()> {
    announce("Updating apt's package lists");
    shell::run(&mut apt_get("update")?)
}

pub fn install_missing(packages: &[&str]) -> Result<()> {
    let missing: Vec<_> = packages.iter().copied().filter(|p| !has(p)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    install(&missing)
}

/// Installs the packages, or says how to.
pub fn install(packages: &[&str]) -> Result<()> {
    let names = packages.join(" ");
    try_install(&names).with_context(|| {
        format!(
            "packages are missing. On Debian, run this as root and try again:\n\n    \
             apt-get update && apt-get install --no-install-recommends {names}\n\n\
             docs/contributors/development.md says what each is for. They could not be installed from here"
        )
    })
}

/// Unpacks a package into `folder`, and installs nothing. `options` are for apt.
pub fn unpack(package: &str, options: &str, folder: &Path) -> Result<()> {
    announce(format!("Downloading Debian's {package}"));
    fs::create_dir_all(folder)?;
    let words = format!("{options} download {package}");
    let download = || shell::run(command("apt-get", &words).current_dir(folder));
    download().or_else(|_| update().and_then(|()| download()))?;
    let words = ". -maxdepth 1 -name *.deb -exec dpkg-deb --extract {} . ; -delete";
    shell::run(command("find", words).current_dir(folder))
}

fn try_install(names: &str) -> Result<()> {
    let mut install = apt_get(&format!("install --no-install-recommends {names}"))?;
    // One unreachable source fails the update, though the others may have all that is needed.
    if let Err(error) = update() {
        eprintln!("warning: {error:#}");
    }
    announce(format!("Installing {names}"));
    let mut plan = command("apt-get", "install --simulate --no-install-recommends");
    let plan = probe(plan.args(names.split(' '))).unwrap_or_default();
    let removals = plan.lines().filter_map(|line| line.strip_prefix("Remv "));
    let removals: Vec<_> = removals.filter_map(|line| line.split(' ').next()).collect();
    if !removals.is_empty() {
        announce(format!(
            "They conflict with {}, which apt removes",
            removals.join(" ")
        ));
    }
    if removals.is_empty() || !io::stdin().is_terminal() {
        install.arg("--yes");
    }
    shell::run(&mut install)
}

fn apt_get(words: &str) -> Result<Command> {
    anyhow::ensure!(is_installed("apt-get"), "this machine has no apt");
    let words =
        format!("DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 {words}");
    if probe(&mut command("id", "-u")).is_some_and(|user| user == "0") {
        return Ok(command("env", &words));
    }
    let can_ask = is_installed("sudo") && io::stdin().is_terminal();
    let allowed = probe(&mut command("sudo", "-n true")).is_some()
        || can_ask && shell::run(&mut command("sudo", "-v")).is_ok();
    anyhow::ensure!(allowed, "this user is not root and cannot use sudo");
    Ok(command("sudo", &format!("env {words}")))
}
