//! Builds for routers. Neither Debian nor rustup ships `std` for all of them, so it is built
//! from source, which also lets it be built for size.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::architecture::Architecture;
use crate::setup::{self, DEBIAN_RUSTC, EbpfCompiler, LLVM_BIN, LLVM_LIB, LLVM_LINKING, Needs};
use crate::shell::{self, Background, announce, cargo, command};
use crate::{apt, zig};

/// Debian's musl, and LLVM's unwinder, which `std` asks for. That is built against glibc, but
/// needs it only to print before it aborts. LLVM's linker folds identical functions.
fn host_flags() -> String {
    let musl = "/usr/lib/x86_64-linux-musl";
    format!(
        "-Clink-arg=-B{musl} -Lnative={musl} -Lnative={LLVM_LIB} \
        -Clink-arg=-B{LLVM_BIN} -Clink-arg=-fuse-ld=lld \
        -Clink-arg=-Wl,--icf=all,-O2,--defsym=__fprintf_chk=abort"
    )
}

impl Architecture {
    /// Builds the small, static `meshpace`.
    pub fn build_daemon(self) -> Result<PathBuf> {
        announce(format!("Building a static meshpace for {}", self.name));
        shell::run(&mut self.cargo("build --package meshpace")?)?;
        Ok(shell::target_dir()?.join(self.triple).join("dist/meshpace"))
    }

    /// Gives `build_daemon` a head start. That still reports any error.
    pub fn start_building_daemon(self) -> Result<Background> {
        Background::start(&self.cargo("build --package meshpace")?)
    }

    /// A cargo command that builds as the packages are built.
    pub fn cargo(self, words: &str) -> Result<Command> {
        let (linker, linking) = if self == Self::HOST {
            install(&[&["musl-dev"], &LLVM_LINKING[..]].concat())?;
            ("x86_64-linux-gnu-gcc".into(), host_flags())
        } else {
            install(&["qemu-user"])?;
            // Position-independent code finds each address in a table, which on MIPS takes a
            // sixth of the binary. These targets link to a fixed address in any case.
            (zig::linker(self)?, "-Crelocation-model=static".into())
        };
        let words = format!(
            "{words} --profile dist -Zbuild-std=std,panic_abort \
            -Zbuild-std-features=optimize_for_size"
        );
        // A panic aborts, so nothing unwinds. No message depends on a derived `Debug`.
        let flags = format!(
            "-Cforce-unwind-tables=no -Zlocation-detail=file,line -Zfmt-debug=shallow \
            -Clink-self-contained=no {linking}"
        );
        let mut cargo = cargo_for(self.triple, &words, &flags);
        cargo.env(target_key(self.triple, "LINKER"), linker);
        Ok(cargo)
    }
}

fn cargo_for(triple: &str, words: &str, flags: &str) -> Command {
    let words = format!("{words} --target {triple}");
    let mut cargo = if EbpfCompiler::find() == Some(EbpfCompiler::Nightly) {
        command("rustup", &format!("run nightly cargo {words}"))
    } else {
        let mut cargo = cargo(&words);
        cargo.envs([("RUSTC", DEBIAN_RUSTC), ("RUSTC_BOOTSTRAP", "1")]);
        cargo
    };
    cargo.env(
        target_key(triple, "RUSTFLAGS"),
        format!("-Ctarget-feature=+crt-static {flags}"),
    );
    // Either would replace the flags above.
    cargo.env_remove("RUSTFLAGS");
    cargo.env_remove("CARGO_ENCODED_RUSTFLAGS");
    cargo
}

fn target_key(triple: &str, name: &str) -> String {
    let triple = triple.to_uppercase().replace('-', "_");
    format!("CARGO_TARGET_{triple}_{name}")
}

/// Installs what every static build needs, and these packages.
fn install(more: &[&str]) -> Result<()> {
    ensure!(
        std::env::consts::ARCH == Architecture::HOST.cpu,
        "packages are built on x86-64; here, use `cargo install --path control/daemon`"
    );
    setup::install(Needs {
        ebpf: true,
        ..Needs::default()
    })?;
    let mut packages = [more, &["xz-utils"]].concat();
    if EbpfCompiler::find() == Some(EbpfCompiler::Debian) {
        packages.push("rust-web-src");
    }
    apt::install_missing(&packages)
}

/// Runs the tests of the datapath's decisions and of the controllers under qemu-user.
/// They unwind when they are meant to panic, so they use Debian's glibc and its unwinder.
pub fn test() -> Result<()> {
    for Architecture { name, cpu, .. } in [Architecture::ARM64, Architecture::MIPS] {
        announce(format!("Testing common and control/core on {name}"));
        let compiler = format!("gcc-{cpu}-linux-gnu");
        install(&[&compiler, &format!("libc6-dev-{name}-cross"), "qemu-user"])?;
        let triple = format!("{cpu}-unknown-linux-gnu");
        let words = "test --tests --package meshpace-common --package meshpace-core -Zbuild-std";
        let (linker, runner) = (format!("{cpu}-linux-gnu-gcc"), format!("qemu-{cpu}"));
        shell::run(
            cargo_for(&triple, words, "")
                .env(target_key(&triple, "LINKER"), linker)
                .env(target_key(&triple, "RUNNER"), runner),
        )?;
    }
    Ok(())
}
