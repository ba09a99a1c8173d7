//! Every check, cheapest first. All builds use the release profile, so nothing compiles twice.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::architecture::Architecture;
use crate::setup::{self, DEBIAN_RUSTC, EbpfCompiler, KERNELS, Needs};
use crate::shell::{self, announce, cargo, command, root};
use crate::{bytecode, dist};

/// A test with this in its name runs only with `--all`.
pub const SLOW: &str = "::slow_";

const KERNEL_TESTS: &str = "Kernel tests in the VM";

type Step = (&'static str, fn() -> Result<()>);

const STEPS: [Step; 9] = [
    ("Formatting", formatting),
    ("Shell scripts", shell_scripts),
    ("Type check", type_check),
    ("Clippy", clippy),
    ("Clippy on the eBPF programs", clippy_on_ebpf),
    ("Tests on this machine", host_tests),
    (KERNEL_TESTS, kernel_tests),
    ("End-to-end tests in the VM", end_to_end_tests),
    ("Growth of the static binary", || {
        dist::check_size(Architecture::HOST, dist::SIZE_CEILING)
    }),
];

pub fn run() -> Result<()> {
    let began = Instant::now();
    setup::install(Needs::ALL)?;
    let mut background = Vec::new();
    for (index, (name, step)) in STEPS.into_iter().enumerate() {
        announce(format!("[{}/{}] {name}", index + 1, STEPS.len()));
        // The last step's build takes minutes, and the tests in the VM leave a core idle.
        if name == KERNEL_TESTS {
            background.push(Architecture::HOST.start_building_daemon()?);
        }
        step()?;
    }
    announce(format!("All passed in {} s", began.elapsed().as_secs()));
    Ok(())
}

fn formatting() -> Result<()> {
    shell::run(&mut cargo("fmt --all --check"))?;
    shell::run(&mut cargo("fmt --check --manifest-path ebpf/Cargo.toml"))
}

fn shell_scripts() -> Result<()> {
    let mut scripts = vec![root().join(".ci/run")];
    find_scripts(&root(), &mut scripts)?;
    shell::run(command("shellcheck", "").args(scripts))
}

fn find_scripts(dir: &Path, scripts: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let (name, path) = (entry.file_name(), entry.path());
        if entry.file_type()?.is_dir() {
            if !["target", "out", ".git"].iter().any(|skip| name == *skip) {
                find_scripts(&path, scripts)?;
            }
        } else if path.extension().is_some_and(|ending| ending == "sh") {
            scripts.push(path);
        }
    }
    Ok(())
}

fn type_check() -> Result<()> {
    shell::run(&mut cargo("check --release --workspace --all-targets"))
}

fn clippy() -> Result<()> {
    let words = "clippy --release --workspace --all-targets -- -D warnings";
    shell::run(&mut cargo(words))
}

fn clippy_on_ebpf() -> Result<()> {
    let mut clippy = if EbpfCompiler::find() == Some(EbpfCompiler::Nightly) {
        let mut clippy = command("rustup", "run nightly cargo clippy -Zbuild-std=core");
        clippy.env_remove("CARGO");
        clippy
    } else {
        let mut clippy = command("/usr/bin/cargo-clippy", "clippy");
        clippy.envs([("RUSTC", DEBIAN_RUSTC), ("RUSTC_BOOTSTRAP", "1")]);
        clippy
    };
    let words = "--release --target bpfel-unknown-none -- -D warnings";
    shell::run(
        clippy
            .args(words.split(' '))
            .current_dir(root().join("ebpf")),
    )
}

fn host_tests() -> Result<()> {
    shell::run(&mut cargo("build --release --workspace"))?;
    bytecode::check(Architecture::HOST)?;
    shell::run(&mut cargo("test --release --workspace"))
}

fn kernel_tests() -> Result<()> {
    let mut programs = test_programs()?;
    programs.retain(TestProgram::needs_root);
    ensure!(!programs.is_empty(), "tests/kernel has no tests");
    for kernel in KERNELS {
        announce(format!("Linux {kernel}"));
        setup::prepare_guest(kernel)?;
        for program in &programs {
            let mut tests = program.in_guest(kernel, &shell::binary("meshpace")?)?;
            shell::run(tests.args(["--skip", SLOW]))?;
        }
    }
    Ok(())
}

/// Plain `cargo test` ignores the tests that start a VM.
fn end_to_end_tests() -> Result<()> {
    for program in test_programs()?.iter().filter(|p| !p.needs_root()) {
        let listing = shell::read(&mut command(&program.path, "--ignored --list"))?;
        if listing.lines().any(|line| line.ends_with(": test")) {
            let mut tests = command(&program.path, "--ignored --skip");
            shell::run(tests.arg(SLOW).current_dir(&program.package_dir))?;
        }
    }
    Ok(())
}

pub struct TestProgram {
    pub path: PathBuf,
    pub package_dir: PathBuf,
}

impl TestProgram {
    /// Runs its tests as root in the guest, with `daemon` as `meshpace`.
    pub fn in_guest(&self, kernel: &str, daemon: &Path) -> Result<Command> {
        let modules = "dummy cls_u32 act_gact bridge batman_adv wireguard";
        let modules = format!("--module {}", modules.replace(' ', " --module "));
        let words = format!("--kernel {kernel} {modules} --with");
        let mut vm = command(shell::binary("meshpace-vm")?, &words);
        vm.arg(daemon).arg(&self.path).arg("--include-ignored");
        Ok(vm)
    }

    pub fn needs_root(&self) -> bool {
        self.package_dir.ends_with("tests/kernel")
    }
}

pub fn test_programs() -> Result<Vec<TestProgram>> {
    let words = "test --quiet --release --workspace --no-run --message-format=json";
    let program = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        (message["profile"]["test"] == true).then_some(())?;
        Some(TestProgram {
            path: message["executable"].as_str()?.into(),
            package_dir: Path::new(message["manifest_path"].as_str()?)
                .parent()?
                .into(),
        })
    };
    let messages = shell::read(&mut cargo(words))?;
    Ok(messages.lines().filter_map(program).collect())
}
