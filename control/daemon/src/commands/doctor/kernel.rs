//! Privileges, eBPF and qdiscs.

use std::fs;

use anyhow::Result;
use meshpace_core::{IngressHook, Settings};

use super::findings::Findings;
use crate::{
    control_socket::ControlSocket,
    datapath::{Datapath, EGRESS, MONITOR, TC_INGRESS, hardening::refuse_fatal_hardening},
    hooks::{self, root},
    netlink::{Link, Netlink, Qdisc, snapshot},
    service::checks,
};

const CAP_SYS_ADMIN: u64 = 1 << 21;
/// Each with the bits that grant it.
const CAPABILITIES: [(&str, u64); 3] = [
    ("CAP_NET_ADMIN", 1 << 12),
    ("CAP_BPF", 1 << 39 | CAP_SYS_ADMIN),
    ("CAP_PERFMON", 1 << 38 | CAP_SYS_ADMIN),
];
const POLICING: &str = "limits drop the excess instead of pacing it, which costs TCP throughput";

/// Returns whether the process has all that the daemon needs.
pub fn privileges(findings: &mut Findings) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = held.and_then(|bits| u64::from_str_radix(bits.trim(), 16).ok());
    let lacks = |(name, bits): (&'static str, u64)| (held.unwrap_or(0) & bits == 0).then_some(name);
    let missing: Vec<_> = CAPABILITIES.into_iter().filter_map(lacks).collect();
    if missing.is_empty() {
        findings.ok("privileges", "CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON");
    } else {
        let cause = format!("no {}: run it with `sudo`", missing.join(", "));
        findings.fail("privileges", &cause);
    }
    missing.is_empty()
}

pub async fn examine(
    findings: &mut Findings,
    netlink: &Netlink,
    link: &Link,
    privileged: bool,
) -> Result<()> {
    if privileged {
        programs(findings, netlink, link).await?;
        if snapshot::kernel_has_fq(link.index) {
            findings.ok("fq", "the kernel has it");
        } else {
            findings.warn("fq", "the kernel has none", POLICING, root::GET_FQ);
        }
    } else {
        findings.unknown("eBPF and fq", "trying them needs privileges");
    }
    match netlink.root_qdisc(link.index).await? {
        Qdisc::Default => findings.ok("root qdisc", "the kernel's default, which fq may replace"),
        Qdisc::Ours => findings.ok("root qdisc", "meshpace's fq"),
        Qdisc::Foreign(kind) if kind == "fq" => findings.ok("root qdisc", "fq, used as it is"),
        Qdisc::Foreign(kind) => {
            let fix = root::how_to_make_room(link, snapshot::take_root(link.index)?.is_some());
            let fact = format!("someone else put {kind} there");
            findings.warn("root qdisc", &fact, POLICING, &fix);
        }
    }
    Ok(())
}

async fn programs(findings: &mut Findings, netlink: &Netlink, link: &Link) -> Result<()> {
    if let Err(error) = refuse_fatal_hardening() {
        findings.fail("JIT", &error.to_string());
        return Ok(());
    }
    let loaded = Datapath::load().and_then(|mut datapath| {
        for program in [EGRESS, TC_INGRESS, MONITOR] {
            datapath.classifier(program)?;
        }
        Ok(datapath)
    });
    let mut datapath = match loaded {
        Ok(datapath) => datapath,
        Err(error) => {
            let fix = "use Linux 6.1 or later with CONFIG_BPF_SYSCALL and CONFIG_NET_CLS_BPF";
            findings.fail("eBPF", &format!("{error:#}; {fix}"));
            return Ok(());
        }
    };
    findings.ok("eBPF", "the programs pass the verifier");
    compilation(findings, &mut datapath);
    trial(findings, netlink, link, datapath).await
}

/// A JIT compiler that is on may still refuse a program, which is then interpreted.
fn compilation(findings: &mut Findings, datapath: &mut Datapath) {
    let mut interpreted = Vec::new();
    for name in datapath.program_names() {
        match datapath.compiled_bytes(&name) {
            Ok(0) => interpreted.push(name),
            Ok(bytes) => findings.ok("JIT", &format!("{name} is compiled, to {bytes} bytes")),
            // Those that every policy needs have loaded.
            Err(error) => findings.warn(
                "JIT",
                &format!("{error}"),
                "XDP, or the policies that use it",
                "report this kernel's version and processor",
            ),
        }
    }
    let verdict = checks::jit(&interpreted);
    if verdict.harm.is_some() {
        findings.add(&verdict);
    }
}

/// Attaches for a moment in the mode that touches no packet.
async fn trial(
    findings: &mut Findings,
    netlink: &Netlink,
    link: &Link,
    mut datapath: Datapath,
) -> Result<()> {
    let Ok(_lock) = ControlSocket::bind(link) else {
        findings.ok("hooks", "a daemon is running on it");
        return Ok(());
    };
    if hooks::has_leftovers(netlink, link).await? {
        findings.warn(
            "hooks",
            "a daemon that crashed has left its qdisc or filters",
            "the qdisc that was there before; nothing is limited",
            &format!("run `meshpace detach {}`, or start the daemon", link.word()),
        );
        return Ok(());
    }
    let settings = Settings {
        observe: true,
        ..Settings::default()
    };
    datapath.set_flag(meshpace_common::maps::Config::OBSERVE);
    let attached = hooks::attach(netlink, link, &settings, &mut datapath).await;
    match attached.map(|attachment| attachment.ingress) {
        Ok(IngressHook::Xdp) => findings.ok("hooks", "TC at egress, XDP at ingress"),
        Ok(_) => findings.ok("hooks", "TC at egress and ingress"),
        Err(error) => findings.fail("hooks", &format!("{error:#}")),
    }
    hooks::detach(netlink, link).await
}
