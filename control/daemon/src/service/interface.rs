//! An interface that the daemon is to run, whether or not it exists at present.

use std::{future, time::Duration};

use anyhow::Result;
use meshpace_core::{status::InterfaceStatus, trial::TrialRequest};
use tokio::time::Instant;

use super::{
    checks,
    plan::Job,
    session::{Letter, Session},
};
use crate::{export::trial_socket::Answer, netlink::Netlink};

/// A failed attempt to attach is repeated after this long.
const RETRY_GAP: Duration = Duration::from_secs(3);

pub struct Interface {
    pub name: String,
    job: Job,
    pub session: Option<Session>,
    /// The session cannot take up the job without starting over.
    outdated: bool,
    /// Why there is no session.
    obstacle: Option<String>,
    retry_at: Option<Instant>,
}

impl Interface {
    pub fn new(name: String, job: Job) -> Self {
        Self {
            name,
            job,
            session: None,
            outdated: false,
            obstacle: None,
            retry_at: None,
        }
    }

    /// Takes new settings and keys. [`Self::reconcile`] must follow.
    pub fn assign(&mut self, job: Job) {
        self.outdated |= self.session.as_mut().is_some_and(|s| !s.adopt(&job));
        (self.job, self.retry_at) = (job, None);
    }

    /// When [`Self::reconcile`] is due even if nothing changes.
    pub fn retry_at(&self) -> Option<Instant> {
        self.retry_at.or_else(|| self.session.as_ref()?.refresh_at)
    }

    /// Brings the kernel in line with the job. An error that repeats is returned only once.
    pub async fn reconcile(&mut self, netlink: &Netlink) -> Result<()> {
        // A failed attempt makes netlink events itself.
        if self.retry_at.is_some_and(|at| Instant::now() < at) {
            return Ok(());
        }
        self.retry_at = None;
        let Err(error) = self.converge(netlink).await else {
            return Ok(());
        };
        self.retry_at = Some(Instant::now() + RETRY_GAP);
        if self.is_news(format!("{error:#}")) {
            return Err(error);
        }
        Ok(())
    }

    async fn converge(&mut self, netlink: &Netlink) -> Result<()> {
        let link = netlink.link(&self.name).await?;
        if let Some(session) = &mut self.session {
            if !self.outdated
                && link.as_ref() == Some(&session.link)
                && session.is_intact(netlink).await?
            {
                session.refresh(netlink).await;
                return Ok(());
            }
            log::info!("{} or its settings have changed", self.name);
            self.release(netlink).await?;
        }
        let Some(link) = link else {
            let absence = format!(
                "there is no interface {} yet, so the daemon waits for it: `iw dev` lists them",
                self.name
            );
            if self.is_news(absence.clone()) {
                log::warn!("{absence}");
            }
            return Ok(());
        };
        let (settings, keys) = (&self.job.settings, self.job.keys.clone());
        let session = Session::start(netlink, link, settings, keys).await?;
        self.session.insert(session).refresh(netlink).await;
        self.obstacle = None;
        let status = self.status(&|_| true);
        log::info!(
            "{} {} with policy {}",
            status.mode,
            self.name,
            status.policy
        );
        for warning in status.warnings {
            log::warn!("{}: {warning}", self.name);
        }
        Ok(())
    }

    fn is_news(&mut self, obstacle: String) -> bool {
        self.obstacle.replace(obstacle.clone()) != Some(obstacle)
    }

    /// Puts the interface back as it was found.
    pub async fn release(&mut self, netlink: &Netlink) -> Result<()> {
        self.outdated = false;
        if let Some(session) = self.session.take() {
            session.stop(netlink).await?;
            log::info!("{} is as it was found", self.name);
        }
        Ok(())
    }

    /// Waits for the session's next event, and handles it. It may be cancelled at any time.
    pub async fn turn(&mut self) -> Option<Letter> {
        match &mut self.session {
            Some(session) => session.turn().await,
            None => future::pending().await,
        }
    }

    /// `None` while there is no session.
    pub fn trial(&mut self, request: &TrialRequest) -> Option<Answer> {
        Some(self.session.as_mut()?.trial(request))
    }

    /// `hears` says whether the daemon listens on a device.
    pub fn status(&self, hears: &dyn Fn(u32) -> bool) -> InterfaceStatus {
        let mut status = match &self.session {
            Some(session) => {
                let mut status = session.status();
                status.warnings.extend(session.socket.warnings(hears));
                let found = checks::of_interface(
                    &session.link,
                    &self.job.settings.needs(),
                    status.radio.is_some(),
                );
                checks::add_to(
                    &mut status,
                    found
                        .into_iter()
                        .chain([checks::jit(&session.interpreted)])
                        .chain(session.firewall()),
                );
                status
            }
            None => InterfaceStatus {
                name: self.name.clone(),
                policy: self.job.settings.policy,
                gateway: self.job.settings.fixed_role() == Some(true),
                mode: "waiting".into(),
                warnings: self.obstacle.iter().cloned().collect(),
                ..InterfaceStatus::default()
            },
        };
        status.warnings.extend(self.job.warning.clone());
        status
    }
}
