//! wGPD's program. It is attached only under that policy.

use aya_ebpf::{
    helpers::generated::bpf_skb_ecn_set_ce,
    macros::{classifier, map},
    maps::Array,
    programs::TcContext,
};
use meshpace_common::{
    SECOND,
    lanes::Lane,
    maps::{Config, MAX_NODES, NodeId, Tables},
    overhear::Station,
    radio,
    wgpd::{
        self, Class, DestinationQueue, Fate, MAX_CLASSES, Offer, SOURCE_SLOTS, Schedule, Source,
        Tokens, WgpdTables,
    },
};

use crate::{
    CONTINUE, DROP, frame, now, skb,
    tables::{Maps, entry, scratch_headers},
};

#[map]
static SCHEDULES: Array<Schedule> = Array::with_max_entries(MAX_NODES, 0);
#[map]
static DESTINATIONS: Array<DestinationQueue> = Array::with_max_entries(MAX_NODES, 0);
#[map]
static SOURCES: Array<Source> = Array::with_max_entries(SOURCE_SLOTS, 0);
#[map]
static CLASSES: Array<Class> = Array::with_max_entries(MAX_CLASSES, 0);
#[map]
static TOKENS: Array<Tokens> = Array::with_max_entries(MAX_CLASSES, 0);

/// Runs after `meshpace_egress`, whose departure time it can only put off.
#[classifier]
pub fn meshpace_wgpd(context: TcContext) -> i32 {
    skb::use_plain_timestamps(&context);
    run(&context).unwrap_or(CONTINUE)
}

#[inline(always)]
fn run(context: &TcContext) -> Option<i32> {
    let skb = context.skb.skb;
    // SAFETY: the kernel passes a valid context.
    let (priority, stamped, mark) = unsafe { ((*skb).priority, (*skb).tstamp, (*skb).mark) };
    // Calls and control messages have caps of their own, and must not wait behind bulk.
    if priority == Lane::Voice.priority() {
        return None;
    }
    let headers = scratch_headers()?;
    frame::parse_skb(context, headers).ok()?;
    let packet = &headers.packet;
    let now = now();
    let offer = Offer {
        packet,
        dscp: headers.details.dscp,
        successor: Station::new(context.load(0).ok()?),
        departure: if stamped.wrapping_sub(now) < 10 * SECOND {
            stamped
        } else {
            now
        },
    };
    let Fate::Send {
        departure,
        mark_congestion,
        hasten,
    } = wgpd::decide(&mut Maps, &offer, now)?
    else {
        return Some(DROP);
    };
    let shaping = !Maps.config()?.has(Config::POLICE);
    if shaping {
        skb::set_departure(context, departure);
        if radio::handed_over(mark, now).is_some() {
            skb::set_mark(context, radio::stamp(departure));
        }
    }
    if hasten && priority == 0 {
        skb::set_lane(context, Lane::Video);
    }
    if mark_congestion {
        // SAFETY: the kernel passes a valid context.
        unsafe { bpf_skb_ecn_set_ce(skb) };
    }
    None
}

impl WgpdTables for Maps {
    #[inline(always)]
    fn schedule(&self, destination: NodeId) -> Option<Schedule> {
        SCHEDULES.get(destination.0.into()).copied()
    }

    #[inline(always)]
    fn destination_queue(&mut self, destination: NodeId) -> Option<&mut DestinationQueue> {
        entry(&DESTINATIONS, destination.0.into())
    }

    #[inline(always)]
    fn source(&mut self, slot: u32) -> Option<&mut Source> {
        entry(&SOURCES, slot)
    }

    #[inline(always)]
    fn class(&self, index: u32) -> Option<&Class> {
        CLASSES.get(index)
    }

    #[inline(always)]
    fn tokens(&mut self, index: u32) -> Option<&mut Tokens> {
        entry(&TOKENS, index)
    }
}
