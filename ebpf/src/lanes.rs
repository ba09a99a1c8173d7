//! The lanes' maps, and their part in the egress and ingress programs.

use aya_ebpf::{macros::map, maps::Array, programs::TcContext};
use meshpace_common::{
    Nanos,
    lanes::{
        self, Class, LaneConfig, LaneState, LaneTables, Offer, STREAM_SLOTS, Stream, Tariff,
        acks::{self, Exchange},
    },
    link::{LinkId, MAX_LINKS},
    maps::FlowId,
    packet::TCP,
    tcp::Segment,
};

use crate::{
    frame::{Frame, Headers},
    global::Global,
    skb,
    tables::Maps,
};

// SAFETY: no other variable is in this section, so the daemon finds this one at its start.
#[unsafe(link_section = ".bss.lanes")]
static LANE_CONFIG: Global<LaneConfig> = Global::new();
// SAFETY: as above.
#[unsafe(link_section = ".bss.lane_state")]
static LANE_STATE: Global<LaneState> = Global::new();
static STREAMS: Global<[Stream; STREAM_SLOTS as usize]> = Global::new();
static EXCHANGES: Global<[Exchange; STREAM_SLOTS as usize]> = Global::new();
#[map]
static TARIFFS: Array<Tariff> = Array::with_max_entries(MAX_LINKS, 0);

/// Stands for the departure time of a packet that is to be dropped.
pub const NEVER: Nanos = Nanos::MAX;

/// Decides on a data packet at egress, and gives it its access category. Returns the time before
/// which it must not leave.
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
    let class = if config.flags & LaneConfig::STEER == 0 {
        Class::Unset
    } else {
        // SAFETY: the kernel passes a valid context. Without a tag, `vlan_tci` reads as 0.
        let (priority, tag) = unsafe { ((*skb).priority, (*skb).vlan_tci) };
        Class::of(priority, (tag >> 13) as u8 & 7, headers.details.dscp)
    };
    let offer = Offer {
        packet: &headers.packet,
        segment: (is_tcp != 0).then_some(&headers.segment),
        class,
    };
    let next_hop = || Frame::of_skb(context).next_hop();
    let flow = FlowId(headers.flow);
    let steering = lanes::steer_data(&mut Maps, &config, flow, offer, next_hop, now);
    let steering = steering.unwrap_or_default();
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
        Some(*LANE_CONFIG.get())
    }

    #[inline(always)]
    fn lane_state(&mut self) -> Option<&mut LaneState> {
        Some(LANE_STATE.get())
    }

    #[inline(always)]
    fn stream(&mut self, slot: u32) -> Option<&mut Stream> {
        Some(STREAMS.slot(slot))
    }

    #[inline(always)]
    fn exchange(&mut self, slot: u32) -> Option<&mut Exchange> {
        Some(EXCHANGES.slot(slot))
    }

    #[inline(always)]
    fn tariff(&self, link: LinkId) -> Option<Tariff> {
        TARIFFS.get(link.0).copied()
    }
}
