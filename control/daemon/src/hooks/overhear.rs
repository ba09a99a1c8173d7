//! Attaches the overhearing estimator, under the policies that use it.

use anyhow::{Context, Result};
use aya::programs::XdpMode;
use meshpace_common::maps::Config;
use meshpace_core::{IngressHook, Policy, Settings};
use nix::net::if_::if_nametoindex;

use super::{filters, monitor_name};
use crate::{
    contention::AccessPoint,
    datapath::Datapath,
    netlink::{Hook, Link, Netlink},
    overhear::{SENT, TC_HEAR},
};

/// Call it before attaching the pacing program, whose departure times this one reads.
pub async fn attach_sent(
    netlink: &Netlink,
    link: &Link,
    settings: &Settings,
    datapath: &mut Datapath,
) -> Result<()> {
    if settings.overhears() {
        filters::attach(netlink, link, datapath, SENT, Hook::Egress).await?;
    }
    Ok(())
}

/// Call it once the monitor has its program for transmit status, which drops every frame.
/// `sent` is the outcome of [`attach_sent`].
pub async fn attach_hear(
    netlink: &Netlink,
    link: &Link,
    settings: &Settings,
    datapath: &mut Datapath,
    sent: Result<()>,
) -> Result<()> {
    if !settings.overhears() || !link.up {
        return Ok(());
    }
    sent?;
    let name = monitor_name(link);
    let index = if_nametoindex(name.as_str()).context("there is no monitor interface")?;
    let monitor = Link {
        name,
        index,
        ..*link
    };
    let xdp = settings.ingress != IngressHook::Tc
        && datapath
            .xdp_hear()
            .and_then(|program| Ok(program.attach_to_if_index(monitor.index, XdpMode::default())?))
            .inspect_err(|error| log::info!("overhearing on TC, as XDP will not attach: {error:#}"))
            .is_ok();
    if !xdp {
        filters::attach(netlink, &monitor, datapath, TC_HEAR, Hook::Ingress).await?;
    }
    if settings.policy == Policy::EzFlow && !settings.observe {
        datapath.overhearing.access_point = AccessPoint::open(link.index, &settings.ezflow);
    }
    datapath.set_flag(Config::OVERHEAR);
    Ok(())
}
