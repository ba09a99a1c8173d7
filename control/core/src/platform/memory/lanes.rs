//! The maps of the lanes in plain memory.

use meshpace_common::{
    lanes::{LaneConfig, LaneState, LaneTables, Stream, Tariff, acks::Exchange},
    link::LinkId,
};

use super::MemoryPlatform;

impl LaneTables for MemoryPlatform {
    fn lane_config(&self) -> Option<LaneConfig> {
        Some(self.lanes.config)
    }

    fn lane_state(&mut self) -> Option<&mut LaneState> {
        Some(&mut self.lanes.state)
    }

    fn stream(&mut self, slot: u32) -> Option<&mut Stream> {
        self.lanes.streams.get_mut(slot as usize)
    }

    fn exchange(&mut self, slot: u32) -> Option<&mut Exchange> {
        self.lanes.exchanges.get_mut(slot as usize)
    }

    fn tariff(&self, link: LinkId) -> Option<Tariff> {
        self.lanes.tariffs.get(link.0 as usize).copied()
    }
}
