//! The overhearing estimator's programs and maps.

use anyhow::{Context, Result};
use aya::{
    Ebpf,
    maps::{Array, MapData},
    programs::Xdp,
};
use meshpace_common::overhear::{MonitorTotals, Track};
use meshpace_core::HopPlatform;

use crate::{
    contention::AccessPoint,
    datapath::{Datapath, Plain, read, take},
};

/// The TC program that remembers what was sent.
pub const SENT: &str = "meshpace_sent";
/// The XDP program that matches what the monitor hears.
pub const XDP_HEAR: &str = "meshpace_xdp_hear";
/// The TC program that does so where XDP will not attach.
pub const TC_HEAR: &str = "meshpace_hear";

pub(crate) struct Overhearing {
    tracks: Array<MapData, Plain<Track>>,
    heard: Array<MapData, Plain<MonitorTotals>>,
    pub access_point: Option<AccessPoint>,
}

impl Overhearing {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        Ok(Self {
            tracks: take(ebpf, "TRACKS")?,
            heard: take(ebpf, "HEARD")?,
            access_point: None,
        })
    }
}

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
        read(&self.overhearing.tracks, index)
    }

    fn monitor_state(&self) -> MonitorTotals {
        read(&self.overhearing.heard, 0)
    }

    fn set_contention_window(&mut self, slots: Option<u16>) -> bool {
        let Some(access_point) = &mut self.overhearing.access_point else {
            return false;
        };
        let outcome = access_point.set(slots);
        if let Err(error) = &outcome {
            log::warn!("cannot set CWmin, so windows become release rates: {error}");
            self.overhearing.access_point = None;
        }
        outcome.is_ok()
    }
}
