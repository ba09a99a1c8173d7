//! The processors that meshpace is packaged for.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, anyhow};

use crate::shell::command;

#[derive(Clone, Copy, PartialEq)]
pub struct Architecture {
    /// What `--arch` takes.
    pub name: &'static str,
    /// The name that QEMU and GCC use.
    pub cpu: &'static str,
    pub debian: &'static str,
    /// Rust's target. The 32-bit ones use no floating-point unit, since most routers have none.
    pub triple: &'static str,
    /// The same target as Zig's linker takes it.
    pub zig: &'static str,
    /// OpenWrt's package architectures that can run the binary.
    pub openwrt: &'static [&'static str],
}

impl Architecture {
    pub const HOST: Self = Self {
        name: "amd64",
        cpu: "x86_64",
        debian: "amd64",
        triple: "x86_64-unknown-linux-musl",
        zig: "",
        openwrt: &["x86_64"],
    };
    pub const MIPS: Self = Self {
        name: "mips",
        cpu: "mips",
        debian: "mips",
        triple: "mips-unknown-linux-musl",
        zig: "mips-linux-musleabi -mcpu=mips32r2+soft_float",
        openwrt: &["mips_24kc"],
    };
    const MIPSEL: Self = Self {
        name: "mipsel",
        cpu: "mipsel",
        debian: "mipsel",
        triple: "mipsel-unknown-linux-musl",
        zig: "mipsel-linux-musleabi -mcpu=mips32r2+soft_float",
        openwrt: &["mipsel_24kc", "mipsel_24kc_24kf", "mipsel_74kc"],
    };
    const ARMV7: Self = Self {
        name: "armv7",
        cpu: "arm",
        debian: "armhf",
        triple: "armv7-unknown-linux-musleabi",
        zig: "arm-linux-musleabi -mcpu=generic+v7a+soft_float-neon",
        openwrt: &[
            "arm_cortex-a5_vfpv4",
            "arm_cortex-a7",
            "arm_cortex-a7_vfpv4",
            "arm_cortex-a7_neon-vfpv4",
            "arm_cortex-a8_vfpv3",
            "arm_cortex-a9",
            "arm_cortex-a9_neon",
            "arm_cortex-a9_vfpv3-d16",
            "arm_cortex-a15_neon-vfpv4",
        ],
    };
    pub const ARM64: Self = Self {
        name: "arm64",
        cpu: "aarch64",
        debian: "arm64",
        triple: "aarch64-unknown-linux-musl",
        zig: "aarch64-linux-musl",
        openwrt: &[
            "aarch64_cortex-a53",
            "aarch64_cortex-a72",
            "aarch64_cortex-a76",
            "aarch64_generic",
        ],
    };
    const ALL: [Self; 5] = [
        Self::HOST,
        Self::MIPS,
        Self::MIPSEL,
        Self::ARMV7,
        Self::ARM64,
    ];

    pub fn named(name: &str) -> Result<Self> {
        let mut all = Self::ALL.into_iter();
        all.find(|known| [known.name, known.cpu].contains(&name))
            .ok_or_else(|| {
                let names = Self::ALL.map(|known| known.name).join(", ");
                anyhow!("there is no architecture `{name}`: choose from {names}")
            })
    }

    /// What stands for it in a tarball's name. Scripts may know arm64's by either.
    pub fn tarball_names(self) -> Vec<&'static str> {
        match self {
            Self::HOST => vec![self.cpu],
            Self::ARM64 => vec![self.name, self.cpu],
            _ => vec![self.name],
        }
    }

    pub fn is_big_endian(self) -> bool {
        self == Self::MIPS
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
}
