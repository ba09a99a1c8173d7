//! One interface under control, from attaching to detaching.

use std::{net::IpAddr, time::Duration};

use anyhow::{Result, anyhow};
use aya_log::EbpfLogger;
use meshpace_core::{
    Agent, Claim, Identity, IngressHook, Keys, MAX_MESSAGE_BYTES, Settings, View,
    status::InterfaceStatus,
    trial::{TrialReport, TrialRequest},
};
use tokio::time::Instant;

use super::{checks::Check, firewall, lookout::Lookout, plan::Job};
use crate::{
    control_socket::{Arrival, ControlSocket},
    datapath::{Datapath, now},
    hooks::{self, Attachment},
    netlink::{BATMAN_POLL, Link, Netlink},
};

/// Changes to routes come in bursts. They are taken up together, this long after the first.
const SETTLE: Duration = Duration::from_millis(200);
/// Under steady churn, taking them up gets one part in this many of the processor.
const CHURN_PARTS: u32 = 50;
const LONGEST_REST: Duration = Duration::from_secs(5);
/// A slow router takes long to read a city's tables.
const LONGEST_POLL: Duration = Duration::from_secs(20);

/// A message that came by a device which several radios may lie under, such as `bat0`'s bridge.
pub struct Letter {
    pub device: u32,
    pub from: IpAddr,
    pub bytes: Vec<u8>,
}

pub struct Session {
    pub link: Link,
    /// Its programs that the JIT compiler has not taken.
    pub interpreted: Vec<String>,
    pub socket: ControlSocket,
    pub lookout: Lookout,
    buffer: Vec<u8>,
    datapath: Datapath,
    datapath_log: Option<EbpfLogger<&'static dyn log::Log>>,
    attachment: Attachment,
    agent: Agent,
    view: View,
    /// Changes to routes and neighbours wait until then.
    rested_at: Instant,
    /// When [`Self::refresh`] is due though no link or address changes.
    pub refresh_at: Option<Instant>,
}

impl Session {
    /// On an error the interface is left as it was found.
    pub async fn start(
        netlink: &Netlink,
        link: Link,
        settings: &Settings,
        keys: Option<Keys>,
    ) -> Result<Self> {
        let socket = ControlSocket::bind(&link)?;
        let lookout = Lookout::open(link.index, settings.coordinator)?;
        let mut datapath = Datapath::load_for(settings.needs().overhearing)?;
        let datapath_log = EbpfLogger::init(&mut datapath.ebpf).ok();
        let random = || {
            getrandom::u64().map_err(|error| anyhow!("the kernel gave no random bytes: {error}"))
        };
        let identity = Identity {
            mac: link.mac,
            keys,
            session: random()?,
            seed: random()?,
        };
        let agent = Agent::new(identity, settings.clone(), &mut datapath);
        let attachment = match hooks::attach(netlink, &link, settings, &mut datapath).await {
            Ok(attachment) => attachment,
            Err(error) => {
                // The first error is the one to mend, and is likely the cause of a second.
                let _ = hooks::detach(netlink, &link).await;
                return Err(error);
            }
        };
        let buffer = vec![0; MAX_MESSAGE_BYTES + 1];
        Ok(Self {
            link,
            interpreted: datapath.interpreted(),
            socket,
            buffer,
            datapath,
            datapath_log,
            attachment,
            agent,
            lookout,
            view: View::default(),
            rested_at: Instant::now(),
            refresh_at: None,
        })
    }

    pub async fn stop(self, netlink: &Netlink) -> Result<()> {
        // The programs go first, so that none gives departure times that nothing honours.
        drop(self.datapath);
        hooks::detach(netlink, &self.link).await
    }

    /// Takes up new settings and keys, if it can without starting over.
    pub fn adopt(&mut self, job: &Job) -> bool {
        self.agent.adopt(&job.settings, job.keys.as_ref())
    }

    /// False once another program has taken away a qdisc, a filter or the monitor.
    pub async fn is_intact(&self, netlink: &Netlink) -> Result<bool> {
        self.attachment.is_intact(netlink, &self.link).await
    }

    /// Gives the agent the addresses, routes and neighbours as they are, and the radio the qdisc that it needs.
    pub async fn refresh(&mut self, netlink: &Netlink) {
        let began = Instant::now();
        let is_first = self.view == View::default();
        self.lookout.bearings = self.agent.bearings();
        let looked = self.lookout.look(netlink, &mut self.socket).await;
        let must_poll = self.lookout.must_poll() || looked.is_err();
        match looked {
            Ok(view) if view == self.view => {}
            Ok(view) => {
                self.agent.set_view(now(), view.clone(), &mut self.datapath);
                self.view = view;
            }
            Err(error) => {
                log::warn!("cannot read the routing table, so the last one stays: {error:#}");
            }
        }
        if self.lacks_monitor() {
            let lent = (self.attachment).lend_monitor(netlink, &self.link, &mut self.datapath);
            if let Err(error) = lent.await {
                self.attachment.warnings.push(format!(
                    "the gateway runs the first release, which may set no limits without a monitor interface here ({error:#}): upgrade the gateway"
                ));
            }
        }
        // The first look reads everything, and says little of what the next will take.
        let rest = began.elapsed() * if is_first { 0 } else { CHURN_PARTS };
        self.rested_at = began + rest.min(LONGEST_REST);
        self.refresh_at = must_poll.then(|| began + rest.clamp(BATMAN_POLL, LONGEST_POLL));
        if let Err(error) = self.attachment.change_queue(netlink, &self.link).await {
            log::warn!("cannot remove or restore fq, so the daemon attaches again: {error}");
            self.refresh_at = Some(began);
        }
    }

    /// Waits for a message, a change of routes or the next timer, and handles it. It may be cancelled at any time.
    /// Returns a message that may be for another radio.
    pub async fn turn(&mut self) -> Option<Letter> {
        let wait = Duration::from_nanos(self.agent.next_wake().saturating_sub(now()));
        let mut letter = None;
        tokio::select! {
            received = tokio::time::timeout(wait, self.socket.receive(&mut self.buffer)) => {
                if let Ok(Ok(Some(Arrival { length, from, device }))) = received
                    && !self.is_own(from)
                {
                    let bytes = &self.buffer[..length];
                    if device == self.link.index {
                        self.agent.on_datagram(now(), from, bytes, &mut self.datapath);
                    } else {
                        letter = Some(Letter { device, from, bytes: bytes.to_vec() });
                    }
                }
            }
            () = self.lookout.mirror.follow() => {
                if self.lookout.mirror.has_news() {
                    self.refresh_soon();
                }
            }
        }
        // Also after a message, so that a flood of them cannot starve the timers.
        if self.agent.next_wake() <= now() {
            self.agent.on_timer(now(), &mut self.datapath);
            self.attachment.tend_monitor(now(), &self.datapath);
            if let Some(log) = &mut self.datapath_log {
                log.flush();
            }
            if self.socket.knocks.is_due() && self.agent.takes_messages() {
                self.socket.knocks.knock();
                // The way to a gateway that has newly announced itself may need a socket.
                if self.agent.bearings().other_gateways != self.lookout.bearings.other_gateways {
                    self.refresh_soon();
                }
            }
        }
        self.transmit();
        letter
    }

    /// `None` if it takes no messages, and so needs no port.
    pub fn firewall(&self) -> Option<Check> {
        let closed = self.socket.knocks.closed();
        self.agent
            .takes_messages()
            .then(|| firewall::check(&closed))
    }

    /// `None` if it cannot be for this radio.
    pub fn claim(&self, letter: &Letter) -> Option<Claim> {
        let is_near = self.socket.covers(letter.device);
        is_near.then(|| self.agent.claim(&letter.bytes))?
    }

    pub fn take(&mut self, letter: &Letter) {
        self.agent
            .on_datagram(now(), letter.from, &letter.bytes, &mut self.datapath);
        self.transmit();
    }

    fn refresh_soon(&mut self) {
        let due = self.rested_at.max(Instant::now() + SETTLE);
        self.refresh_at = Some(self.refresh_at.map_or(due, |at| at.min(due)));
    }

    /// Sends what the agent has to say, and asks for the qdisc that its limits need.
    fn transmit(&mut self) {
        while let Some(datagram) = self.agent.poll_transmit() {
            self.socket.send(&datagram);
        }
        if self.attachment.queue_is_due(now(), &self.datapath) || self.lacks_monitor() {
            self.refresh_at = Some(Instant::now());
        }
    }

    fn lacks_monitor(&self) -> bool {
        self.attachment.may_lend_monitor && self.agent.wants_radio_timed()
    }

    pub fn trial(&mut self, request: &TrialRequest) -> Result<TrialReport, String> {
        let answer = self.agent.trial(now(), request, &mut self.datapath);
        self.transmit();
        answer
    }

    /// IPv4 broadcasts come back to their sender.
    fn is_own(&self, from: IpAddr) -> bool {
        self.view.addresses.contains(&from)
    }

    pub fn status(&self) -> InterfaceStatus {
        let mut status = self.agent.status(now(), &self.datapath);
        status.name.clone_from(&self.link.name);
        status.ingress = if self.attachment.ingress == IngressHook::Xdp {
            "xdp"
        } else {
            "tc"
        }
        .into();
        status
            .warnings
            .extend(self.attachment.warnings.iter().cloned());
        status
    }
}
