//! Runs the parts of the benchmark, each where it belongs.

use std::ffi::OsString;

use anyhow::{Result, bail, ensure};

use crate::architecture::Architecture;
use crate::dist;
use crate::setup::{self, KERNELS, Needs};
use crate::shell::{self, announce, command};

/// What runs when no part is named.
const USUAL: [&str; 8] = [
    "packets", "radio", "daemon", "gateway", "hour", "two-cpus", "native", "size",
];

pub fn run(parts: &[OsString]) -> Result<()> {
    let mut parts: Vec<_> = parts.iter().map(|part| part.to_string_lossy()).collect();
    if parts.is_empty() {
        parts = USUAL.map(Into::into).into();
    }
    if let Some(part) = parts
        .iter()
        .find(|p| !USUAL.contains(&p.as_ref()) && *p != "day")
    {
        bail!(
            "there is no part `{part}`: choose from {}, day",
            USUAL.join(", ")
        );
    }
    setup::install(Needs {
        linters: false,
        ..Needs::ALL
    })?;
    shell::build(&["meshpace-bench", "meshpace-vm"])?;
    setup::prepare_guest(KERNELS[0])?;
    let mut failed = Vec::new();
    for part in parts {
        announce(format!("Measuring: {part}"));
        if let Err(error) = measure(&part) {
            eprintln!("error: {error:#}");
            failed.push(part);
        }
    }
    ensure!(
        failed.is_empty(),
        "missed a target or did not run: {}",
        failed.join(", ")
    );
    Ok(())
}

fn measure(part: &str) -> Result<()> {
    let bench = shell::binary("meshpace-bench")?;
    let mut in_guest = command(
        shell::binary("meshpace-vm")?,
        "--module dummy --module sch_htb --module sch_fq_codel --timeout 7200",
    );
    match part {
        "size" => {
            let on_mips = dist::check_size(Architecture::MIPS, dist::MIPS_SIZE);
            return dist::check_size(Architecture::HOST, dist::TARGET_SIZE).and(on_mips);
        }
        "native" => {
            let user = shell::read(&mut command("id", "-u"))?;
            ensure!(
                user.trim() == "0",
                "it needs root: run `sudo {} native`",
                bench.display()
            );
            ensure!(command(&bench, part).status()?.success(), "it failed");
            return Ok(());
        }
        "two-cpus" => in_guest.arg("--two-cpus"),
        "packets" | "gateway" => &mut in_guest,
        // The daemon is measured as it is shipped.
        _ => in_guest
            .arg("--with")
            .arg(Architecture::HOST.build_daemon()?),
    };
    ensure!(
        in_guest.arg(bench).arg(part).status()?.success(),
        "see above"
    );
    Ok(())
}
