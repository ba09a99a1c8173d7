//! A soft-float musl for every processor, and a linker, from Zig. Debian has no such musl.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::apt;
use crate::architecture::Architecture;
use crate::shell::{self, announce, command, probe};

const VERSION: &str = "0.14.1";
/// What Zig builds for a static C program.
const RUNTIME: [&str; 4] = ["crt1.o", "libc.a", "libunwind.a", "libcompiler_rt.a"];
/// On MIPS, `.pdr` describes each function to debuggers, and stripping leaves it in.
const DISCARD: &str = "SECTIONS { /DISCARD/ : { *(.pdr .comment) } } INSERT AFTER .bss;\n";

/// A program that rustc can call as this architecture's linker. It calls LLVM's linker itself,
/// because `zig cc` passes on too few options. `last.map` beside it tells what took the room.
pub fn linker(architecture: Architecture) -> Result<PathBuf> {
    let zig = fetch()?;
    let folder = zig.join(architecture.name);
    if !RUNTIME.iter().all(|name| folder.join(name).exists()) {
        build_runtime(&zig, architecture, &folder)?;
    }
    let erratum = match architecture {
        Architecture::ARM64 => "--fix-cortex-a53-843419",
        _ => "",
    };
    let text = format!(
        "#!/bin/sh\nhere=${{0%/*}}\n\
        exec \"$here/../ziglang/zig\" ld.lld -L \"$here\" \"$here/crt1.o\" \"$@\" -lcompiler_rt \
        -T \"$here/discard.ld\" --strip-all --icf=all -O2 -Map \"$here/last.map\" {erratum}\n"
    );
    let script = folder.join("ld");
    fs::write(folder.join("discard.ld"), DISCARD)?;
    fs::write(&script, text)?;
    fs::set_permissions(&script, PermissionsExt::from_mode(0o755))?;
    Ok(script)
}

/// Links an empty program, and keeps the libraries that Zig has built for it.
fn build_runtime(zig: &Path, architecture: Architecture, folder: &Path) -> Result<()> {
    announce(format!("Building musl for {}", architecture.name));
    fs::create_dir_all(folder)?;
    fs::write(folder.join("empty.c"), "int main(void) {}\n")?;
    let words = format!(
        "cc -target {} -Os -static empty.c -lunwind -o empty",
        architecture.zig
    );
    let mut link = command(zig.join("ziglang/zig"), &words);
    let output = link
        .env("ZIG_VERBOSE_LINK", "1")
        .current_dir(folder)
        .output();
    let output = output.context("cannot run Zig")?;
    let log = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "Zig cannot build musl:\n{log}");
    for name in RUNTIME {
        let built = log.split_whitespace().rfind(|word| word.ends_with(name));
        let built = built.with_context(|| format!("Zig linked no {name}:\n{log}"))?;
        fs::copy(folder.join(built), folder.join(name))?;
    }
    Ok(())
}

/// The folder of Zig's package from PyPI. Debian 12 has none.
fn fetch() -> Result<PathBuf> {
    let folder = shell::target_dir()?.join(format!("zig-{VERSION}"));
    if !folder.join("ziglang/zig").exists() {
        if probe(&mut command("python3", "-m pip --version")).is_none() {
            apt::install(&["python3-pip"])?;
        }
        announce(format!("Downloading Zig {VERSION} to {}", folder.display()));
        let words = format!("-m pip install --no-compile --upgrade ziglang=={VERSION} --target");
        shell::run(command("python3", &words).arg(&folder))?;
    }
    Ok(folder)
}
