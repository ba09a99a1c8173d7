//! The monitor interface, and the programs that overhear on it.

use anyhow::{Context, Result};
use aya::programs::XdpMode;
use meshpace_common::maps::Config;
use meshpace_core::{IngressHook, Monitor, Settings};
use nix::net::if_::if_nametoindex;

use super::filters;
use crate::{
    datapath::{Datapath, MONITOR, overhear::TC_HEAR},
    netlink::{Hook, Link, Netlink},
    nl80211::{Radio, contention::AccessPoint},
};

/// Makes the monitor, with the program that reads transmit status and drops every frame.
/// Returns its index.
pub async fn attach(
    netlink: &Netlink,
    link: &Link,
    wanted: Monitor,
    radio: &mut Radio,
    datapath: &mut Datapath,
) -> Result<u32> {
    let name = link.monitor_name();
    let index = radio.add_monitor(&name, wanted == Monitor::AllFrames)?;
    let monitor = Link {
        name,
        index,
        ..*link
    };
    filters::attach(netlink, &monitor, datapath, MONITOR, Hook::Ingress).await?;
    netlink.set_up(index).await?;
    datapath.set_flag(Config::TIME_RADIO);
    Ok(index)
}

/// Puts the overhearing estimator ahead of that program. `remembers` says whether the
/// program that records what was sent is attached.
pub async fn overhear(
    netlink: &Netlink,
    link: &Link,
    settings: &Settings,
    datapath: &mut Datapath,
    remembers: Result<()>,
) -> Result<()> {
    remembers?;
    let name = link.monitor_name();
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
    let usual = settings.needs().contention_window;
    datapath.access_point = usual.and_then(|usual| AccessPoint::open(link.index, usual));
    datapath.set_flag(Config::OVERHEAR);
    Ok(())
}
