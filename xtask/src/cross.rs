//! Builds for routers. Neither Debian nor rustup ships `std` for all of them, so it is built
//! from source, which also lets it be built for size.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, anyhow, ensure};

use crate::apt;
use crate::setup::{self, DEBIAN_RUSTC, EbpfCompiler, LLVM_BIN, LLVM_LIB, LLVM_LINKING, Needs};
use crate::shell::{self, Background, announce, cargo, command};

/// Debian's musl, and LLVM's unwinder, which `std` asks for. That is built against glibc, but
/// needs it only to print before it aborts. LLVM's linker folds identical functions.
fn musl_flags() -> String {
    let musl = "/usr/lib/x86_64-linux-musl";
    format!(
        "-Clink-self-contained=no -Clink-arg=-B{musl} -Lnative={musl} -Lnative={LLVM_LIB} \
        -Clink-arg=-B{LLVM_BIN} -Clink-arg=-fuse-ld=lld \
        -Clink-arg=-Wl,--icf=all,-O2,--defsym=__fprintf_chk=abort"
    )
}

/// A processor that meshpace is packaged for.
#[derive(Clone, Copy, PartialEq)]
pub struct Architecture {
    /// Debian's name for it.
    pub name: &'static str,
    /// The name that Rust, GCC and QEMU use.
    pub cpu: &'static str,
}

impl Architecture {
    pub const HOST: Self = Self {
        name: "amd64",
        cpu: "x86_64",
    };
    const FOREIGN: [Self; 2] = [
        Self {
            name: "arm64",
            cpu: "aarch64",
        },
        Self {
            name: "mips",
            cpu: "mips",
        },
    ];

    pub fn named(name: &str) -> Result<Self> {
        let mut all = Self::FOREIGN.into_iter().chain([Self::HOST]);
        all.find(|known| [known.name, known.cpu].contains(&name))
            .ok_or_else(|| {
                anyhow!("there is no architecture `{name}`: choose amd64, arm64 or mips")
            })
    }

    /// musl makes the binary a fifth smaller, but Debian cross-compiles only with glibc.
    fn triple(self) -> String {
        let library = if self == Self::HOST { "musl" } else { "gnu" };
        format!("{}-unknown-linux-{library}", self.cpu)
    }

    /// Builds the small, static `meshpace`.
    pub fn build_daemon(self) -> Result<PathBuf> {
        announce(format!("Building a static meshpace for {}", self.name));
        shell::run(&mut self.daemon_build()?)?;
        Ok(shell::target_dir()?
            .join(self.triple())
            .join("dist/meshpace"))
    }

    /// Gives `build_daemon` a head start. That still reports any error.
    pub fn start_building_daemon(self) -> Result<Background> {
        Background::start(&self.daemon_build()?)
    }

    fn daemon_build(self) -> Result<Command> {
        let words = "build --profile dist --package meshpace -Zbuild-std=std,panic_abort \
            -Zbuild-std-features=optimize_for_size";
        // A panic aborts, so nothing unwinds.
        let flags = format!(
            "-Cforce-unwind-tables=no -Zlocation-detail=file,line {}",
            if self == Self::HOST {
                musl_flags()
            } else {
                String::new()
            }
        );
        self.cargo(words, &flags)
    }

    /// A command that runs one of its programs on this machine.
    pub fn run(self, program: &Path, words: &str) -> Command {
        if self == Self::HOST {
            return command(program, words);
        }
        let mut emulator = command(format!("qemu-{}", self.cpu), "");
        emulator.arg(program).args(words.split_whitespace());
        emulator
    }

    fn cargo(self, words: &str, flags: &str) -> Result<Command> {
        self.install()?;
        let (cpu, triple) = (self.cpu, self.triple());
        let words = format!("{words} --target {triple}");
        let mut cargo = if EbpfCompiler::find() == Some(EbpfCompiler::Nightly) {
            command("rustup", &format!("run nightly cargo {words}"))
        } else {
            let mut cargo = cargo(&words);
            cargo.envs([("RUSTC", DEBIAN_RUSTC), ("RUSTC_BOOTSTRAP", "1")]);
            cargo
        };
        let key = |name| {
            format!(
                "CARGO_TARGET_{}_{name}",
                triple.to_uppercase().replace('-', "_")
            )
        };
        cargo.env(
            key("RUSTFLAGS"),
            format!("-Ctarget-feature=+crt-static {flags}"),
        );
        cargo.env(key("LINKER"), format!("{cpu}-linux-gnu-gcc"));
        cargo.env(key("RUNNER"), format!("qemu-{cpu}"));
        // Either would replace the flags above.
        cargo.env_remove("RUSTFLAGS");
        cargo.env_remove("CARGO_ENCODED_RUSTFLAGS");
        Ok(cargo)
    }

    fn install(self) -> Result<()> {
        ensure!(
            std::env::consts::ARCH == Self::HOST.cpu,
            "packages are built on x86-64; here, use `cargo install --path control/daemon`"
        );
        setup::install(Needs {
            ebpf: true,
            ..Needs::default()
        })?;
        let compiler = format!("gcc-{}-linux-gnu", self.cpu);
        let library = format!("libc6-dev-{}-cross", self.name);
        let mut packages = vec!["xz-utils"];
        if EbpfCompiler::find() == Some(EbpfCompiler::Debian) {
            packages.push("rust-web-src");
        }
        if self == Self::HOST {
            packages.push("musl-dev");
            packages.extend(LLVM_LINKING);
        } else {
            packages.extend([&compiler, &library, "qemu-user"]);
        }
        packages.retain(|package| !apt::has(package));
        if !packages.is_empty() {
            apt::install(&packages)?;
        }
        Ok(())
    }
}

/// Runs the tests of the datapath's decisions and of the controllers under qemu-user.
pub fn test() -> Result<()> {
    for architecture in Architecture::FOREIGN {
        announce(format!(
            "Testing common and control/core on {}",
            architecture.name
        ));
        let words = "test --tests --package meshpace-common --package meshpace-core -Zbuild-std";
        shell::run(&mut architecture.cargo(words, "")?)?;
    }
    Ok(())
}
