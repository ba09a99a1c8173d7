//! Puts the programs and `fq` on an interface, and takes them off again.

mod duty;
mod filters;
mod overhear;
pub mod root;

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use aya::programs::XdpMode;
use meshpace_common::maps::Config;
use meshpace_core::{IngressHook, Policy, Settings};

use self::filters::Place;
use crate::{
    datapath::{self, Datapath},
    netlink::{Hook, Link, Netlink, Qdisc},
    radio::Radio,
    status_socket::run_dir,
};

const MONITOR_PREFIX: &str = "mpmon";

/// What [`attach`] could and could not do.
pub struct Attachment {
    pub ingress: IngressHook,
    pub warnings: Vec<String>,
    footprint: Footprint,
    /// Set where the monitor serves only to time the node's own queue.
    duty: Option<duty::Duty>,
}

/// The parts of an attachment that other programs can take away.
#[derive(PartialEq, Eq)]
struct Footprint {
    root: Qdisc,
    filters: usize,
    monitor_is_up: bool,
}

impl Footprint {
    async fn read(netlink: &Netlink, link: &Link) -> Result<Self> {
        Ok(Self {
            root: netlink.root_qdisc(link.index).await?,
            filters: filters::find(netlink, link).await?.len(),
            monitor_is_up: netlink.is_up(&monitor_name(link)).await,
        })
    }
}

impl Attachment {
    /// Whether the interface is still as [`attach`] left it.
    pub async fn is_intact(&self, netlink: &Netlink, link: &Link) -> Result<bool> {
        Ok(Footprint::read(netlink, link).await? == self.footprint)
    }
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
        && let Some(reason) = root::ensure_fq(netlink, link, settings.replace_qdisc).await?
    {
        datapath.set_flag(Config::POLICE);
        warnings.push(format!(
            "limits drop the excess instead of pacing it, which costs TCP throughput: {reason}"
        ));
    }
    if settings.policy == Policy::Wgpd {
        filters::attach(netlink, link, datapath, crate::wgpd::WGPD, Hook::Egress).await?;
    }
    let remembers = overhear::attach_sent(netlink, link, settings, datapath).await;
    let place = filters::attach(netlink, link, datapath, datapath::EGRESS, Hook::Egress).await?;
    if let Place::Filter(priority @ 2..) = place {
        warnings.push(format!(
            "other egress filters run first, and a packet that they accept escapes its limit: give them a priority above {priority}"
        ));
    }
    let mut ingress = IngressHook::Xdp;
    if !attach_xdp(datapath, link, settings.ingress) {
        filters::attach(netlink, link, datapath, datapath::TC_INGRESS, Hook::Ingress).await?;
        ingress = IngressHook::Tc;
    }
    match Radio::open(link.index) {
        Err(_) if settings.policy == Policy::Mred => datapath.links.wire = Some(link.name.clone()),
        Err(_) => warnings.push(format!(
            "{} is not a Wi-Fi interface, so its queue and link rates are unknown",
            link.name
        )),
        Ok(mut radio) => {
            // A monitor would keep a radio busy that someone has stopped in order to change it.
            if link.up
                && (!settings.observe || settings.overhears())
                && let Err(error) =
                    attach_monitor(netlink, link, settings, &mut radio, datapath).await
            {
                warnings.push(format!("there is no monitor interface ({error:#}), so the radio's queue is sampled, not timed"));
            }
            if let Err(error) =
                overhear::attach_hear(netlink, link, settings, datapath, remembers).await
            {
                warnings.push(format!(
                    "next hops' backlogs are unknown, so nothing is held back for them: {error:#}"
                ));
            }
            datapath.radio = Some(radio);
        }
    }
    let monitor = nix::net::if_::if_nametoindex(monitor_name(link).as_str()).ok();
    let may_rest = matches!(settings.policy, Policy::Auto | Policy::Ee) && !settings.overhears();
    let monitor = monitor.filter(|_| may_rest);
    Ok(Attachment {
        duty: monitor.map(|index| duty::Duty::new(index, datapath::now())),
        ingress,
        warnings,
        footprint: Footprint::read(netlink, link).await?,
    })
}

/// Removes whatever this or a crashed daemon left on the interface, and nothing else.
/// tcx, XDP and the monitor need no removal: they go with the [`Datapath`].
pub async fn detach(netlink: &Netlink, link: &Link) -> Result<()> {
    crate::contention::restore(link.index);
    let filters = filters::remove(netlink, link).await;
    let restored = filters.and(root::restore(netlink, link).await);
    restored.with_context(|| format!("cannot restore {}", link.name))
}

/// Whether [`detach`] would find anything to remove.
pub async fn has_leftovers(netlink: &Netlink, link: &Link) -> Result<bool> {
    let Footprint { root, filters, .. } = Footprint::read(netlink, link).await?;
    Ok(root == Qdisc::Ours
        || filters > 0
        || filters::made_clsact(link)
        || crate::contention::is_changed(link.index))
}

/// A file that records a change to the interface, for whoever has to undo it.
fn note(link: &Link, name: &str) -> PathBuf {
    run_dir().join(format!("{name}-{}", link.index))
}

fn write_note(link: &Link, name: &str, contents: &[u8]) -> Result<()> {
    fs::create_dir_all(run_dir())
        .and_then(|()| fs::write(note(link, name), contents))
        .with_context(|| format!("cannot write in {}", run_dir().display()))
}

fn attach_xdp(datapath: &mut Datapath, link: &Link, wanted: IngressHook) -> bool {
    let (mode, level) = match wanted {
        IngressHook::Auto => (XdpMode::Driver, log::Level::Debug),
        IngressHook::Xdp => (XdpMode::default(), log::Level::Info),
        IngressHook::Tc => return false,
    };
    let attached = datapath
        .xdp()
        .and_then(|program| Ok(program.attach_to_if_index(link.index, mode)?));
    attached
        .inspect_err(|error| log::log!(level, "counting on TC, as XDP will not attach: {error:#}"))
        .is_ok()
}

pub fn monitor_name(link: &Link) -> String {
    format!("{MONITOR_PREFIX}{}", link.index)
}

async fn attach_monitor(
    netlink: &Netlink,
    link: &Link,
    settings: &Settings,
    radio: &mut Radio,
    datapath: &mut Datapath,
) -> Result<()> {
    let name = monitor_name(link);
    let index = radio.add_monitor(
        &name,
        settings.overhears() || settings.policy == Policy::Capest,
    )?;
    let monitor = Link {
        name,
        index,
        ..*link
    };
    filters::attach(
        netlink,
        &monitor,
        datapath,
        datapath::MONITOR,
        Hook::Ingress,
    )
    .await?;
    netlink.set_up(index).await?;
    datapath.set_flag(Config::TIME_RADIO);
    Ok(())
}
