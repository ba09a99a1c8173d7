//! The root qdisc: `fq` goes in, and what was there comes back.

use std::fs;

use anyhow::{Context, Result};

use crate::{
    netlink::{Link, Netlink, Qdisc, snapshot},
    system::{note, write_note},
};

/// Holds the qdisc that `fq` replaced. It is a file so that it outlives a crash.
const REPLACED_NOTE: &str = "replaced-qdisc";
pub const GET_FQ: &str = "run `modprobe sch_fq`, or install kmod-sched on OpenWrt";

/// Returns why there is no `fq`, if there is none.
pub async fn ensure_fq(netlink: &Netlink, link: &Link, replace: bool) -> Result<Option<String>> {
    if let Qdisc::Foreign(kind) = netlink.root_qdisc(link.index).await? {
        if kind == "fq" {
            return Ok(None);
        }
        match snapshot::take_root(link.index)? {
            Some(saved) if replace => write_note(link.index, REPLACED_NOTE, &saved)?,
            saved => {
                let advice = how_to_make_room(link, saved.is_some());
                return Ok(Some(format!(
                    "someone else put {kind} at the root; {advice}"
                )));
            }
        }
    }
    let refusal = netlink.add_fq(link.index).await.err();
    Ok(refusal.map(|error| format!("the kernel has no fq ({error}); {GET_FQ}")))
}

pub fn how_to_make_room(link: &Link, restorable: bool) -> String {
    if !snapshot::kernel_has_fq(link.index) {
        return "leave it there, as the kernel has no fq to take its place".into();
    }
    let alternative = if restorable {
        "or set `replace_qdisc = true` to have it put back on exit"
    } else {
        "as meshpace could not put it back"
    };
    let name = link.word();
    format!("remove it with `tc qdisc del dev {name} root`, {alternative}")
}

/// Leaves alone a qdisc that someone has put there since.
pub async fn restore(netlink: &Netlink, link: &Link) -> Result<()> {
    let note = note(link.index, REPLACED_NOTE);
    if netlink.root_qdisc(link.index).await? == Qdisc::Ours {
        match fs::read(&note) {
            Ok(saved) => snapshot::restore(&saved).context("the kernel refused its old qdisc")?,
            Err(_) => netlink.delete_fq(link.index).await?,
        }
    }
    // Absent unless a qdisc was replaced.
    let _ = fs::remove_file(note);
    Ok(())
}
