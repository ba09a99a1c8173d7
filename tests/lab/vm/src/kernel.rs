//! Debian's kernels, unpacked into the cache and never installed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;

use anyhow::{Context, Result, bail};

use crate::host;

/// The guest's Linux series.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    V6_1,
    #[default]
    V6_12,
}

impl Kernel {
    pub fn series(self) -> &'static str {
        match self {
            Self::V6_1 => "6.1",
            Self::V6_12 => "6.12",
        }
    }
}

impl FromStr for Kernel {
    type Err = anyhow::Error;

    fn from_str(series: &str) -> Result<Self> {
        match series {
            "6.1" => Ok(Self::V6_1),
            "6.12" => Ok(Self::V6_12),
            _ => bail!("no guest kernel {series:?}; choose 6.1 or 6.12"),
        }
    }
}

/// An unpacked kernel package.
pub struct Package {
    pub image: PathBuf,
    modules: PathBuf,
}

/// A module ready for `insmod`.
pub struct Module {
    pub name: String,
    pub object: Vec<u8>,
}

impl Package {
    /// Downloads the package unless the cache has it.
    pub fn fetch(kernel: Kernel) -> Result<Self> {
        let series = kernel.series();
        let dir = host::cached(&format!("linux-{series}"), |dir| download(series, dir))?;
        let modules = entry(&dir.join("lib/modules"), "")
            .or_else(|_| entry(&dir.join("usr/lib/modules"), ""))?;
        let image = entry(&dir.join("boot"), "vmlinuz")?;
        Ok(Self { image, modules })
    }

    /// Appends `name` to `list`, after the modules it needs. Built-in modules are left out.
    pub fn add_module(&self, name: &str, list: &mut Vec<Module>) -> Result<()> {
        let name = name.replace('-', "_");
        let listed = list.iter().any(|module| module.name == name);
        if listed || self.look_up("modules.builtin", &name)?.is_some() {
            return Ok(());
        }
        let path = self.look_up("modules.order", &name)?;
        let path = path.with_context(|| format!("the guest kernel has no module {name:?}"))?;
        let object = if path.exists() {
            fs::read(path)?
        } else {
            let packed = path.with_extension("ko.xz");
            host::output(Command::new("busybox").arg("xzcat").arg(packed))?
        };
        let information = String::from_utf8_lossy(&object);
        for needed in dependencies(&information) {
            self.add_module(needed, list)?;
        }
        for wanted in soft_dependencies(&information) {
            if let Some(provider) = self.provider(wanted)? {
                self.add_module(&provider, list)?;
            }
        }
        list.push(Module { name, object });
        Ok(())
    }

    /// The module for a soft dependency, which may name an algorithm, such as `crc32c`.
    /// The generic code is the one that loads on any processor.
    fn provider(&self, wanted: &str) -> Result<Option<String>> {
        let wanted = wanted.replace('-', "_");
        let wanted = wanted.trim_start_matches("crypto_");
        for name in [format!("{wanted}_generic"), wanted.into()] {
            if self.look_up("modules.order", &name)?.is_some() {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }

    fn look_up(&self, index: &str, name: &str) -> Result<Option<PathBuf>> {
        let index = fs::read_to_string(self.modules.join(index))?;
        let ending = format!("/{name}.ko");
        let mut lines = index.lines();
        let line = lines.find(|line| line.replace('-', "_").ends_with(&ending));
        Ok(line.map(|line| self.modules.join(line)))
    }
}

/// The modules whose symbols a module uses.
fn dependencies(object: &str) -> impl Iterator<Item = &str> {
    let lists = values(object, "depends=").take(1);
    lists.flat_map(|list| list.split_terminator(','))
}

/// What a module asks for as it starts. The guest has no `modprobe` that could answer.
fn soft_dependencies(object: &str) -> impl Iterator<Item = &str> {
    let lists = values(object, "softdep=pre:");
    lists.flat_map(|list| list.split_whitespace().take_while(|&word| word != "post:"))
}

fn values<'a>(object: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    let after_keys = object.split(key).skip(1);
    after_keys.filter_map(|rest| rest.split('\0').next())
}

fn download(series: &str, dir: &Path) -> Result<()> {
    let package = package_name(series)?;
    eprintln!("Downloading the guest kernel, {package} (it is unpacked, not installed)");
    let mut apt = Command::new("apt-get");
    host::output(apt.args(["download", &package]).current_dir(dir))
        .context("cannot download the guest kernel; run `apt-get update` as root and try again")?;
    let deb = entry(dir, "linux-image")?;
    host::output(Command::new("dpkg-deb").arg("-x").arg(&deb).arg(dir))?;
    Ok(fs::remove_file(deb)?)
}

/// The exact name changes with each update, so follow the metapackages.
fn package_name(series: &str) -> Result<String> {
    let prefix = format!("linux-image-{series}.");
    for meta in [&format!("linux-image-{series}-amd64"), "linux-image-amd64"] {
        let depends = host::text(Command::new("apt-cache").args(["depends", meta]));
        let depends = depends.unwrap_or_default();
        if let Some(name) = depends.split_whitespace().find(|w| w.starts_with(&prefix)) {
            return Ok(name.into());
        }
    }
    bail!(
        "apt offers no Linux {series} for amd64. Run `apt-get update` as root, or unpack Debian's \
         {prefix}*-amd64 package with `dpkg-deb -x FILE {}/linux-{series}`",
        host::cache_dir()?.display()
    )
}

fn entry(dir: &Path, prefix: &str) -> Result<PathBuf> {
    let entries = fs::read_dir(dir).with_context(|| format!("cannot read {}", dir.display()))?;
    let mut entries = entries.flatten();
    let found = entries.find(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let found = found.with_context(|| format!("no {prefix}* in {}", dir.display()))?;
    Ok(found.path())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dependencies_come_from_the_module_information() {
        let object = "\x7fELF\0license=GPL\0depends=cfg80211,libarc4\0name=mac80211\0";
        assert!(dependencies(object).eq(["cfg80211", "libarc4"]));
        assert_eq!(dependencies("\0depends=\0").count(), 0);
    }

    #[test]
    fn soft_dependencies_are_those_that_come_first() {
        let object =
            "\x7fELFsoftdep=pre: crc32c aes post: late\0softdep=pre: ccm\0softdep=post: x\0";
        assert!(soft_dependencies(object).eq(["crc32c", "aes", "ccm"]));
    }
}
