//! The mesh software that a scenario asks for, from Debian.
//!
//! It is unpacked into the cache and never installed, as that would start its services on the host.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshpace_formats::{Firmware, Network, Wifi};

use super::{Guest, Image};
use crate::host;

const PROGRAM_DIRS: [&str; 2] = ["usr/sbin", "sbin"];
const LIBRARY_DIRS: [&str; 2] = ["usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu"];

impl Image {
    /// An image that also holds what `network` runs.
    pub fn for_network(guest: &Guest, network: &Network) -> Result<Self> {
        let sae = network.wifi == Wifi::Sae;
        let firmware = network.firmware.is_some();
        // The guest cannot load a module on demand, so ciphers are named too.
        let modules = [
            (!network.is_plain(), "dummy"),
            (!network.tags.is_empty(), "8021q"),
            (network.is_batman(), "bridge batman_adv"),
            (network.nat, "nft_chain_nat nft_masq nft_nat"),
            (firmware, "bridge 8021q nft_ct nft_reject_inet"),
            (firmware && network.is_batman(), "nft_meta_bridge"),
            (network.firmware == Some(Firmware::Gluon), "vxlan"),
            (network.firmware == Some(Firmware::LibreMesh), "macvlan"),
            (
                network.firmware == Some(Firmware::Aredn),
                "nft_chain_nat nft_nat nft_fib_inet",
            ),
            (sae, "ctr ccm cmac"),
        ];
        let programs = [
            (network.is_babel(), "babeld", "babeld"),
            (network.is_batman(), "batctl", "batctl"),
            (network.nat || firmware, "nftables", "nft"),
            (network.keepalived, "keepalived", "keepalived"),
            (sae, "wpasupplicant", "wpa_supplicant"),
        ];
        let mut guest = guest.clone();
        for (_, names) in modules.into_iter().filter(|(needed, _)| *needed) {
            guest.modules.extend(names.split(' ').map(String::from));
        }
        let mut image = Self::new(&guest)?;
        for (_, package, program) in programs.into_iter().filter(|(needed, ..)| *needed) {
            image.add_packaged(package, program)?;
        }
        Ok(image)
    }

    /// Adds a program from one of Debian's packages as `/bin/NAME`.
    pub fn add_packaged(&mut self, package: &str, name: &str) -> Result<()> {
        let root = host::cached(&format!("package-{package}"), |dir| unpack(package, dir))?;
        let mut candidates = PROGRAM_DIRS.iter().map(|dir| root.join(dir).join(name));
        let program = candidates.find(|path| path.is_file());
        let program = program.with_context(|| format!("Debian's {package} has no {name}"))?;
        for library in libraries(&program, &root)? {
            let path = library.strip_prefix(&root).unwrap_or(&library);
            let path = path.to_string_lossy();
            if !self.base.contains(&path) {
                self.copy(&library, &path)?;
            }
        }
        self.copy(&program, &format!("bin/{name}"))
    }
}

/// The package, and those it needs that the host lacks.
fn unpack(package: &str, dir: &Path) -> Result<()> {
    eprintln!("Downloading {package} for the guest (it is unpacked, not installed)");
    let advice =
        || format!("cannot download {package}; run `apt-get update` as root and try again");
    let simulate = ["install", "--simulate", "--no-install-recommends", package];
    let plan = host::text(Command::new("apt-get").args(simulate)).with_context(advice)?;
    let missing = plan.lines().filter_map(|line| line.strip_prefix("Inst "));
    let missing = missing.filter_map(|line| line.split(' ').next());
    let mut download = Command::new("apt-get");
    download.args(["download", package]).current_dir(dir);
    host::output(download.args(missing.filter(|name| *name != package))).with_context(advice)?;
    for deb in fs::read_dir(dir)?.collect::<Result<Vec<_>, _>>()? {
        host::output(Command::new("dpkg-deb").arg("-x").arg(deb.path()).arg(dir))?;
        fs::remove_file(deb.path())?;
    }
    Ok(())
}

fn libraries(program: &Path, root: &Path) -> Result<Vec<PathBuf>> {
    let search = std::env::join_paths(LIBRARY_DIRS.map(|dir| root.join(dir)))?;
    let mut ldd = Command::new("ldd");
    let listing = host::text(ldd.arg(program).env("LD_LIBRARY_PATH", search))?;
    ensure!(
        !listing.contains("not found"),
        "{} lacks a library; delete {} to download it again:\n{listing}",
        program.display(),
        root.display()
    );
    let path = |line: &str| Some(line[line.find('/')?..line.rfind(" (")?].into());
    Ok(listing.lines().filter_map(path).collect())
}
