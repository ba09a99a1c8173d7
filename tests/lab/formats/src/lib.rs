//! What the lab reads and writes: scenarios, policies and results.
//!
//! Both engines take their addresses, routes, daemon configuration and recording from here, so
//! that their figures mean the same.

mod address;
mod air;
mod daemon_config;
mod driver;
mod felt;
mod firmware;
mod network;
mod parse;
pub mod pcap;
mod policy;
mod radio_record;
mod record;
mod result;
mod routes;
mod scenario;
mod target;

pub use address::{Addresses, mac_text};
pub use air::{AirChange, WIRE_QUEUE};
pub use driver::Driver;
pub use felt::{Felt, STARVED_MBPS};
pub use firmware::Firmware;
pub use network::{Network, Routing, Tag, Wifi};
pub use parse::{ParseError, read_text};
pub use policy::{Engine, Policy, RunSpec};
pub use radio_record::RadioRecord;
pub use record::{DelayHistogram, FlowRecorder, NodeRecorder};
pub use result::{Delay, FlowResult, NodeResult, RunResult, geometric_mean};
pub use routes::Routes;
pub use scenario::*;
pub use target::{Figure, Target, Window};

/// Nanoseconds in a second. Both engines count time in nanoseconds from the start of the run.
pub const SECOND: u64 = 1_000_000_000;

/// Converts a time in a scenario to nanoseconds.
pub fn nanos(seconds: f64) -> u64 {
    (seconds * 1e9).round() as u64
}
