//! The lanes' maps, and their part in the egress and ingress programs.

use aya_ebpf::{macros::map, maps::Array, programs::TcContext};
use meshpace_common::{
    Nanos,
    lanes::{
        self, Class, LaneConfig, LaneState, LaneTables, Offer, STREAM_SLOTS, Stream, Tariff,
        acks::{self, Exchange},
    },
    link::{self, LinkId, MAX_LINKS},
    packet::TCP,
    tcp::Segment,
};

use crate::{
    frame::{Frame, Headers},
    skb,
    tables::{Maps, entry},
};

#[map]
static LANE_CONFIG: Array<LaneConfig> = Array::with_max_entries(1, 0);
#[map]
static LANE_STATE: Array<LaneState> = Array::with_max_entries(1, 0);
#[map]
static STREAMS: Array<Stream> = Array::with_max_entries(STREAM_SLOTS, 0);
#[map]
static EXCHANGES: Array<Exchange> = Array::with_max_entries(STREAM_SLOTS, 0);
#[map]
static TARIFFS: Array<Tariff> = Array::with_max_entries(MAX_LINKS, 0);

/// Stands for the departure time of a packet that is to be dropped.
pub const NEVER: Nanos = Nanos::MAX;

/// Decides on a packet at egress, and gives it its access category. Returns the time before which
/// it must not leave.
#[inline(always)]
pub fn steer(context: &TcContext, headers: &mut Headers, now: Nanos) -> Nanos {
    let Some(config) = lanes::live(&Maps, now) else {
        return 0;
    };
    let frame = Frame::of_skb(context);
    let mut is_tcp = 0;
    if let Some(segment) = Segment::parse(&frame, context.len(), &headers.packet, &headers.details)
    {
        (headers.segment, is_tcp) = (segment, 1);
    }
    let [now, is_tcp] = headers.start_afresh([now, is_tcp]);
    let skb = context.skb.skb;
    // SAFETY: the kernel passes a valid context. Without a tag, `vlan_tci` reads as 0.
    let (priority, tag) = unsafe { ((*skb).priority, (*skb).vlan_tci) };
    let offer = Offer {
        packet: &headers.packet,
        segment: (is_tcp != 0).then_some(&headers.segment),
        class: Class::of(priority, (tag >> 13) as u8 & 7, headers.details.dscp),
    };
    let next_hop = || context.load(0).map_or(0, link::key);
    let steering = lanes::steer(&mut Maps, &config, offer, next_hop, now).unwrap_or_default();
    if let Some(lane) = steering.lane {
        skb::set_lane(context, lane);
    }
    if steering.redundant {
        NEVER
    } else {
        steering.not_before
    }
}

/// Notes TCP's data at ingress.
#[inline(always)]
pub fn arrive(frame: &Frame, length: u32, headers: &Headers) -> Option<()> {
    let Headers {
        packet, details, ..
    } = headers;
    if packet.protocol != TCP || Maps.lane_config()?.flags & LaneConfig::THIN == 0 {
        return None;
    }
    acks::arrive(
        &mut Maps,
        packet,
        &Segment::parse(frame, length, packet, details)?,
    )
}

impl LaneTables for Maps {
    #[inline(always)]
    fn lane_config(&self) -> Option<LaneConfig> {
        LANE_CONFIG.get(0).copied()
    }

    #[inline(always)]
    fn lane_state(&mut self) -> Option<&mut LaneState> {
        entry(&LANE_STATE, 0)
    }

    #[inline(always)]
    fn stream(&mut self, slot: u32) -> Option<&mut Stream> {
        entry(&STREAMS, slot)
    }

    #[inline(always)]
    fn exchange(&mut self, slot: u32) -> Option<&mut Exchange> {
        entry(&EXCHANGES, slot)
    }

    #[inline(always)]
    fn tariff(&self, link: LinkId) -> Option<Tariff> {
        TARIFFS.get(link.0).copied()
    }
}
