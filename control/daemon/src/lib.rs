//! The meshpace daemon and its command line.

mod cli;
mod config;
mod control_socket;
mod daemon;
pub mod datapath;
mod hooks;
mod logger;
mod metrics;
mod netlink;
mod radio;
mod render;
mod session;
mod status_socket;

pub use cli::main;
