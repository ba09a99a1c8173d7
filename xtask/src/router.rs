//! Boots the kernels of routers in QEMU, and runs `tests/router` there on the packaged daemon.

mod kernel;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use self::kernel::Kernel;
use crate::architecture::Architecture;
use crate::shell::{self, announce, command};
use crate::{apt, bytecode, setup};

/// A stuck QEMU takes no gentler signal.
const TIMEOUT: &str = "--signal=KILL 1200";
/// What `tests/router` prints before each line of its scrape, and as its last line.
const METRICS: &str = "metrics: ";
const PASSED: &str = "router: all passed";

pub fn run_all() -> Result<()> {
    run(Architecture::MIPS).and_then(|()| run(Architecture::ARM64))
}

pub fn run(architecture: Architecture) -> Result<()> {
    let work = shell::target_dir()?.join("router").join(architecture.name);
    let cache = shell::cache_dir()?.join(format!("router-{}", architecture.name));
    let kernel = match architecture {
        Architecture::MIPS => kernel::mips(&cache)?,
        Architecture::ARM64 => kernel::arm64(&cache)?,
        _ => bail!(
            "there is no guest for {}: choose mips or arm64",
            architecture.name
        ),
    };
    let promtool = setup::fetch_prometheus()?.join("promtool");
    let initramfs = initramfs(architecture, &kernel, &work)?;

    announce(format!("Booting {}", architecture.name));
    let words = format!(
        "{TIMEOUT} qemu-system-{} {} -nic none -no-reboot -display none -serial stdio",
        architecture.cpu, kernel.machine
    );
    let mut qemu = command("timeout", &words);
    qemu.arg("-kernel").arg(&kernel.image);
    qemu.arg("-initrd").arg(initramfs).arg("-append");
    qemu.arg(format!("console={} quiet panic=-1", kernel.console));
    let scrape = work.join("metrics.txt");
    fs::write(&scrape, watch(&mut qemu)?)?;
    shell::run(command(promtool, "check metrics").stdin(File::open(scrape)?))?;
    announce(format!(
        "All passed on {}, and promtool accepts its metrics",
        architecture.name
    ));
    Ok(())
}

/// Shows the guest's console, and returns its scrape if it passes.
fn watch(qemu: &mut Command) -> Result<String> {
    let mut guest = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let console = BufReader::new(guest.stdout.take().context("QEMU has no output")?);
    let (mut scrape, mut passed) = (String::new(), false);
    for line in console.split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(line.trim_ascii_end());
        match line.strip_prefix(METRICS) {
            Some(metric) => scrape += &format!("{metric}\n"),
            None => eprintln!("{line}"),
        }
        passed |= line == PASSED;
    }
    guest.wait()?;
    ensure!(passed && !scrape.is_empty(), "the guest failed, see above");
    Ok(scrape)
}

fn initramfs(architecture: Architecture, kernel: &Kernel, work: &Path) -> Result<PathBuf> {
    apt::install_missing(&["cpio"])?;
    let tree = work.join("tree");
    if tree.exists() {
        fs::remove_dir_all(&tree)?;
    }
    fs::create_dir_all(tree.join("modules"))?;
    fs::copy(architecture.build_daemon()?, tree.join("meshpace"))?;
    bytecode::check(architecture)?;
    for (index, module) in kernel.modules.iter().enumerate() {
        let object = File::create(tree.join(format!("modules/{index}.ko")))?;
        let mut xz = command("xz", "--decompress --stdout --force");
        ensure!(xz.arg(module).stdout(object).status()?.success());
    }

    announce(format!("Building the tests for {}", architecture.name));
    let words = "build --package meshpace-router --bin init --test kernel \
        -Zpanic-abort-tests --message-format=json-render-diagnostics";
    for line in shell::read(&mut architecture.cargo(words)?)?.lines() {
        let message: Value = serde_json::from_str(line)?;
        let name = message["target"]["name"].as_str();
        if let Some((program, name)) = message["executable"].as_str().zip(name) {
            fs::copy(program, tree.join(name))?;
        }
    }
    let pack = "find . | cpio --quiet --create --format=newc --owner=0:0 >../initramfs";
    shell::run(command("sh", "-c").arg(pack).current_dir(&tree))?;
    Ok(work.join("initramfs"))
}
