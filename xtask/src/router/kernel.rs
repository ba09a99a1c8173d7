//! Linux 6.12 for the routers' processors, and the boards that QEMU boots it on.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{Context, Result};

use crate::apt;
use crate::setup::KERNELS;
use crate::shell::{self, announce, command, root};

const SERIES: &str = KERNELS[0];
/// In the order in which they load.
const ARM64_MODULES: [&str; 6] = [
    "rfkill",
    "cfg80211",
    "libarc4",
    "mac80211",
    "mac80211_hwsim",
    "sch_fq",
];

pub struct Kernel {
    pub image: PathBuf,
    pub modules: Vec<PathBuf>,
    /// QEMU's options.
    pub machine: &'static str,
    pub console: &'static str,
}

/// Debian has no kernel for big-endian MIPS, so it is built, once for each config.
pub fn mips(cache: &Path) -> Result<Kernel> {
    apt::install_missing(&["qemu-system-mips"])?;
    let (wanted, built) = (
        root().join("tests/router/mips.config"),
        cache.join("config"),
    );
    let image = cache.join("vmlinux");
    if fs::read(&built).ok() != Some(fs::read(&wanted)?) {
        apt::install_missing(&[
            "gcc-mips-linux-gnu",
            "make",
            "flex",
            "bison",
            "bc",
            "xz-utils",
        ])?;
        let (name, build) = (format!("linux-source-{SERIES}"), cache.join("build"));
        apt::unpack(&name, "", &build)?;
        announce("Building Linux for MIPS, which takes about 11 minutes of one core");
        let words = format!("--extract --file usr/src/{name}.tar.xz");
        shell::run(command("tar", &words).current_dir(&build))?;
        let cores = thread::available_parallelism()?;
        for goal in ["allnoconfig", "vmlinux"] {
            let words = format!("-s -j{cores} ARCH=mips CROSS_COMPILE=mips-linux-gnu- {goal}");
            let mut make = command("make", &words);
            make.env("KCONFIG_ALLCONFIG", &wanted);
            shell::run(make.current_dir(build.join(&name)))?;
        }
        fs::copy(build.join(name).join("vmlinux"), &image)?;
        fs::copy(wanted, built)?;
        fs::remove_dir_all(build)?;
    }
    Ok(Kernel {
        image,
        modules: Vec::new(),
        // The first two serial ports interrupt through an 8259, which gives spurious interrupts.
        machine: "-M malta -cpu 24Kc -m 64 -vga none -serial null -serial null",
        console: "ttyS2",
    })
}

/// Debian's own kernel.
pub fn arm64(cache: &Path) -> Result<Kernel> {
    apt::install_missing(&["qemu-system-arm"])?;
    let package = cache.join("linux");
    if !package.join("boot").exists() {
        let options = arm64_package_lists(cache)?;
        let words = format!("{options} depends linux-image-{SERIES}-arm64");
        let depends = shell::read(&mut command("apt-cache", &words))?;
        let start = format!("linux-image-{SERIES}.");
        let name = depends.split_whitespace().find(|w| w.starts_with(&start));
        apt::unpack(name.context("apt has no arm64 kernel")?, &options, &package)?;
    }
    let find = |pattern: &str| {
        let found = shell::read(command("find", "").arg(&package).args(["-name", pattern]))?;
        let found = found.lines().next().map(PathBuf::from);
        found.with_context(|| format!("{} has no {pattern}", package.display()))
    };
    let modules = ARM64_MODULES.map(|name| find(&format!("{name}.ko*")));
    Ok(Kernel {
        image: find("vmlinuz-*")?,
        modules: modules.into_iter().collect::<Result<_>>()?,
        // Its clock counts instructions, so a busy host fails no test. The MIPS board hangs with that.
        machine: "-M virt -cpu cortex-a53 -m 256 -icount shift=1,sleep=off",
        console: "ttyAMA0",
    })
}

/// Options that show apt the packages for arm64, from lists that are not the machine's own.
fn arm64_package_lists(cache: &Path) -> Result<String> {
    let state = cache.join("apt");
    fs::create_dir_all(state.join("lists/partial"))?;
    let options = format!(
        "-o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State::status=/dev/null \
        -o Dir::State::Lists={0}/lists -o Dir::Cache={0}",
        state.display()
    );
    // One unreachable source fails the update, though the others may have the kernel.
    if let Err(error) = shell::run(&mut command("apt-get", &format!("{options} update"))) {
        eprintln!("warning: {error:#}");
    }
    Ok(options)
}
