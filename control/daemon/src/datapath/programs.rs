//! What the kernel makes of each program.

use std::fs;

use anyhow::{Context, Result, ensure};
use aya::programs::{Program, SchedClassifier};

use super::Datapath;

pub const SOFTEN: &str = "run `sysctl -w net.core.bpf_jit_harden=1`, which still hardens the programs of unprivileged users, and restart the daemon";

/// Whether the JIT compiler hides the constants of root's programs too. Only root can tell, and
/// only in the first network namespace.
pub fn are_hardened() -> bool {
    let starts_with = |name, digit| {
        let setting = fs::read(format!("/proc/sys/net/core/bpf_jit_{name}"));
        setting.is_ok_and(|setting| setting.first() == Some(&digit))
    };
    starts_with("harden", b'2') && !starts_with("enable", b'0')
}

/// Hardened code computes each constant in a hidden register. On 32-bit MIPS that is `$gp`, where
/// the kernel keeps the current thread, so the first interrupt inside a program hangs the router.
pub fn refuse_fatal_hardening() -> Result<()> {
    ensure!(
        !(cfg!(target_arch = "mips") && are_hardened()),
        "with bpf_jit_harden=2, eBPF programs hang a 32-bit MIPS kernel: {SOFTEN}"
    );
    Ok(())
}

impl Datapath {
    /// The programs that are loaded, and that the JIT compiler has not taken.
    pub fn interpreted(&self) -> Vec<String> {
        let mut names = self.program_names();
        names.retain(|name| {
            let info = self.ebpf.program(name).map(Program::info);
            matches!(info, Some(Ok(info)) if info.size_jitted() == 0)
        });
        names
    }

    /// The names of all programs, in order.
    pub fn program_names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.ebpf.programs().map(|(name, _)| name.into()).collect();
        names.sort();
        names
    }

    /// Loads a program, and gives the size of its machine code. That is 0 if it is interpreted.
    pub fn compiled_bytes(&mut self, name: &str) -> Result<u32> {
        let program = self.ebpf.program_mut(name).context("no such program")?;
        if program.fd().is_err() {
            let loaded = match program {
                Program::Xdp(program) => program.load(),
                other => <&mut SchedClassifier>::try_from(other)?.load(),
            };
            loaded.with_context(|| format!("the kernel refused the program {name}"))?;
        }
        let program = self.ebpf.program(name).context("no such program")?;
        Ok(program.info()?.size_jitted())
    }
}
