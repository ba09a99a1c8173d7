//! `test --all`: what takes too long for every change, and must pass before a release.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::architecture::Architecture;
use crate::setup::{self, KERNELS};
use crate::shell::{self, announce, cargo, command, root};
use crate::test::{self, SLOW, TestProgram};
use crate::{cross, dist, router};

/// The kernel test that puts a binary through the main job.
const MAIN_JOB: &str = "lifecycle::it_paces";

/// The commit whose daemon must work in one mesh with today's.
const RELEASE: &str = "634a48e";

pub fn run() -> Result<()> {
    let programs = test::test_programs()?;
    announce("Slow tests");
    let (prometheus, released) = (setup::fetch_prometheus()?, build_release()?);
    for program in &programs {
        let listing = shell::read(command(&program.path, "--list").arg(SLOW))?;
        if !listing.contains(": test") {
            continue;
        }
        if program.needs_root() {
            let daemon = shell::binary("meshpace")?;
            for kernel in KERNELS {
                shell::run(program.in_guest(kernel, &daemon)?.arg(SLOW))?;
            }
        } else {
            let mut tests = command(&program.path, "--include-ignored");
            tests.env("RELEASED_MESHPACE", &released);
            tests.env("PROMETHEUS_DIR", &prometheus).arg(SLOW);
            shell::run(tests.current_dir(&program.package_dir))?;
        }
    }
    packages(&programs)?;
    router::run_all()?;
    dist::check_size(Architecture::MIPS, dist::MIPS_SIZE)?;
    cross::test()
}

/// Builds the released daemon from this checkout's history, once.
fn build_release() -> Result<PathBuf> {
    let folder = shell::target_dir()?.join(RELEASE);
    let daemon = folder.join("target/release/meshpace");
    if !daemon.exists() {
        announce(format!("Building the daemon of {RELEASE}"));
        fs::create_dir_all(&folder)?;
        let archive = folder.join("source.tar");
        shell::run(
            command("git", "archive --output")
                .arg(&archive)
                .arg(RELEASE),
        )
        .context("a shallow clone lacks the release: run `git fetch --unshallow`")?;
        shell::run(command("tar", "--extract --file source.tar").current_dir(&folder))?;
        let mut build = cargo("build --release --locked -p meshpace --target-dir target");
        shell::run(build.current_dir(&folder))?;
    }
    Ok(daemon)
}

/// The guest has no checkout, so a binary that passes there needs none.
fn packages(programs: &[TestProgram]) -> Result<()> {
    let scratch = shell::target_dir()?.join("installed");
    let deb = dist::run(Architecture::HOST)?;
    shell::run(command("dpkg-deb", "--extract").args([&deb, &scratch]))?;

    announce("Installing the last commit with cargo");
    let mut install = cargo("install --force meshpace --git");
    install.arg(format!("file://{}", root().display()));
    shell::run(install.arg("--root").arg(&scratch))?;

    for binary in ["usr/bin/meshpace", "bin/meshpace"] {
        main_job(programs, &scratch.join(binary))?;
    }
    Ok(())
}

fn main_job(programs: &[TestProgram], daemon: &Path) -> Result<()> {
    announce(format!("Pacing with {}", daemon.display()));
    let has_it = |program: &&TestProgram| {
        let listing = shell::probe(command(&program.path, "--list").arg(MAIN_JOB));
        listing.is_some_and(|listing| listing.contains(": test"))
    };
    let program = programs.iter().find(has_it);
    let program = program.with_context(|| format!("no test is named {MAIN_JOB}"))?;
    ensure!(daemon.is_file(), "{} was not installed", daemon.display());
    shell::run(program.in_guest(KERNELS[0], daemon)?.arg(MAIN_JOB))
}
