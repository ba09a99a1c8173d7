//! Runs one scenario inside the lab's VM.

mod clock;
mod daemon;
mod deployed;
mod firmware;
mod load;
mod namespace;
mod netlink;
mod network;
mod qdisc;
mod radio;
mod run;
mod system;
mod traffic;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use meshpace_guest::{JOB_PATH, OUT_DIR, OUTCOME_FILE, Outcome};

fn main() -> Result<()> {
    let job = fs::read(JOB_PATH).context("this runs only inside the VM; use `cargo xtask lab`")?;
    let job = serde_json::from_slice(&job)?;
    finish(run::run(Box::leak(job)))
}

/// Hands the outcome to the host. Any thread may end the run.
fn finish(outcome: Result<Outcome>) -> ! {
    let outcome = outcome.map_err(|error| format!("{error:#}"));
    let json = serde_json::to_vec(&outcome).expect("an outcome is plain data");
    fs::write(Path::new(OUT_DIR).join(OUTCOME_FILE), json).expect("the guest has room");
    std::process::exit(0)
}

/// Starts a thread whose failure fails the run.
fn spawn(name: String, work: impl FnOnce() -> Result<()> + Send + 'static) {
    std::thread::spawn(move || {
        let work = std::panic::AssertUnwindSafe(work);
        let outcome = std::panic::catch_unwind(work);
        let outcome = outcome.unwrap_or_else(|_| Err(anyhow::anyhow!("panicked")));
        if let Err(error) = outcome {
            finish(Err(error.context(name)));
        }
    });
}
