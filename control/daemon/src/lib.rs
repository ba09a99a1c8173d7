//! The meshpace daemon and its command line.

mod chores;
mod cli;
mod config;
mod contention;
mod control_socket;
mod daemon;
pub mod datapath;
mod doctor;
mod hooks;
mod interface;
mod links;
mod logger;
mod metrics;
mod netlink;
pub mod overhear;
mod plan;
mod radio;
mod render;
mod session;
mod status_socket;
mod top;
pub mod wgpd;

pub use cli::{command, main};
pub use config::Config;

/// Quotes a name for a command that an operator may paste into a shell.
fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    if text.chars().all(is_plain) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
