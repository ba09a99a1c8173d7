//! wGPD's program and maps.

use meshpace_common::{
    maps::NodeId,
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};
use meshpace_core::WgpdPlatform;

use super::{
    Datapath,
    array::{Plain, read, report},
};

/// The TC program that admits packets and queues them by destination.
pub const WGPD: &str = super::DESTINATION_QUEUES;

impl WgpdPlatform for Datapath {
    fn set_schedule(&mut self, destination: NodeId, schedule: Schedule) {
        report(self.schedules.set(destination.0.into(), Plain(schedule), 0));
    }

    fn queue_state(&self, destination: NodeId) -> DestinationQueue {
        read(&self.queues, destination.0.into())
    }

    fn set_class(&mut self, index: u32, class: Class) {
        report(self.classes.set(index, Plain(class), 0));
    }

    fn token_state(&self, index: u32) -> Tokens {
        read(&self.tokens, index)
    }
}
