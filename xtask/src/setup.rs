//! Installs what is missing, and nothing else.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::apt;
use crate::shell::{self, announce, cargo, command, is_installed, probe};

/// The guest's Linux series. The first is the lab's default.
pub const KERNELS: [&str; 2] = ["6.12", "6.1"];
pub const DEBIAN_RUSTC: &str = "/usr/bin/rustc";

const DEBIAN_RUST_PACKAGES: [&str; 2] = ["rustc-web", "libstd-rust-web-dev-bpf"];
const LLVM_PACKAGES: [&str; 3] = ["llvm-22-dev", "libpolly-22-dev", "libzstd-dev"];
pub const LLVM_LINKING: [&str; 2] = ["libunwind-22-dev", "lld-22"];
pub const LLVM_BIN: &str = "/usr/lib/llvm-22/bin";
pub const LLVM_LIB: &str = "/usr/lib/llvm-22/lib";
const INSTALL_LINKER: &str =
    "install bpf-linker --version 0.13.0 --no-default-features --features llvm-22 --locked";
/// Programs, each with its package. None may bring a service: the lab unpacks those that do.
const VM_PROGRAMS: [(&str, &str); 6] = [
    ("busybox", "busybox-static"),
    ("qemu-system-x86_64", "qemu-system-x86"),
    ("ip", "iproute2"),
    ("tc", "iproute2"),
    ("iw", "iw"),
    ("dash", "dash"),
];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Needs {
    pub ebpf: bool,
    pub vm: bool,
    pub linters: bool,
}

impl Needs {
    pub const ALL: Self = Self {
        ebpf: true,
        vm: true,
        linters: true,
    };
}

/// What compiles for the eBPF target.
#[derive(Clone, Copy, PartialEq)]
pub enum EbpfCompiler {
    /// `rustc-web`, with a prebuilt `core`.
    Debian,
    /// rustup's nightly, with `rust-src`.
    Nightly,
}

impl EbpfCompiler {
    pub fn find() -> Option<Self> {
        let has = |program, words, part| {
            let sysroot = probe(&mut command(program, words));
            sysroot.is_some_and(|root| Path::new(&root).join("lib/rustlib").join(part).exists())
        };
        if has(DEBIAN_RUSTC, "--print sysroot", "bpfel-unknown-none") {
            Some(Self::Debian)
        } else {
            let words = "run nightly rustc --print sysroot";
            has("rustup", words, "src/rust/library").then_some(Self::Nightly)
        }
    }
}

pub fn everything() -> Result<()> {
    install(Needs::ALL)?;
    shell::build(&["meshpace-vm"])?;
    KERNELS.into_iter().try_for_each(prepare_guest)?;
    announce("Everything is installed. Try `cargo xtask demo`");
    Ok(())
}

pub fn install(needs: Needs) -> Result<()> {
    ensure!(
        !needs.vm || (env::consts::OS, env::consts::ARCH) == ("linux", "x86_64"),
        "the VM runs this machine's own binaries, so it needs x86-64 Linux; use --engine sim"
    );
    let needs_linker = needs.ebpf && !is_installed("bpf-linker");
    let packages = missing_packages(needs, needs_linker);
    if !packages.is_empty() {
        apt::install(&packages)?;
    }
    if needs_linker {
        announce("Installing bpf-linker with cargo (about two minutes)");
        let path = format!("{LLVM_BIN}:{}", env::var("PATH").unwrap_or_default());
        shell::run(cargo(INSTALL_LINKER).env("PATH", path))?;
        ensure!(is_installed("bpf-linker"), "add ~/.cargo/bin to PATH");
    }
    if needs.linters {
        add_component(cargo("fmt --version"), "rustfmt")?;
        add_component(cargo("clippy --version"), "clippy")?;
        if EbpfCompiler::find() == Some(EbpfCompiler::Nightly) {
            let clippy = command("rustup", "run nightly cargo clippy --version");
            add_component(clippy, "clippy --toolchain nightly")?;
        }
    }
    Ok(())
}

/// Downloads and boots a guest kernel, unless the cache has it. Needs `meshpace-vm` built.
pub fn prepare_guest(kernel: &str) -> Result<()> {
    let words = format!("--kernel {kernel} true");
    let mut boot = command(shell::binary("meshpace-vm")?, &words);
    // A fresh machine has no package lists, and old ones name kernels that are gone.
    shell::run(&mut boot).or_else(|error| match apt::update() {
        Ok(()) => shell::run(&mut boot),
        Err(_) => Err(error),
    })
}

/// The folder of Prometheus's programs. Installing the package would start a server.
pub fn fetch_prometheus() -> Result<PathBuf> {
    let folder = shell::target_dir()?.join("prometheus");
    let programs = folder.join("usr/bin");
    if !programs.join("promtool").exists() {
        apt::unpack("prometheus", "", &folder)?;
    }
    Ok(programs)
}

fn missing_packages(needs: Needs, needs_linker: bool) -> Vec<&'static str> {
    let mut packages = Vec::new();
    let compiler = needs.ebpf.then(EbpfCompiler::find);
    if compiler == Some(None) {
        packages.extend(DEBIAN_RUST_PACKAGES);
    }
    if needs_linker {
        packages.extend(LLVM_PACKAGES);
    }
    if needs.vm {
        let missing = VM_PROGRAMS.iter().filter(|(name, _)| !is_installed(name));
        packages.extend(missing.map(|&(_, package)| package));
    }
    if needs.linters {
        packages.extend((!is_installed("shellcheck")).then_some("shellcheck"));
        let uses_debian = compiler != Some(Some(EbpfCompiler::Nightly));
        packages.extend(uses_debian.then_some("rust-web-clippy"));
    }
    packages.dedup();
    packages.retain(|package| !apt::has(package));
    packages
}

fn add_component(mut check: std::process::Command, component: &str) -> Result<()> {
    if probe(&mut check).is_some() {
        return Ok(());
    }
    announce(format!("Installing {component} with rustup"));
    let words = format!("component add {component}");
    shell::run(&mut command("rustup", &words)).with_context(|| format!("install {component}"))
}
