//! The estimator's maps in plain memory.

use meshpace_common::overhear::{MonitorTotals, OverhearTables, RecordSet, Track};

use super::MemoryPlatform;
use crate::platform::maps::HopPlatform;

fn entry<T: Clone + Default>(array: &mut Vec<T>, index: u32) -> Option<&mut T> {
    array.resize(array.len().max(index as usize + 1), T::default());
    array.get_mut(index as usize)
}

impl OverhearTables for MemoryPlatform {
    fn records(&mut self, set: u32) -> Option<&mut RecordSet> {
        entry(&mut self.overheard.records, set)
    }

    fn track(&mut self, index: u32) -> Option<&mut Track> {
        entry(&mut self.overheard.tracks, index)
    }

    fn monitor_totals(&mut self) -> Option<&mut MonitorTotals> {
        Some(&mut self.overheard.totals)
    }
}

impl HopPlatform for MemoryPlatform {
    fn track_state(&self, index: u32) -> Track {
        let tracks = &self.overheard.tracks;
        tracks.get(index as usize).copied().unwrap_or_default()
    }

    fn monitor_state(&self) -> MonitorTotals {
        self.overheard.totals
    }
}
