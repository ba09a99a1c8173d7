//! Control across many hops with no messages: a node hears how much of its traffic
//! waits at the next one, and slows down before that queue overflows.
//!
//! The [`watcher`] reads the datapath's estimator. [`HopByHop`] and [`EzFlow`] are
//! two ways to act on it.

mod ezflow;
mod gauge;
mod hearsay;
mod hop_by_hop;
mod listener;
mod memory;
mod sample;
mod settings;
mod status;
mod watch;
mod watcher;

use meshpace_common::overhear::{MonitorTotals, Track};

pub(crate) use self::{
    ezflow::EzFlow, hop_by_hop::HopByHop, listener::Listener, memory::OverhearMemory,
};
pub use self::{
    settings::{EzFlowSettings, HopSettings},
    status::{Hearing, SuccessorStatus},
};

/// The estimator's maps, and the radio's contention window.
pub trait HopPlatform {
    /// One flow's counters at one successor.
    fn track_state(&self, index: u32) -> Track;
    /// What the monitor has heard.
    fn monitor_state(&self) -> MonitorTotals;
    /// Sets the smallest contention window of best-effort frames, a power of two, or
    /// with `None` restores it. False where that cannot be done: Linux allows it on
    /// access points only.
    fn set_contention_window(&mut self, _slots: Option<u16>) -> bool {
        false
    }
}
