//! `meshpace trial`: keeps the daemon's trial going, probes the delay, and shows the outcome.

mod prober;
mod text;

use std::{
    cell::RefCell,
    io::{self, IsTerminal},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use meshpace_core::trial::{TrialReport, TrialRequest};
use tokio::signal::unix::{SignalKind, signal};

use self::prober::{Probes, probe};
use super::output::print;
use crate::{
    export::{status_socket, trial_socket},
    netlink::interface_name,
};

/// The daemon ends a trial that is not renewed for three of these.
const RENEWAL_GAP: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct TrialArgs {
    /// The mesh interface [default: the daemon's first]
    #[arg(value_parser = interface_name)]
    iface: Option<String>,
    /// How long it takes, 1 to 240
    #[arg(long, value_name = "N", default_value_t = 5)]
    minutes: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: TrialArgs) -> Result<()> {
    let mut running = status_socket::read()?
        .interfaces
        .into_iter()
        .filter(|each| each.mode != "waiting");
    let interface = (args.iface.or_else(|| Some(running.next()?.name)))
        .context("the daemon runs no interface yet: `meshpace status` says why")?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut request = TrialRequest {
        id: getrandom::u64()
            .map_err(|error| anyhow!("the kernel gave no random bytes: {error}"))?,
        minutes: args.minutes,
        ..TrialRequest::default()
    };
    let mut report = trial_socket::call(&interface, &request).await?;
    eprintln!("Switching meshpace on and off on {interface}. Ctrl-C stops it, and leaves it on.");
    let (targets, probes) = (report.targets.clone(), RefCell::new(Probes::default()));
    let renew = async {
        let mut shown = None;
        while !report.finished && !request.stop {
            show_progress(&report, &mut shown);
            request.stop = tokio::select! {
                () = tokio::time::sleep(RENEWAL_GAP) => false,
                _ = terminate.recv() => true,
                _ = interrupt.recv() => true,
            };
            request.echoes = probes.borrow_mut().take_settled();
            report = trial_socket::call(&interface, &request).await?;
        }
        anyhow::Ok(())
    };
    let outcome = tokio::select! {
        outcome = renew => outcome,
        never = probe(&targets, &probes) => match never {},
    };
    if io::stderr().is_terminal() {
        eprintln!();
    }
    outcome?;
    print(&if args.json {
        serde_json::to_string(&report)? + "\n"
    } else {
        text::render(&interface, &report)
    })?;
    ensure!(
        report.finished,
        "the trial was interrupted, and meshpace is on again"
    );
    Ok(())
}

/// A terminal gets one line that changes. A log gets a line for each switch.
fn show_progress(report: &TrialReport, shown: &mut Option<bool>) {
    if io::stderr().is_terminal() {
        eprint!("\r{}\x1b[K", text::progress(report));
    } else if shown.replace(report.is_off) != Some(report.is_off) {
        eprintln!("{}", text::progress(report));
    }
}
