//! What the guest's file system holds.

mod packages;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::cpio::Archive;
use crate::host;
use crate::kernel::{Kernel, Module, Package};

const BASE_PROGRAMS: [&str; 5] = ["busybox", "dash", "ip", "tc", "iw"];
const BASE_MODULES: [&str; 9] = [
    "virtio_pci",
    "virtio_blk",
    "veth",
    "sch_fq",
    "sch_ingress",
    "cls_bpf",
    "sch_cake",
    "sch_netem",
    "mac80211_hwsim",
];

/// The guest's kernel, and what it gets beyond `sh`, `ip`, `tc`, `iw` and BusyBox.
#[derive(Clone, Debug, Default)]
pub struct Guest {
    pub kernel: Kernel,
    /// Host programs, by name or path. They land in `/bin`, with their shared libraries.
    pub programs: Vec<PathBuf>,
    /// Host files, each with its path in the guest.
    pub files: Vec<(PathBuf, String)>,
    /// Kernel modules to load, with the modules they need.
    pub modules: Vec<String>,
}

/// The initramfs, which is the same for every run, and the files of one run.
pub struct Image {
    pub package: Package,
    pub base: Archive,
    pub job: Archive,
}

impl Image {
    pub fn new(guest: &Guest) -> Result<Self> {
        let mut image = Self {
            package: Package::fetch(guest.kernel)?,
            base: Archive::default(),
            job: Archive::default(),
        };
        for program in BASE_PROGRAMS {
            image.add_program(Path::new(program), program)?;
        }
        image.job.add_file("init", 0o755, include_str!("init.sh"));
        let mut modules = Vec::new();
        image.add_modules(BASE_MODULES, &mut modules, "modules/load-base")?;
        image.base = std::mem::take(&mut image.job);

        let extra_modules = guest.modules.iter().map(String::as_str);
        image.add_modules(extra_modules, &mut modules, "modules/load-extra")?;
        for program in &guest.programs {
            let name = program.file_name().unwrap_or_default();
            image.add_program(program, &name.to_string_lossy())?;
        }
        for (source, path) in &guest.files {
            image.copy(source, path)?;
        }
        Ok(image)
    }

    /// Adds a host program as `/bin/NAME`.
    pub fn add_program(&mut self, program: &Path, name: &str) -> Result<()> {
        let program = host::find_program(program)?;
        for library in host::libraries(&program)? {
            if !self.base.contains(&library) {
                self.copy(Path::new(&library), &library)?;
            }
        }
        self.copy(&program, &format!("bin/{name}"))
    }

    fn copy(&mut self, source: &Path, path: &str) -> Result<()> {
        let contents = fs::read(source);
        let contents = contents.with_context(|| format!("cannot read {}", source.display()))?;
        let permissions = fs::metadata(source)?.permissions().mode() & 0o777;
        self.job.add_file(path, permissions, contents);
        Ok(())
    }

    /// Adds the modules that are not yet in `loaded`, and a script that loads them.
    fn add_modules<'a>(
        &mut self,
        names: impl IntoIterator<Item = &'a str>,
        loaded: &mut Vec<Module>,
        script_path: &str,
    ) -> Result<()> {
        let first_new = loaded.len();
        for name in names {
            self.package.add_module(name, loaded)?;
        }
        let mut script = String::new();
        for Module { name, object } in &loaded[first_new..] {
            let path = format!("/modules/{name}.ko");
            let is_hwsim = name == "mac80211_hwsim";
            let parameters = if is_hwsim { "radios=0" } else { "" };
            script += &format!("insmod {path} {parameters}\n");
            self.job.add_file(&path, 0o644, object.as_slice());
        }
        self.job.add_file(script_path, 0o644, script);
        Ok(())
    }
}
