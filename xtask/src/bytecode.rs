//! Looks through the eBPF object for instructions that a router's JIT compiler refuses. The
//! kernel would interpret such a program, at several times the cost, and say nothing.

use std::fs;

use anyhow::{Context, Result, ensure};

use crate::architecture::Architecture;
use crate::shell;

const INSTRUCTION_BYTES: usize = 8;
const SHF_EXECINSTR: usize = 4;

/// Checks the object that the last build of the daemon made in this architecture's byte order.
pub fn check(architecture: Architecture) -> Result<()> {
    let big_endian = architecture.is_big_endian();
    let target = if big_endian { "bpfeb" } else { "bpfel" };
    let path = format!("ebpf/{target}-unknown-none/release/meshpace-ebpf");
    let path = shell::target_dir()?.join(path);
    let bytes = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let object = Object {
        bytes: &bytes,
        big_endian,
    };
    let programs = object.programs().filter(|found| !found.is_empty());
    let mut faults = Vec::new();
    for (section, code) in programs.context("the eBPF object holds no program")? {
        for (index, instruction) in code.as_chunks().0.iter().enumerate() {
            let fault = refusal(instruction, big_endian);
            faults.extend(fault.map(|fault| format!("{fault} at {index} in `{section}`")));
        }
    }
    ensure!(
        faults.is_empty(),
        "routers cannot compile {}. See where with `llvm-objdump -dr {}`. Mark functions \
        `#[inline(always)]`, and write a run of zeros or a copy word by word",
        faults.join(", "),
        path.display()
    );
    Ok(())
}

/// What is wrong with an instruction, for the compilers of MIPS or 32-bit ARM.
fn refusal(instruction: &[u8; INSTRUCTION_BYTES], big_endian: bool) -> Option<&'static str> {
    let [opcode, registers, offset @ .., _, _, _, _] = *instruction;
    let source = registers >> if big_endian { 0 } else { 4 } & 0xf;
    let is_arithmetic = matches!(opcode & 7, 4 | 7);
    match opcode {
        // A helper's call has no source register.
        0x85 if source != 0 => Some("a call of a function"),
        0x8d => Some("a call through a pointer"),
        0xc3 | 0xcb | 0xd3 | 0xdb => Some("an atomic operation"),
        0x06 | 0x81 | 0x89 | 0x91 | 0xd7 => Some("an instruction of eBPF v4"),
        _ if is_arithmetic && offset != [0, 0] => Some("an instruction of eBPF v4"),
        _ => None,
    }
}

/// A 64-bit ELF file.
struct Object<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl Object<'_> {
    fn number(&self, at: usize, width: usize) -> Option<usize> {
        let mut digits = self.bytes.get(at..at + width)?.to_vec();
        if !self.big_endian {
            digits.reverse();
        }
        Some((digits.into_iter()).fold(0, |sum, digit| sum << 8 | usize::from(digit)))
    }

    /// The name and code of each section of programs. `.text` holds only what they might call.
    fn programs(&self) -> Option<Vec<(&str, &[u8])>> {
        let (table, entry_bytes) = (self.number(0x28, 8)?, self.number(0x3a, 2)?);
        let field = |section, at, width| self.number(table + section * entry_bytes + at, width);
        let contents = |section| {
            let rest = self.bytes.get(field(section, 0x18, 8)?..)?;
            rest.get(..field(section, 0x20, 8)?)
        };
        let names = contents(self.number(0x3e, 2)?)?;
        let mut programs = Vec::new();
        for section in 0..self.number(0x3c, 2)? {
            let name = names.get(field(section, 0, 4)?..)?;
            let name = str::from_utf8(name.split(|byte| *byte == 0).next()?).ok()?;
            if field(section, 8, 8)? & SHF_EXECINSTR != 0 && !name.starts_with(".text") {
                programs.push((name, contents(section)?));
            }
        }
        Some(programs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_and_atomics_are_refused_in_both_byte_orders_and_helpers_are_not() {
        for big_endian in [false, true] {
            let refused = |opcode, source: u8, offset| {
                let registers = if big_endian { source } else { source << 4 };
                refusal(&[opcode, registers, offset, 0, 5, 0, 0, 0], big_endian)
            };
            assert_eq!(refused(0x85, 1, 0), Some("a call of a function"));
            assert_eq!(refused(0xdb, 2, 8), Some("an atomic operation"));
            assert_eq!(refused(0xc3, 2, 8), Some("an atomic operation"));
            // A move that extends the sign.
            assert_eq!(refused(0xbf, 2, 8), Some("an instruction of eBPF v4"));
            // A helper's call, a store, a move, a jump, and the second half of a wide load.
            for (opcode, source, offset) in [
                (0x85, 0, 0),
                (0x7b, 2, 8),
                (0xbf, 2, 0),
                (0x1d, 2, 8),
                (0, 0, 0),
            ] {
                assert_eq!(refused(opcode, source, offset), None, "{opcode:#x}");
            }
        }
    }
}
