//! What the kernel makes of each program.

use anyhow::{Context, Result};
use aya::programs::{Program, SchedClassifier};

use super::Datapath;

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
