//! Logs to standard error. The service manager adds the time.

use std::io::Write;

use log::{LevelFilter, Log, Metadata, Record};

struct Stderr;

/// `MESHPACE_LOG` picks the level, from `error` to `debug`.
pub fn install() {
    let level = std::env::var("MESHPACE_LOG")
        .ok()
        .and_then(|level| level.parse().ok());
    log::set_max_level(level.unwrap_or(LevelFilter::Info));
    // Fails only if a logger is already there, which serves as well.
    let _ = log::set_logger(&Stderr);
}

impl Log for Stderr {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        // The netlink crates warn of every attribute that a newer kernel adds.
        metadata.target().starts_with("meshpace") || log::max_level() == LevelFilter::Trace
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            // A closed log must not stop the daemon.
            let _ = writeln!(
                std::io::stderr(),
                "{}: {}",
                record.level().as_str().to_lowercase(),
                record.args()
            );
        }
    }

    fn flush(&self) {}
}
