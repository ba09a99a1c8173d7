//! wGPD's maps in plain memory.

use meshpace_common::{
    maps::NodeId,
    wgpd::{Class, DestinationQueue, Schedule, Source, Tokens, WgpdTables},
};

use super::MemoryPlatform;
use crate::platform::maps::WgpdPlatform;

impl WgpdTables for MemoryPlatform {
    fn schedule(&self, destination: NodeId) -> Option<Schedule> {
        Some(
            self.wgpd
                .schedules
                .get(&destination)
                .copied()
                .unwrap_or_default(),
        )
    }

    fn destination_queue(&mut self, destination: NodeId) -> Option<&mut DestinationQueue> {
        Some(self.wgpd.queues.entry(destination).or_default())
    }

    fn source(&mut self, slot: u32) -> Option<&mut Source> {
        Some(self.wgpd.sources.entry(slot).or_default())
    }

    fn class(&self, index: u32) -> Option<&Class> {
        self.wgpd.classes.get(index as usize)
    }

    fn tokens(&mut self, index: u32) -> Option<&mut Tokens> {
        self.wgpd.tokens.get_mut(index as usize)
    }
}

impl WgpdPlatform for MemoryPlatform {
    fn set_schedule(&mut self, destination: NodeId, schedule: Schedule) {
        self.wgpd.schedules.insert(destination, schedule);
    }

    fn queue_state(&self, destination: NodeId) -> DestinationQueue {
        self.wgpd
            .queues
            .get(&destination)
            .copied()
            .unwrap_or_default()
    }

    fn set_class(&mut self, index: u32, class: Class) {
        self.wgpd.classes[index as usize] = class;
    }

    fn token_state(&self, index: u32) -> Tokens {
        self.wgpd.tokens[index as usize]
    }
}
