//! The memory that a process holds.

use std::{collections::BTreeMap, fs};

pub fn resident_kib(process: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).expect("a live process");
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    let kib = line.and_then(|line| line.split_whitespace().next()?.parse().ok());
    kib.expect("a size")
}

/// What the kernel holds for its maps and programs.
pub fn bpf_kib(process: u32) -> u64 {
    let files = fs::read_dir(format!("/proc/{process}/fdinfo")).expect("a live process");
    let objects = files.filter_map(|file| {
        let text = fs::read_to_string(file.ok()?.path()).ok()?;
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        let bytes: u64 = field("memlock:")?.trim().parse().ok()?;
        let id = [field("map_id:"), field("prog_id:")].map(|id| id.map(String::from));
        Some((id, bytes))
    });
    // One object may be open twice.
    let objects: BTreeMap<_, _> = objects.collect();
    objects.values().sum::<u64>() / 1024
}
