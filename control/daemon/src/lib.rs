//! The meshpace daemon and its command line. `docs/contributors/architecture.md` shows the
//! floors that the modules form.

mod commands;
mod config;
mod control_socket;
pub mod datapath;
mod export;
mod hooks;
mod netlink;
mod nl80211;
mod service;
mod system;

pub use commands::{command, main};
pub use config::Config;
pub use datapath::{overhear, wgpd};
pub use export::render_metrics;
