//! The maps of next hops.

use aya_ebpf::{
    macros::map,
    maps::{Array, HashMap},
};
use meshpace_common::{
    link::{HEARD_SLOTS, Heard, LinkId, LinkState, LinkTables, MAX_LINKS},
    maps::{FlowId, MAX_FLOWS},
    mred::{Backlog, Price, Queue},
};

use crate::tables::{Maps, entry};

/// Only the daemon adds to it.
#[map]
static LINK_IDS: HashMap<u64, LinkId> = HashMap::with_max_entries(MAX_LINKS, 0);
#[map]
static LINKS: Array<LinkState> = Array::with_max_entries(MAX_LINKS, 0);
#[map]
static PRICES: Array<Price> = Array::with_max_entries(MAX_LINKS, 0);
#[map]
static LINK_QUEUE: Array<Queue> = Array::with_max_entries(1, 0);
#[map]
static BACKLOG: Array<Backlog> = Array::with_max_entries(1, 0);
#[map]
static FLOW_LINKS: Array<LinkId> = Array::with_max_entries(MAX_FLOWS, 0);
#[map]
static TRANSMITTERS: Array<Heard> = Array::with_max_entries(HEARD_SLOTS, 0);

impl LinkTables for Maps {
    #[inline(always)]
    fn link_id(&self, key: u64) -> LinkId {
        // SAFETY: the entry is copied at once, and any bits are a valid number.
        unsafe { LINK_IDS.get(key) }
            .copied()
            .unwrap_or(LinkId::OTHERS)
    }

    #[inline(always)]
    fn link(&mut self, link: LinkId) -> Option<&mut LinkState> {
        entry(&LINKS, link.0)
    }

    #[inline(always)]
    fn price(&self, link: LinkId) -> Option<Price> {
        PRICES.get(link.0).copied()
    }

    #[inline(always)]
    fn link_queue(&self) -> Option<Queue> {
        LINK_QUEUE.get(0).copied()
    }

    #[inline(always)]
    fn backlog(&mut self) -> Option<&mut Backlog> {
        entry(&BACKLOG, 0)
    }

    #[inline(always)]
    fn flow_link(&mut self, flow: FlowId) -> Option<&mut LinkId> {
        entry(&FLOW_LINKS, flow.0)
    }

    #[inline(always)]
    fn heard(&mut self, slot: u32) -> Option<&mut Heard> {
        entry(&TRANSMITTERS, slot)
    }
}
