//! The maps of next hops.

use std::{fs, path::Path};

use anyhow::Result;
use aya::{
    Ebpf,
    maps::{Array, HashMap, MapData},
};
use meshpace_common::{
    link::{self, HEARD_SLOTS, Heard, LinkId, LinkState},
    maps::FlowId,
    mred::{Backlog, Price, Queue},
};
use meshpace_core::{LinkPlatform, Mac, Rate};

use super::{Datapath, Plain, read, report, take};

plain!(Backlog, Heard, LinkId, LinkState, Price, Queue);

pub(crate) struct LinkMaps {
    /// The interface's name, if it is no radio.
    pub wire: Option<String>,
    ids: HashMap<MapData, u64, u32>,
    states: Array<MapData, Plain<LinkState>>,
    prices: Array<MapData, Plain<Price>>,
    flows: Array<MapData, Plain<LinkId>>,
    heard: Array<MapData, Plain<Heard>>,
    queue: Array<MapData, Plain<Queue>>,
    backlog: Array<MapData, Plain<Backlog>>,
}

impl LinkMaps {
    pub fn take(ebpf: &mut Ebpf) -> Result<Self> {
        Ok(Self {
            wire: None,
            ids: take(ebpf, "LINK_IDS")?,
            states: take(ebpf, "LINKS")?,
            prices: take(ebpf, "PRICES")?,
            flows: take(ebpf, "FLOW_LINKS")?,
            heard: take(ebpf, "TRANSMITTERS")?,
            queue: take(ebpf, "LINK_QUEUE")?,
            backlog: take(ebpf, "BACKLOG")?,
        })
    }
}

impl LinkPlatform for Datapath {
    fn set_link_id(&mut self, mac: Mac, link: Option<LinkId>) {
        report(match link {
            Some(id) => self.links.ids.insert(link::key(mac.0), id.0, 0),
            None => self.links.ids.remove(&link::key(mac.0)),
        });
    }

    fn link_state(&self, link: LinkId) -> LinkState {
        read(&self.links.states, link.0)
    }

    fn set_price(&mut self, link: LinkId, price: Price) {
        report(self.links.prices.set(link.0, Plain(price), 0));
    }

    fn set_link_queue(&mut self, queue: Queue) {
        report(self.links.queue.set(0, Plain(queue), 0));
    }

    fn backlog_state(&self) -> Backlog {
        read(&self.links.backlog, 0)
    }

    fn link_of(&self, flow: FlowId) -> LinkId {
        read(&self.links.flows, flow.0)
    }

    fn heard_transmitters(&self) -> Vec<Heard> {
        (0..HEARD_SLOTS)
            .map(|slot| read(&self.links.heard, slot))
            .collect()
    }

    /// A driver that does not know gives -1, or an error.
    fn wire_speed(&self) -> Option<Rate> {
        let folder = Path::new("/sys/class/net").join(self.links.wire.as_ref()?);
        let mbps = fs::read_to_string(folder.join("speed")).ok()?;
        let mbps: u32 = mbps.trim().parse().ok()?;
        (mbps > 0).then(|| Rate(f64::from(mbps) * 1e6))
    }
}
