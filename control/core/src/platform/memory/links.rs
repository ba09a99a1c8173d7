//! The maps of next hops in plain memory.

use meshpace_common::{
    link::{self, Heard, LinkId, LinkState, LinkTables},
    maps::FlowId,
    mred::{Backlog, Price, Queue},
};

use super::MemoryPlatform;
use crate::{
    platform::maps::LinkPlatform,
    units::{Mac, Rate},
};

impl LinkTables for MemoryPlatform {
    fn link_id(&self, key: u64) -> LinkId {
        self.links.ids.get(&key).copied().unwrap_or(LinkId::OTHERS)
    }

    fn link(&mut self, link: LinkId) -> Option<&mut LinkState> {
        self.links.states.get_mut(link.0 as usize)
    }

    fn price(&self, link: LinkId) -> Option<Price> {
        self.links.prices.get(link.0 as usize).copied()
    }

    fn link_queue(&self) -> Option<Queue> {
        Some(self.links.queue)
    }

    fn backlog(&mut self) -> Option<&mut Backlog> {
        Some(&mut self.links.backlog)
    }

    fn flow_link(&mut self, flow: FlowId) -> Option<&mut LinkId> {
        self.links.flows.get_mut(flow.0 as usize)
    }

    fn heard(&mut self, slot: u32) -> Option<&mut Heard> {
        self.links.heard.get_mut(slot as usize)
    }
}

impl LinkPlatform for MemoryPlatform {
    fn set_link_id(&mut self, mac: Mac, link: Option<LinkId>) {
        match link {
            Some(id) => self.links.ids.insert(link::key(mac.0), id),
            None => self.links.ids.remove(&link::key(mac.0)),
        };
    }

    fn link_state(&self, link: LinkId) -> LinkState {
        self.links.states[link.0 as usize]
    }

    fn set_price(&mut self, link: LinkId, price: Price) {
        self.links.prices[link.0 as usize] = price;
    }

    fn set_link_queue(&mut self, queue: Queue) {
        self.links.queue = queue;
    }

    fn backlog_state(&self) -> Backlog {
        self.links.backlog
    }

    fn wire_speed(&self) -> Option<Rate> {
        None
    }

    fn link_of(&self, flow: FlowId) -> LinkId {
        self.links.flows[flow.0 as usize]
    }

    fn heard_transmitters(&self) -> Vec<Heard> {
        self.links.heard.clone()
    }
}
