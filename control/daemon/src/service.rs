//! The daemon's event loop.

pub mod checks;
pub mod firewall;
mod interface;
mod lookout;
pub mod plan;
mod session;
mod siblings;

use std::{fs, future, os::unix::ffi::OsStrExt, path, time::Duration};

use anyhow::{Context, Result};
use futures_util::future::select_all;
use meshpace_core::status::Status;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    time::{Instant, sleep_until},
};

use self::{
    interface::Interface,
    plan::{Plan, RunArgs},
};
use crate::{
    export::{Server, StatusSource, status_socket::StatusSocket, trial_socket::TrialSocket},
    netlink::{Changes, Netlink},
    system::config_note,
};

/// Changes to routes come in bursts. They are read once, this long after the first.
const SETTLE: Duration = Duration::from_millis(200);

struct Daemon {
    netlink: Netlink,
    interfaces: Vec<Interface>,
    metrics: Server,
    /// Why the files on disk are not what runs.
    refused_reload: Option<String>,
}

pub async fn run(args: &RunArgs) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let plan = args.plan()?;
    let changes = Changes::open().context("cannot watch the routing table")?;
    let (source, mut requests) = mpsc::channel(4);
    let _status_socket = StatusSocket::serve(StatusSource(source.clone()))?;
    let (trials, mut trial_calls) = mpsc::channel(1);
    let _trial_socket = TrialSocket::serve(trials)?;
    // Only `meshpace report` misses it.
    let _ = match args
        .config
        .as_ref()
        .and_then(|file| path::absolute(file).ok())
    {
        Some(file) => fs::write(config_note(), file.as_os_str().as_bytes()),
        None => fs::remove_file(config_note()),
    };
    let mut daemon = Daemon {
        netlink: Netlink::connect()?,
        interfaces: Vec::new(),
        metrics: Server::new(StatusSource(source)),
        refused_reload: None,
    };
    if let Err(error) = daemon.start(plan).await {
        // The first error is the one to mend.
        let _ = daemon.stop().await;
        return Err(error);
    }

    let mut changed_at = None;
    loop {
        let retries = daemon.interfaces.iter().filter_map(Interface::retry_at);
        let look_at = retries.chain(changed_at.map(|at| at + SETTLE)).min();
        tokio::select! {
            () = turn(&mut daemon.interfaces) => {}
            // The client may have gone.
            Some(reply) = requests.recv() => drop(reply.send(daemon.status())),
            Some((name, request, reply)) = trial_calls.recv() => {
                let interface = daemon.interfaces.iter_mut().find(|each| each.name == name);
                let answer = interface.and_then(|interface| interface.trial(&request));
                drop(reply.send(answer.unwrap_or_else(|| Err(format!("the daemon is not running {name}")))));
            }
            () = changes.next(), if changed_at.is_none() => changed_at = Some(Instant::now()),
            () = wait_until(look_at) => {
                changed_at = None;
                daemon.reconcile().await;
            }
            _ = hangup.recv() => daemon.reload(args).await,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    let _ = fs::remove_file(config_note());
    daemon.stop().await
}

async fn wait_until(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => future::pending().await,
    }
}

/// Gives one interface a turn. They rotate, so that a flood on one cannot starve another.
async fn turn(interfaces: &mut [Interface]) {
    interfaces.rotate_left(1);
    let letter = select_all(interfaces.iter_mut().map(|each| Box::pin(each.turn())))
        .await
        .0;
    if let Some(letter) = letter {
        siblings::deliver(interfaces, &letter);
    }
}

impl Daemon {
    /// An interface that is missing is waited for. One that cannot be run is an error.
    async fn start(&mut self, plan: Plan) -> Result<()> {
        self.adopt(plan).await?;
        for interface in &mut self.interfaces {
            interface.reconcile(&self.netlink).await?;
        }
        Ok(())
    }

    async fn reconcile(&mut self) {
        siblings::share_routers(&mut self.interfaces);
        for interface in &mut self.interfaces {
            if let Err(error) = interface.reconcile(&self.netlink).await {
                log::error!("{error:#}");
            }
        }
    }

    async fn reload(&mut self, args: &RunArgs) {
        let adopted = async { self.adopt(args.plan()?).await }.await;
        self.refused_reload = adopted.err().map(|error| {
            format!("the reload was refused, so the settings from before it still run: {error:#}")
        });
        match &self.refused_reload {
            Some(refusal) => log::error!("{refusal}"),
            None => log::info!("reloaded"),
        }
        self.reconcile().await;
    }

    /// On an error nothing has changed.
    async fn adopt(&mut self, mut plan: Plan) -> Result<()> {
        self.metrics.listen(plan.metrics).await?;
        if let Some(refusal) = &self.metrics.refusal {
            log::warn!("{}", checks::metrics(Some(refusal)));
        }
        for mut interface in std::mem::take(&mut self.interfaces) {
            if let Some(job) = plan.interfaces.remove(&interface.name) {
                interface.assign(job);
                self.interfaces.push(interface);
            } else if let Err(error) = interface.release(&self.netlink).await {
                log::error!("{error:#}");
            }
        }
        let new = plan.interfaces.into_iter();
        self.interfaces
            .extend(new.map(|(name, job)| Interface::new(name, job)));
        Ok(())
    }

    fn status(&self) -> Status {
        let hears = |device| siblings::hears(&self.interfaces, device);
        let mut interfaces: Vec<_> = self
            .interfaces
            .iter()
            .map(|each| each.status(&hears))
            .collect();
        interfaces.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        for interface in &mut interfaces {
            checks::add_to(
                interface,
                [checks::metrics(self.metrics.refusal.as_deref())],
            );
            interface.warnings.extend(self.refused_reload.clone());
        }
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            interfaces,
        }
    }

    /// Restores every interface, even if one fails.
    async fn stop(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for interface in &mut self.interfaces {
            outcome = outcome.and(interface.release(&self.netlink).await);
        }
        outcome
    }
}
