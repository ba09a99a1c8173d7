//! wGPD's program. It is attached only under that policy.

use aya_ebpf::{
    helpers::generated::bpf_skb_ecn_set_ce,
    macros::{classifier, map},
    maps::Array,
    programs::TcContext,
};
use meshpace_common::{
    SECOND,
    maps::{Config, MAX_NODES, NodeId, Tables},
    overhear::Station,
    radio,
    wgpd::{
        self, Class, DestinationQueue, Fate, MAX_CLASSES, Offer, SOURCE_SLOTS, Schedule, Source,
        Tokens, WgpdTables,
    },
};

use crate::{
    CONTINUE, DROP, VOICE_PRIORITY, frame, now,
    tables::{Maps, entry, scratch_packet},
};

/// 802.1d tag 5.
const VIDEO_PRIORITY: u32 = 256 + 5;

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
    run(&context).unwrap_or(CONTINUE)
}

#[inline(always)]
fn run(context: &TcContext) -> Option<i32> {
    let skb = context.skb.skb;
    // SAFETY: the kernel passes a valid context.
    let (priority, stamped, mark) = unsafe { ((*skb).priority, (*skb).tstamp, (*skb).mark) };
    let packet = scratch_packet()?;
    frame::parse_skb(context, packet).ok()?;
    if priority == VOICE_PRIORITY && packet.is_control() {
        return None;
    }
    let now = now();
    let offer = Offer {
        packet,
        dscp: dscp(context).unwrap_or(0),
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
    // SAFETY: as in `apply`.
    unsafe {
        if shaping {
            (&raw mut (*skb).tstamp).write_volatile(departure);
            if radio::handed_over(mark, now).is_some() {
                (&raw mut (*skb).mark).write_volatile(radio::stamp(departure));
            }
        }
        if hasten && priority == 0 {
            (&raw mut (*skb).priority).write_volatile(VIDEO_PRIORITY);
        }
        if mark_congestion {
            bpf_skb_ecn_set_ce(skb);
        }
    }
    None
}

/// Of an IP packet under at most two VLAN tags.
#[inline(always)]
fn dscp(context: &TcContext) -> Option<u8> {
    for at in [12, 16, 20] {
        let word = u32::from_be(context.load(at).ok()?);
        match word >> 16 {
            0x0800 => return Some(word as u8 >> 2),
            0x86dd => return Some((word >> 6) as u8 & 63),
            0x8100 | 0x88a8 => {}
            _ => break,
        }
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
