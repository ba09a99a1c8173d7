//! Lets light traffic win the air.
//!
//! 802.11 has four access categories, and a frame in a higher one waits less for its turn. Sparse
//! connections go in the voice category, and the first part of the others in video. Each of these
//! lanes is capped by airtime. The same look at each connection tells the daemon which flows carry
//! bulk, and which are stalling.

pub mod acks;
mod stream;

pub use self::stream::Stream;
use self::{acks::Exchange, stream::Sign};
use crate::{
    MILLISECOND, Nanos,
    bucket::charge,
    egress,
    link::{LinkId, LinkTables},
    maps::{Config, FlowId, Tables},
    packet::{Packet, TCP},
    tcp::Segment,
};

/// Entries in the table of connections, and in that of TCP exchanges. A power of two.
pub const STREAM_SLOTS: u32 = 2048;

/// An access category, from the lowest up. Background is never chosen, only kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Lane {
    /// Where Linux sends unmarked traffic.
    #[default]
    BestEffort,
    /// The first part of a connection.
    Video,
    /// Sparse connections.
    Voice,
}

impl Lane {
    /// The lanes that have a cap, in the order of [`LaneState::caps`].
    pub const FAST: [Self; 2] = [Self::Video, Self::Voice];

    /// A lane may take one part in this many of the air.
    pub const fn parts(self) -> u64 {
        match self {
            Self::Voice => 8,
            _ => 5,
        }
    }

    /// The airtime that it may take at once. Video's carries a page over a slow link.
    pub const fn burst(self) -> Nanos {
        match self {
            Self::Voice => 50 * MILLISECOND,
            _ => 600 * MILLISECOND,
        }
    }

    /// The `skb->priority` that picks it: cfg80211 reads 256 to 263 as 802.1d tags.
    pub const fn priority(self) -> u32 {
        match self {
            Self::BestEffort => 256,
            Self::Video => 256 + 5,
            Self::Voice => 256 + 6,
        }
    }
}

/// The class that a packet came with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Nobody has chosen one.
    Unset,
    /// Voice or video. It is kept while that lane has room.
    Fast(Lane),
    /// Any other. It is always kept.
    Slow,
}

impl Class {
    /// From `skb->priority`, a VLAN tag's priority and the DSCP, in the order that cfg80211 asks them.
    #[inline(always)]
    pub fn of(priority: u32, vlan_priority: u8, dscp: u8) -> Self {
        let tag = match priority {
            // batman-adv gives 256 to every unmarked frame.
            257..=263 => priority as u8,
            // A class of the operator's qdisc.
            0x1_0000.. => return Self::Slow,
            _ if vlan_priority != 0 => vlan_priority,
            _ if dscp == 0 => return Self::Unset,
            // RFC 8325, which Linux follows from 6.8 on.
            _ => match dscp {
                44 | 46 => 6,
                24..=31 => 4,
                _ => dscp >> 3,
            },
        };
        match tag {
            6.. => Self::Fast(Lane::Voice),
            4.. => Self::Fast(Lane::Video),
            _ => Self::Slow,
        }
    }
}

/// What the lanes may do. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct LaneConfig {
    /// From this time on they do nothing, so a dead daemon leaves plain Wi-Fi.
    pub expires: Nanos,
    /// The bits below. With none, connections are only counted.
    pub flags: u64,
}

impl LaneConfig {
    /// Choose access categories.
    pub const STEER: u64 = 1;
    /// Drop redundant TCP acknowledgements.
    pub const THIN: u64 = 2;
    /// Keep bulk out of the lanes, however slow it is.
    pub const NO_BULK: u64 = 4;
    /// Keep its acknowledgements out too.
    pub const NO_BULK_ACKS: u64 = 8;
}

/// What a frame to one next hop costs in airtime. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Tariff {
    /// For each IP byte, in ns.
    pub byte_time: u32,
    /// More for a frame that is sent on its own, in ns.
    pub frame_time: u32,
    /// How many lanes, from the fastest down, are closed because the link loses their frames.
    pub closed_lanes: u64,
}

/// One lane's cap and counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Cap {
    paid_until: Nanos,
    /// When the radio should have sent all that the lane was given.
    drained_at: Nanos,
    /// Packets that took the lane.
    pub packets: u64,
    /// The times that it was full, and a connection had to step down.
    pub refusals: u64,
}

/// The state of all lanes. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct LaneState {
    /// One for each of [`Lane::FAST`].
    pub caps: [Cap; 2],
    /// TCP acknowledgements that were dropped as redundant.
    pub thinned_packets: u64,
}

/// The maps of the lanes, as the per-packet decisions see them.
pub trait LaneTables {
    /// What the lanes may do.
    fn lane_config(&self) -> Option<LaneConfig>;
    /// Their caps and counters.
    fn lane_state(&mut self) -> Option<&mut LaneState>;
    /// A slot of the table of connections.
    fn stream(&mut self, slot: u32) -> Option<&mut Stream>;
    /// A slot of the table of TCP exchanges.
    fn exchange(&mut self, slot: u32) -> Option<&mut Exchange>;
    /// A next hop's tariff.
    fn tariff(&self, link: LinkId) -> Option<Tariff>;
}

/// A packet at egress.
#[derive(Clone, Copy)]
pub struct Offer<'a> {
    /// Its addresses and size.
    pub packet: &'a Packet,
    /// Its TCP header, if it has one.
    pub segment: Option<&'a Segment>,
    /// The class that it came with.
    pub class: Class,
}

/// What the lanes do with a packet. The default leaves it alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Steering {
    /// It must not leave sooner, or it could overtake its own connection.
    pub not_before: Nanos,
    /// The category to send it in.
    pub lane: Option<Lane>,
    /// Drop it: a later acknowledgement will say the same.
    pub redundant: bool,
}

/// The lanes' settings, while a daemon keeps them alive.
#[inline(always)]
pub fn live(tables: &impl LaneTables, now: Nanos) -> Option<LaneConfig> {
    tables.lane_config().filter(|lanes| now < lanes.expires)
}

/// Decides on one packet. `next_hop` gives the receiver's [`key`](crate::link::key).
#[inline(always)]
pub fn steer<T: Tables + LinkTables + LaneTables>(
    tables: &mut T,
    lanes: &LaneConfig,
    offer: Offer<'_>,
    next_hop: impl Fn() -> u64,
    now: Nanos,
) -> Option<Steering> {
    let flow = egress::flow(tables, offer.packet)?;
    if !egress::is_data(flow, offer.packet) {
        return None;
    }
    steer_data(tables, lanes, flow, offer, next_hop, now)
}

/// [`steer`] for a packet of `flow` that [is data](egress::is_data).
#[inline(always)]
pub fn steer_data<T: Tables + LinkTables + LaneTables>(
    tables: &mut T,
    lanes: &LaneConfig,
    flow: FlowId,
    offer: Offer<'_>,
    next_hop: impl Fn() -> u64,
    now: Nanos,
) -> Option<Steering> {
    let Offer { packet, class, .. } = offer;
    let config = tables.config()?;
    let slot = stream::find(tables, &config, packet, now);
    let sign = match slot {
        Some(slot) => tables.stream(slot)?.follow(packet, offer.segment, now),
        None => Sign::CROWDED_OUT,
    };
    if sign.bulk || sign.timed_out {
        count_bulk(tables, flow, packet, sign, next_hop());
    }
    if config.has(Config::OBSERVE) {
        return None;
    }
    if let Some(segment) = offer.segment
        && lanes.flags & LaneConfig::THIN != 0
        && acks::is_redundant(tables, packet, segment, now)
        // A young connection's sender may count acknowledgements to grow its window.
        && sign.earned == Lane::BestEffort
    {
        tables.lane_state()?.thinned_packets += 1;
        return Some(Steering {
            redundant: true,
            ..Steering::default()
        });
    }
    if lanes.flags & LaneConfig::STEER == 0 || class == Class::Slow {
        return None;
    }
    let Some(slot) = slot else {
        // Or a flood of marked connections would escape the caps.
        return (class != Class::Unset).then_some(Steering {
            lane: Some(Lane::BestEffort),
            ..Steering::default()
        });
    };
    let stream = tables.stream(slot)?;
    let wanted = if (sign.bulk && lanes.flags & LaneConfig::NO_BULK != 0)
        || (lanes.flags & LaneConfig::NO_BULK_ACKS != 0
            && offer
                .segment
                .is_some_and(|segment| stream.answers_bulk(segment, now)))
    {
        Lane::BestEffort
    } else {
        stream.wants(class, sign)
    };
    let seniority = stream.seniority(wanted, sign, now);
    let (lane, drained_at) = match wanted {
        Lane::BestEffort => (wanted, 0),
        _ => admit(tables, wanted, seniority, packet, next_hop(), now)?,
    };
    let usual = match class {
        Class::Fast(lane) => lane,
        _ => Lane::BestEffort,
    };
    Some(Steering {
        not_before: tables.stream(slot)?.enter(lane, wanted, drained_at, now),
        lane: (lane != usual).then_some(lane),
        redundant: false,
    })
}

#[inline(always)]
fn count_bulk(
    tables: &mut impl Tables,
    flow: FlowId,
    packet: &Packet,
    sign: Sign,
    next_hop: u64,
) -> Option<()> {
    let flow = tables.flow(flow)?;
    flow.bulk_bytes += u64::from(packet.bytes);
    if packet.protocol != TCP {
        flow.bulk_datagram_bytes += u64::from(packet.bytes);
    }
    flow.bulk_next_hop = next_hop;
    flow.timeouts += u64::from(sign.timed_out);
    Some(())
}

/// The best lane up to `wanted` that has room, and when the packet should have left it.
#[inline(always)]
fn admit<T: LinkTables + LaneTables>(
    tables: &mut T,
    wanted: Lane,
    seniority: Nanos,
    packet: &Packet,
    next_hop: u64,
    now: Nanos,
) -> Option<(Lane, Nanos)> {
    let tariff = tables.tariff(tables.link_id(next_hop))?;
    let [video, voice] = &mut tables.lane_state()?.caps;
    Some(
        if wanted == Lane::Voice
            && tariff.closed_lanes == 0
            && voice.take(Lane::Voice, seniority, tariff, packet, now)
        {
            (Lane::Voice, voice.drained_at)
        } else if tariff.closed_lanes < 2 && video.take(Lane::Video, seniority, tariff, packet, now)
        {
            (Lane::Video, video.drained_at)
        } else {
            (Lane::BestEffort, 0)
        },
    )
}

impl Cap {
    /// The longer a connection has been in the lane, the more of the burst's last quarter is open
    /// to it. So neither a crowd of new ones nor a marked flood can push a call out.
    #[inline(always)]
    fn take(
        &mut self,
        lane: Lane,
        seniority: Nanos,
        tariff: Tariff,
        packet: &Packet,
        now: Nanos,
    ) -> bool {
        // Voice is never aggregated, and video is once it queues.
        let lone_frames = match lane {
            Lane::Voice => packet.segments,
            _ => u32::from(self.drained_at <= now),
        };
        let airtime = u64::from(packet.bytes) * u64::from(tariff.byte_time)
            + u64::from(lone_frames) * u64::from(tariff.frame_time);
        let depth = lane.burst() * lane.parts();
        if self.paid_until > now + (depth - depth / 4 + seniority / 64).min(depth) {
            self.refusals += 1;
            return false;
        }
        charge(&mut self.paid_until, now, 0, airtime * lane.parts());
        // Other radios take their turns in between.
        charge(&mut self.drained_at, now, 0, airtime + airtime / 2);
        self.packets += u64::from(packet.segments);
        true
    }
}

const _: () = {
    assert!(size_of::<LaneConfig>() == 8 + 8);
    assert!(size_of::<Tariff>() == 4 + 4 + 8);
    assert!(size_of::<LaneState>() == 2 * 4 * 8 + 8);
};
