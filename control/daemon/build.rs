//! Builds the eBPF object that the daemon embeds.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const HOW_TO_INSTALL: &str = "run `cargo xtask setup` in a checkout, or install bpf-linker and either \
    rustup's nightly with rust-src or Debian's rustc-web with libstd-rust-web-dev-bpf";

/// How the names of variables start that are meant for the daemon's build alone. With another
/// profile the programs do not link, and with another linker cargo rebuilds their macros.
const NOT_INHERITED: [&str; 9] = [
    "CARGO_BUILD_INCREMENTAL",
    "CARGO_BUILD_RUSTFLAGS",
    "CARGO_BUILD_TARGET",
    "CARGO_ENCODED_RUSTFLAGS",
    "CARGO_INCREMENTAL",
    "CARGO_PROFILE_",
    "CARGO_TARGET_",
    "RUSTC_WORKSPACE_WRAPPER",
    "RUSTFLAGS",
];

fn main() -> ExitCode {
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot build the eBPF programs: {error}");
            ExitCode::FAILURE
        }
    }
}

fn build() -> Result<(), Box<dyn std::error::Error>> {
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("../..");
    for input in ["ebpf/src", "ebpf/Cargo.toml", "ebpf/.cargo", "common/src"] {
        println!("cargo::rerun-if-changed=../../{input}");
    }
    let big_endian = env::var("CARGO_CFG_TARGET_ENDIAN")? == "big";
    let target = if big_endian {
        "bpfeb-unknown-none"
    } else {
        "bpfel-unknown-none"
    };
    let out = PathBuf::from(env::var("OUT_DIR")?);
    // Beside the profiles' and targets' folders, so that they all share one build.
    let triple = env::var("TARGET")?;
    let shared = out.ancestors().skip(4).find(|dir| !dir.ends_with(&triple));
    let build_dir = shared.unwrap_or(&out).join("ebpf");

    let mut cargo = cargo_for(target)?;
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if NOT_INHERITED.iter().any(|start| text.starts_with(start)) {
            cargo.env_remove(name);
        }
    }
    cargo
        .args(["--release", "--target", target, "--target-dir"])
        .arg(&build_dir)
        .current_dir(root.join("ebpf"));
    if !cargo.status()?.success() {
        return Err(
            format!("cargo failed, see above; if a tool is missing, {HOW_TO_INSTALL}").into(),
        );
    }
    fs::copy(
        build_dir.join(target).join("release/meshpace-ebpf"),
        out.join("meshpace.bpf.o"),
    )?;
    Ok(())
}

/// A `cargo build` with a compiler that has, or can build, `core` for the target.
fn cargo_for(target: &str) -> Result<Command, Box<dyn std::error::Error>> {
    if library_exists(Command::new(DEBIAN_RUSTC), target) {
        let mut cargo = Command::new(env::var("CARGO")?);
        // aya-ebpf needs unstable features, and Debian ships a stable compiler.
        cargo
            .arg("build")
            .env("RUSTC", DEBIAN_RUSTC)
            .env("RUSTC_BOOTSTRAP", "1");
        return Ok(cargo);
    }
    let nightly = |tool: &str| {
        let mut command = Command::new("rustup");
        command.args(["run", "nightly", tool]).env_remove("RUSTC");
        command
    };
    if library_exists(nightly("rustc"), "src") {
        let mut cargo = nightly("cargo");
        cargo.args(["build", "-Z", "build-std=core"]);
        return Ok(cargo);
    }
    Err(format!("no compiler for {target} was found: {HOW_TO_INSTALL}").into())
}

fn library_exists(mut rustc: Command, name: &str) -> bool {
    rustc
        .args(["--print", "sysroot"])
        .output()
        .is_ok_and(|output| {
            let sysroot = String::from_utf8_lossy(&output.stdout);
            output.status.success()
                && Path::new(sysroot.trim())
                    .join("lib/rustlib")
                    .join(name)
                    .exists()
        })
}
