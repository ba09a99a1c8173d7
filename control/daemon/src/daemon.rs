//! The daemon's event loop.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use meshpace_core::{Keys, Settings, status::Status};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until},
};

use crate::{
    metrics,
    netlink::{Netlink, Watch},
    session::Session,
    status_socket::StatusSocket,
};

/// Changes to routes come in bursts. They are read once, this long after the first.
const SETTLE: Duration = Duration::from_millis(200);

/// Lets the status and metrics servers ask the loop for a snapshot.
#[derive(Clone)]
pub struct StatusSource(mpsc::Sender<oneshot::Sender<Status>>);

impl StatusSource {
    /// `None` while the daemon shuts down.
    pub async fn get(&self) -> Option<Status> {
        let (reply, answer) = oneshot::channel();
        self.0.send(reply).await.ok()?;
        answer.await.ok()
    }
}

pub async fn run(
    interface: &str,
    settings: Settings,
    keys: Option<Keys>,
    metrics: Option<SocketAddr>,
) -> Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let netlink = Netlink::connect()?;
    let watch = Watch::open().context("cannot watch the routing table")?;
    let link = netlink
        .link(interface)
        .await?
        .with_context(|| format!("there is no interface {interface:?}: `iw dev` lists them"))?;

    let (source, mut requests) = mpsc::channel(4);
    let _status_socket = StatusSocket::serve(StatusSource(source.clone()))?;
    metrics::serve(metrics, StatusSource(source)).await?;
    let mut session = Session::start(&netlink, link, &settings, keys).await?;
    session.refresh(&netlink).await;
    let status = session.status();
    log::info!("{} {interface} with policy {}", status.mode, status.policy);
    status
        .warnings
        .iter()
        .for_each(|warning| log::warn!("{warning}"));

    let mut refresh_at = None;
    loop {
        tokio::select! {
            () = session.turn() => {}
            Some(reply) = requests.recv() => {
                // The client may have gone.
                let _ = reply.send(Status { version: env!("CARGO_PKG_VERSION").into(), interfaces: vec![session.status()] });
            }
            () = watch.changed(), if refresh_at.is_none() => refresh_at = Some(Instant::now() + SETTLE),
            () = sleep_until(refresh_at.unwrap_or_else(Instant::now)), if refresh_at.is_some() => {
                refresh_at = None;
                session.refresh(&netlink).await;
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    session.stop(&netlink).await?;
    log::info!("{interface} is as it was found");
    Ok(())
}
