//! `bpf_jit_harden=2`, which slows the programs down or hangs the router.

use std::fs;

use anyhow::{Result, ensure};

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
