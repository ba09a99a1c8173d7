//! TC programs: on tcx where the kernel has it (6.6), else as filters under `clsact`.

use std::{fs, mem};

use anyhow::{Context, Result, bail};
use aya::programs::{
    LinkOrder, TcAttachType,
    tc::{NlOptions, TcAttachOptions},
};

use crate::{
    datapath::Datapath,
    netlink::{Filter, Hook, Link, Netlink},
    system::{note, write_note},
};

/// "mp": tells our filters from others, also after a crash.
const HANDLE: u32 = 0x6d70;
/// Each further program on a hook takes the next handle.
const HANDLES: std::ops::Range<u32> = HANDLE..HANDLE + 4;
/// Says that the interface had no `clsact` qdisc before.
const CLSACT_NOTE: &str = "made-clsact";

/// Where a program went.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// Ahead of every filter, and gone when the daemon is.
    Tcx,
    /// A filter with this priority.
    Filter(u16),
}

/// Attaches as early in line as it can, because a filter that accepts a packet hides it from
/// those after it. Ours hide nothing. Of our own, the last attached runs first.
pub async fn attach(
    netlink: &Netlink,
    link: &Link,
    datapath: &mut Datapath,
    program: &str,
    hook: Hook,
) -> Result<Place> {
    let program = datapath.classifier(program)?;
    let side = match hook {
        Hook::Ingress => TcAttachType::Ingress,
        Hook::Egress => TcAttachType::Egress,
    };
    let first = TcAttachOptions::TcxOrder(LinkOrder::first());
    if program.attach_with_options(&link.name, side, first).is_ok() {
        return Ok(Place::Tcx);
    }
    ensure_clsact(netlink, link).await?;
    let others = netlink.filters(link.index, hook).await?;
    // A priority holds filters of one kind and one protocol.
    let clashes = |priority| {
        others
            .iter()
            .any(|f| f.priority == priority && !f.is_like_ours())
    };
    let priority = (1..=u16::MAX).find(|priority| !clashes(*priority));
    let priority = priority.context("every filter priority is taken")?;
    let handle = HANDLES
        .clone()
        .find(|handle| others.iter().all(|f| f.handle != *handle));
    let options = TcAttachOptions::Netlink(NlOptions {
        priority,
        handle: handle
            .context("meshpace's filter handles are taken")?
            .into(),
        classid: None,
    });
    let id = program.attach_with_options(&link.name, side, options).with_context(|| {
        format!("cannot add a filter to {}: run `modprobe cls_bpf`, or install kmod-sched-bpf on OpenWrt", link.name)
    })?;
    // `remove` takes it off by its handle, as it must after a crash too.
    mem::forget(program.take_link(id)?);
    Ok(Place::Filter(priority))
}

async fn ensure_clsact(netlink: &Netlink, link: &Link) -> Result<()> {
    match netlink.hook_qdisc(link.index).await?.as_deref() {
        Some("clsact") => Ok(()),
        Some(kind) => bail!(
            "{} has an `{kind}` qdisc, which before Linux 6.6 leaves no room for egress filters: move its filters to clsact, or run `tc qdisc del dev {} ingress`",
            link.name,
            link.word()
        ),
        None => {
            // A monitor takes its qdisc with it.
            if !link.is_monitor() {
                write_note(link.index, CLSACT_NOTE, &[])?;
            }
            netlink.add_clsact(link.index).await.context("cannot add a clsact qdisc: run `modprobe sch_ingress`, or install kmod-sched-core on OpenWrt")
        }
    }
}

/// Our filters on the interface.
pub async fn find(netlink: &Netlink, link: &Link) -> Result<Vec<Filter>> {
    let mut found = all(netlink, link).await?;
    found.retain(|filter| filter.is_like_ours() && HANDLES.contains(&filter.handle));
    Ok(found)
}

async fn all(netlink: &Netlink, link: &Link) -> Result<Vec<Filter>> {
    let mut filters = Vec::new();
    if netlink.hook_qdisc(link.index).await?.as_deref() == Some("clsact") {
        for hook in Hook::ALL {
            filters.extend(netlink.filters(link.index, hook).await?);
        }
    }
    Ok(filters)
}

pub fn made_clsact(link: &Link) -> bool {
    note(link.index, CLSACT_NOTE).exists()
}

/// Removes our filters, and `clsact` if we made it and nobody else has come to use it.
pub async fn remove(netlink: &Netlink, link: &Link) -> Result<()> {
    for filter in find(netlink, link).await? {
        netlink.delete_filter(link.index, &filter).await?;
    }
    if made_clsact(link) {
        if netlink.hook_qdisc(link.index).await?.as_deref() == Some("clsact")
            && all(netlink, link).await?.is_empty()
        {
            netlink.delete_clsact(link.index).await?;
        }
        fs::remove_file(note(link.index, CLSACT_NOTE))?;
    }
    Ok(())
}
