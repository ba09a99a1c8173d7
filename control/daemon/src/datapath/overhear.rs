//! The overhearing estimator's programs and maps.

use anyhow::{Context, Result};
use aya::programs::Xdp;
use meshpace_common::overhear::{MonitorTotals, Track};
use meshpace_core::HopPlatform;

use super::{Datapath, array::read};

/// The TC program that remembers what was sent.
pub const SENT: &str = "meshpace_sent";
/// The XDP program that matches what the monitor hears.
pub const XDP_HEAR: &str = "meshpace_xdp_hear";
/// The TC program that does so where XDP will not attach.
pub const TC_HEAR: &str = "meshpace_hear";

impl Datapath {
    /// The XDP program for the monitor, through the verifier.
    pub fn xdp_hear(&mut self) -> Result<&mut Xdp> {
        let program = self.ebpf.program_mut(XDP_HEAR);
        let program: &mut Xdp = program.context("no such program")?.try_into()?;
        if program.fd().is_err() {
            program.load()?;
        }
        Ok(program)
    }
}

impl HopPlatform for Datapath {
    fn track_state(&self, index: u32) -> Track {
        read(&self.tracks, index)
    }

    fn monitor_state(&self) -> MonitorTotals {
        read(&self.heard, 0)
    }

    fn set_contention_window(&mut self, slots: Option<u16>) -> bool {
        let Some(access_point) = &mut self.access_point else {
            return false;
        };
        let outcome = access_point.set(slots);
        if let Err(error) = &outcome {
            log::warn!("cannot set CWmin, so windows become release rates: {error}");
            self.access_point = None;
        }
        outcome.is_ok()
    }
}
