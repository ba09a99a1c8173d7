//! The lab's `sim` engine: hosts, transports, qdiscs and the air model in virtual time.
//!
//! The same scenario and [`RunSpec`] always give the same result.

mod agenda;
mod cake;
mod driver;
mod meshpace;
mod packet;
mod pcap;
pub mod software;
mod tcp;
mod world;

pub use meshpace::{TrialCommand, with_trial as meshpace_with_trial};
pub use packet::{Ecn, Packet, TCP, UDP, tcp_flags};

use meshpace_formats::{RunResult, RunSpec, Scenario};
use std::fmt;
use world::{Spacing, World};

/// The most packets that the sources of one run may offer: some minutes of wall time.
const MAX_OFFERED_PACKETS: f64 = 1e9;

/// Runs a scenario, with meshpace on its nodes unless the policy is a baseline.
pub fn run(scenario: &Scenario, spec: &RunSpec) -> Result<RunResult, Error> {
    run_with(scenario, spec, &meshpace::new)
}

/// meshpace on one node, for software that wraps it.
pub fn meshpace(setup: &software::Setup) -> Result<Box<dyn software::Software>, String> {
    meshpace::new(setup)
}

/// Runs a scenario whose UDP sources are evenly spaced, as behind a shaper.
pub fn run_shaped(scenario: &Scenario, spec: &RunSpec) -> Result<RunResult, Error> {
    simulate(scenario, spec, &meshpace::new, Spacing::Even)
}

/// Runs a scenario with other software in meshpace's place.
pub fn run_with(
    scenario: &Scenario,
    spec: &RunSpec,
    factory: software::Factory,
) -> Result<RunResult, Error> {
    simulate(scenario, spec, factory, Spacing::Random)
}

fn simulate(
    scenario: &Scenario,
    spec: &RunSpec,
    factory: software::Factory,
    spacing: Spacing,
) -> Result<RunResult, Error> {
    let offered = scenario.flows.iter().filter_map(|flow| {
        let bytes = flow.mbps? * 125e3 * (flow.stop_s - flow.start_s);
        Some(bytes.min(flow.bytes.unwrap_or(u64::MAX) as f64) / f64::from(flow.payload))
    });
    let offered: f64 = offered.sum();
    if offered > MAX_OFFERED_PACKETS {
        return Err(Error::new(format!(
            "the flows offer {offered:.1e} packets, and the limit is {MAX_OFFERED_PACKETS:.0e}; lower their mbps or duration_s"
        )));
    }
    World::new(scenario, spec, factory, spacing)?.run()
}

/// Why a run could not start or finish.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

impl Error {
    fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<meshpace_air::Error> for Error {
    fn from(error: meshpace_air::Error) -> Self {
        Self(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
