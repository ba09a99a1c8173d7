//! wGPD's program and maps.

use anyhow::Result;
use aya::{
    Ebpf,
    maps::{Array, MapData},
};
use meshpace_common::{
    maps::NodeId,
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};
use meshpace_core::WgpdPlatform;

use crate::datapath::{Datapath, Plain, read, report, take};

/// The TC program that admits packets and queues them by destination.
pub const WGPD: &str = "meshpace_wgpd";

pub(crate) struct WgpdMaps {
    schedules: Array<MapData, Plain<Schedule>>,
    queues: Array<MapData, Plain<DestinationQueue>>,
    classes: Array<MapData, Plain<Class>>,
    tokens: Array<MapData, Plain<Tokens>>,
}

impl WgpdMaps {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        Ok(Self {
            schedules: take(ebpf, "SCHEDULES")?,
            queues: take(ebpf, "DESTINATIONS")?,
            classes: take(ebpf, "CLASSES")?,
            tokens: take(ebpf, "TOKENS")?,
        })
    }
}

impl WgpdPlatform for Datapath {
    fn set_schedule(&mut self, destination: NodeId, schedule: Schedule) {
        report(
            self.wgpd
                .schedules
                .set(destination.0.into(), Plain(schedule), 0),
        );
    }

    fn queue_state(&self, destination: NodeId) -> DestinationQueue {
        read(&self.wgpd.queues, destination.0.into())
    }

    fn set_class(&mut self, index: u32, class: Class) {
        report(self.wgpd.classes.set(index, Plain(class), 0));
    }

    fn token_state(&self, index: u32) -> Tokens {
        read(&self.wgpd.tokens, index)
    }
}
