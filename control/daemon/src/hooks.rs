//! Puts the programs and `fq` on an interface, and takes them off again.

mod filters;
mod monitor;
mod monitor_pause;
mod queue_pause;
pub mod root;

use std::io;

use anyhow::{Context, Result};
use aya::programs::XdpMode;
use meshpace_common::{Nanos, maps::Config};
use meshpace_core::{IngressHook, Monitor, Settings};

use self::{filters::Place, monitor_pause::MonitorPause, queue_pause::QueuePause};
use crate::{
    datapath::{DESTINATION_QUEUES, Datapath, EGRESS, TC_INGRESS, now, overhear::SENT},
    netlink::{Hook, Link, Netlink, Qdisc},
    nl80211::{Counters, Radio, contention, rts},
};

/// What [`attach`] could and could not do.
pub struct Attachment {
    pub ingress: IngressHook,
    pub warnings: Vec<String>,
    /// There is no monitor, and none has been tried.
    pub may_lend_monitor: bool,
    footprint: Footprint,
    /// Set where the monitor serves only to time the node's own queue.
    pause: Option<MonitorPause>,
    /// Set where `fq` stands on a radio that had no qdisc, and serves only limits and lanes.
    queue: Option<QueuePause>,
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
            monitor_is_up: netlink.is_up(&link.monitor_name()).await,
        })
    }
}

impl Attachment {
    /// Whether the interface is still as [`attach`] left it.
    pub async fn is_intact(&self, netlink: &Netlink, link: &Link) -> Result<bool> {
        Ok(Footprint::read(netlink, link).await? == self.footprint)
    }

    /// Makes a monitor that times the node's own queue, for a policy that needs none otherwise.
    /// It stays until the daemon attaches again, and rests while the node is idle.
    pub async fn lend_monitor(
        &mut self,
        netlink: &Netlink,
        link: &Link,
        datapath: &mut Datapath,
    ) -> Result<()> {
        self.may_lend_monitor = false;
        let mut radio = datapath.radio.take().context("the radio is unknown")?;
        let made =
            monitor::attach(netlink, link, Monitor::WhileSending, &mut radio, datapath).await;
        datapath.radio = Some(radio);
        self.pause = Some(MonitorPause::new(made?, now()));
        self.footprint.monitor_is_up = true;
        Ok(())
    }

    /// Starts or stops the monitor.
    pub fn tend_monitor(&mut self, now: Nanos, maps: &Datapath) {
        if let Some(pause) = &mut self.pause {
            pause.tend(&mut self.footprint.monitor_is_up, now, maps);
        }
    }

    /// Whether `fq` should come or go, which [`Self::change_queue`] then does.
    pub fn queue_is_due(&mut self, now: Nanos, maps: &Datapath) -> bool {
        let (queue, root) = (self.queue.as_mut(), &self.footprint.root);
        queue.is_some_and(|queue| queue.look(root, now, maps.delays_until))
    }

    /// After an error the attachment is no longer intact.
    pub async fn change_queue(&mut self, netlink: &Netlink, link: &Link) -> io::Result<()> {
        let root = &mut self.footprint.root;
        match &mut self.queue {
            Some(queue) => queue.change(root, netlink, link.index).await,
            None => Ok(()),
        }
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
    let (needs, mut warnings) = (settings.needs(), Vec::new());
    let was_bare = netlink.root_qdisc(link.index).await? == Qdisc::Default;
    if !settings.observe
        && let Some(reason) = root::ensure_fq(netlink, link, settings.replace_qdisc).await?
    {
        datapath.set_flag(Config::POLICE);
        warnings.push(format!(
            "limits drop the excess instead of pacing it, which costs TCP throughput: {reason}"
        ));
    }
    if needs.destination_queues {
        filters::attach(netlink, link, datapath, DESTINATION_QUEUES, Hook::Egress).await?;
    }
    // It reads the departure times that the pacing program gives, so it must run after that.
    let mut remembers = Ok(());
    if needs.overhearing {
        let attached = filters::attach(netlink, link, datapath, SENT, Hook::Egress);
        remembers = attached.await.map(drop);
    }
    let place = filters::attach(netlink, link, datapath, EGRESS, Hook::Egress).await?;
    if let Place::Filter(priority @ 2..) = place {
        warnings.push(format!(
            "other egress filters run first, and a packet that they accept escapes its limit: give them a priority above {priority}"
        ));
    }
    let mut ingress = IngressHook::Xdp;
    if !attach_xdp(datapath, link, settings.ingress) {
        filters::attach(netlink, link, datapath, TC_INGRESS, Hook::Ingress).await?;
        ingress = IngressHook::Tc;
    }
    match Radio::open(link.index) {
        Err(_) if needs.wire_speed => datapath.wire = Some(link.name.clone()),
        Err(_) => warnings.push(format!(
            "{} is not a Wi-Fi interface, so its queue and link rates are unknown",
            link.name
        )),
        Ok(mut radio) => {
            // A monitor would keep a radio busy that someone has stopped in order to change it.
            if link.up
                && needs.monitor != Monitor::Off
                && let Err(error) =
                    monitor::attach(netlink, link, needs.monitor, &mut radio, datapath).await
            {
                warnings.push(format!("there is no monitor interface ({error:#}), so the radio's queue is sampled, not timed"));
            }
            if link.up
                && needs.overhearing
                && let Err(error) =
                    monitor::overhear(netlink, link, settings, datapath, remembers).await
            {
                warnings.push(format!(
                    "next hops' backlogs are unknown, so nothing is held back for them: {error:#}"
                ));
            }
            let counters = Counters::start(link.index);
            datapath.counters = Some(counters.context("cannot start reading the radio")?);
            datapath.radio = Some(radio);
        }
    }
    let monitor = nix::net::if_::if_nametoindex(link.monitor_name().as_str()).ok();
    let monitor = monitor.filter(|_| needs.monitor == Monitor::WhileSending);
    let footprint = Footprint::read(netlink, link).await?;
    let queue_may_rest = was_bare
        && footprint.root == Qdisc::Ours
        && datapath.radio.is_some()
        && !needs.destination_queues;
    Ok(Attachment {
        queue: queue_may_rest.then(QueuePause::default),
        pause: monitor.map(|index| MonitorPause::new(index, now())),
        may_lend_monitor: needs.monitor == Monitor::Off && datapath.radio.is_some(),
        ingress,
        warnings,
        footprint,
    })
}

/// Removes whatever this or a crashed daemon left on the interface, and nothing else.
/// tcx, XDP and the monitor need no removal: they go with the [`Datapath`].
pub async fn detach(netlink: &Netlink, link: &Link) -> Result<()> {
    contention::restore(link.index);
    rts::restore(link.index);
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
        || contention::is_changed(link.index)
        || rts::is_changed(link.index))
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
