//! Puts the programs and `fq` on an interface, and takes them off again.

use std::{fs, mem, path::PathBuf};

use anyhow::{Context, Result, bail};
use aya::programs::{
    TcAttachType, XdpMode,
    tc::{NlOptions, TcAttachOptions},
};
use meshpace_common::maps::Config;
use meshpace_core::{IngressHook, Policy, Settings};

use crate::{
    datapath::{self, Datapath},
    netlink::{Hook, Link, Netlink, Qdisc},
    radio::Radio,
    status_socket::run_dir,
};

/// First in line, as a filter that accepts a packet hides it from those after it. Ours hides nothing.
const PRIORITY: u16 = 1;
/// "mp": tells our filters from others, also after a crash.
const HANDLE: u32 = 0x6d70;

/// What [`attach`] could and could not do.
pub struct Attachment {
    pub ingress: IngressHook,
    pub warnings: Vec<String>,
}

/// Attaches all it can. The caller must [`detach`] afterwards, also after an error.
pub async fn attach(
    netlink: &Netlink,
    link: &Link,
    settings: &Settings,
    datapath: &mut Datapath,
) -> Result<Attachment> {
    detach(netlink, link).await?;
    let mut warnings = Vec::new();
    if !settings.observe
        && let Some(reason) = ensure_fq(netlink, link).await?
    {
        datapath.set_flag(Config::POLICE);
        warnings.push(format!(
            "limits drop the excess instead of pacing it, which costs TCP throughput: {reason}"
        ));
    }
    ensure_clsact(netlink, link).await?;
    attach_filter(datapath, datapath::EGRESS, &link.name, TcAttachType::Egress)?;
    let xdp = settings.ingress == IngressHook::Xdp && attach_xdp(datapath, link);
    if !xdp {
        attach_filter(
            datapath,
            datapath::TC_INGRESS,
            &link.name,
            TcAttachType::Ingress,
        )?;
    }
    match Radio::open(link.index) {
        Err(_) if settings.policy == Policy::Mred => datapath.links.wire = Some(link.name.clone()),
        Err(_) => warnings.push(format!(
            "{} is not a Wi-Fi interface, so its queue and link rates are unknown",
            link.name
        )),
        Ok(mut radio) => {
            if !settings.observe
                && let Err(error) = attach_monitor(netlink, link, &mut radio, datapath).await
            {
                warnings.push(format!("there is no monitor interface ({error:#}), so the radio's queue is sampled, not timed"));
            }
            datapath.radio = Some(radio);
        }
    }
    Ok(Attachment {
        ingress: if xdp {
            IngressHook::Xdp
        } else {
            IngressHook::Tc
        },
        warnings,
    })
}

/// Removes whatever this or a crashed daemon left on the interface, and nothing else.
/// XDP and the monitor need no removal: they go with the [`Datapath`].
pub async fn detach(netlink: &Netlink, link: &Link) -> Result<()> {
    let context = || format!("cannot restore {}", link.name);
    if netlink.hook_qdisc(link.index).await?.as_deref() == Some("clsact") {
        let mut in_use = false;
        for hook in Hook::ALL {
            if netlink
                .filters(link.index, hook)
                .await?
                .contains(&(PRIORITY, HANDLE))
            {
                netlink
                    .delete_filter(link.index, hook, PRIORITY, HANDLE)
                    .await
                    .with_context(context)?;
            }
            in_use |= !netlink.filters(link.index, hook).await?.is_empty();
        }
        if clsact_note(link).exists() && !in_use {
            netlink
                .delete_clsact(link.index)
                .await
                .with_context(context)?;
        }
    }
    // Absent unless we made the qdisc.
    let _ = fs::remove_file(clsact_note(link));
    if netlink.root_qdisc(link.index).await? == Qdisc::Ours {
        netlink.delete_fq(link.index).await.with_context(context)?;
    }
    Ok(())
}

/// A file that says that the interface had no `clsact` qdisc before.
fn clsact_note(link: &Link) -> PathBuf {
    run_dir().join(format!("made-clsact-{}", link.index))
}

/// Returns why there is no `fq`, if there is none.
async fn ensure_fq(netlink: &Netlink, link: &Link) -> Result<Option<String>> {
    Ok(match netlink.root_qdisc(link.index).await? {
        Qdisc::Foreign(kind) if kind == "fq" => None,
        Qdisc::Foreign(kind) => {
            Some(format!("someone else put {kind} at the root; remove it with `tc qdisc del dev {} root`", link.name))
        }
        Qdisc::Default | Qdisc::Ours => netlink.add_fq(link.index).await.err().map(|error| {
            format!("the kernel has no fq ({error}); run `modprobe sch_fq`, or install kmod-sched on OpenWrt")
        }),
    })
}

async fn ensure_clsact(netlink: &Netlink, link: &Link) -> Result<()> {
    match netlink.hook_qdisc(link.index).await?.as_deref() {
        Some("clsact") => Ok(()),
        Some(kind) => bail!(
            "{0} has an `{kind}` qdisc, which leaves no room for egress filters: move its filters to clsact, or run `tc qdisc del dev {0} ingress`",
            link.name
        ),
        None => {
            fs::write(clsact_note(link), "")
                .with_context(|| format!("cannot write in {}", run_dir().display()))?;
            netlink.add_clsact(link.index).await.context("cannot add a clsact qdisc: run `modprobe sch_ingress`, or install kmod-sched-core on OpenWrt")
        }
    }
}

fn attach_filter(
    datapath: &mut Datapath,
    program: &str,
    interface: &str,
    hook: TcAttachType,
) -> Result<()> {
    let options = NlOptions {
        priority: PRIORITY,
        handle: HANDLE.into(),
        classid: None,
    };
    let program = datapath.classifier(program)?;
    let id = program.attach_with_options(interface, hook, TcAttachOptions::Netlink(options)).with_context(|| {
        format!("cannot add a filter to {interface}: run `modprobe cls_bpf` (kmod-sched-bpf on OpenWrt), and move other filters off priority {PRIORITY}")
    })?;
    // `detach` removes it by its handle, as it must after a crash too.
    mem::forget(program.take_link(id)?);
    Ok(())
}

fn attach_xdp(datapath: &mut Datapath, link: &Link) -> bool {
    let attached = datapath
        .xdp()
        .and_then(|program| Ok(program.attach_to_if_index(link.index, XdpMode::default())?));
    attached
        .inspect_err(|error| log::info!("counting on TC, as XDP will not attach: {error:#}"))
        .is_ok()
}

async fn attach_monitor(
    netlink: &Netlink,
    link: &Link,
    radio: &mut Radio,
    datapath: &mut Datapath,
) -> Result<()> {
    let name = format!("mpmon{}", link.index);
    let index = radio.add_monitor(&name)?;
    netlink.add_clsact(index).await?;
    attach_filter(datapath, datapath::MONITOR, &name, TcAttachType::Ingress)?;
    netlink.set_up(index).await?;
    datapath.set_flag(Config::TIME_RADIO);
    Ok(())
}
