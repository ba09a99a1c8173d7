//! Multirate RED (Ferragut, García and Paganini): a packet is dropped or marked
//! with the chance κ·b/C, for the backlog b and its next hop's effective rate C.

use crate::{
    MILLISECOND, Nanos, classify,
    egress::{self, Inside, Verdict},
    link::{LinkId, LinkState, LinkTables},
    maps::{Config, Limit, Tables},
    packet::{NotIp, Packet},
};

/// κ·b/C is the chance for this many IP bytes. Other packets count by their size,
/// so a GSO packet draws as many signals as its segments would.
pub const FULL_PACKET: u32 = 1500;

/// Backlogs count 1/256 frames.
const BACKLOG_BITS: u32 = 8;
const MAX_BACKLOG: u64 = (1 << 23) - 1;
/// Slopes count 2⁻⁴⁰.
const SLOPE_BITS: u32 = 40;
/// Chances count 2⁻³².
const CHANCE_BITS: u32 = 32;
/// What a certain signal adds to [`LinkState::due`].
const ONE_SIGNAL: u64 = (FULL_PACKET as u64) << CHANCE_BITS;
/// The radio's backlog is a mean over 2²⁶ ns: five frames at 1 Mbit/s.
const MEMORY_BITS: u32 = 26;
const MEMORY: Nanos = 1 << MEMORY_BITS;
/// [`Queue::frames_per_time`] counts 2⁻²⁴.
const RECIPROCAL_BITS: u32 = 24;
/// Ethernet's header, checksum, preamble and gap.
const WIRE_FRAMING: u32 = 38;
/// A wire's queue ends here, whatever the price.
const LONGEST_WIRE_WAIT: Nanos = 500 * MILLISECOND;

/// κ/C for one next hop. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Price {
    expires: Nanos,
    slope: u64,
}

impl Price {
    /// Each frame of backlog adds `chance`, until `expires`.
    pub fn new(chance: f64, expires: Nanos) -> Self {
        Self {
            expires,
            slope: (chance.min(1.0) * (1u64 << SLOPE_BITS) as f64) as u64,
        }
    }
}

/// The interface's queue, where transmit status does not show it. The daemon writes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Queue {
    /// A wire's speed. A radio has none.
    wire: Limit,
    /// Turns a wait into a backlog without dividing.
    frames_per_time: u32,
    sampled: u32,
}

impl Queue {
    /// A queue that the datapath owns, in front of a wire.
    pub fn wire(bits_per_second: u64) -> Self {
        let wire = Limit::new(bits_per_second, 0, Nanos::MAX);
        let frame_time = wire.cost(FULL_PACKET + WIRE_FRAMING);
        Self {
            wire,
            frames_per_time: ((1 << (BACKLOG_BITS + RECIPROCAL_BITS)) / frame_time) as u32,
            sampled: 0,
        }
    }

    /// A radio that was last seen to hold this many frames. Any but 0 overrules transmit status.
    pub fn sampled(frames: f64) -> Self {
        Self {
            sampled: (frames * f64::from(1 << BACKLOG_BITS)) as u32,
            ..Self::default()
        }
    }
}

/// The interface's queue as the programs see it. They write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Backlog {
    /// The waits of the frames that the radio finished, fading with age. By
    /// Little's law this is the mean backlog times the span of the memory.
    recent_waits: Nanos,
    pub(crate) observed_at: Nanos,
    wire_busy_until: Nanos,
    /// Packets that went into the wire's queue.
    pub wire_packets: u64,
    /// The sum of their waits.
    pub wire_waited: Nanos,
}

impl Backlog {
    /// Takes the time that a finished frame spent behind others. Frames are not
    /// counted in and out, as those that mac80211 drops would never come out.
    #[inline(always)]
    pub fn observe(&mut self, wait: Nanos, now: Nanos) {
        let age = now.saturating_sub(self.observed_at).min(MEMORY);
        // The low bits go first, so that the product fits.
        let faded = self.recent_waits - (((self.recent_waits >> 8) * age) >> (MEMORY_BITS - 8));
        self.recent_waits = (faded + wait).min(MAX_BACKLOG << (MEMORY_BITS - BACKLOG_BITS));
        self.observed_at = now;
    }
}

/// [`egress::decide`] behind Multirate RED. `next_hop` gives the receiver's
/// [`key`](crate::link::key), and is only called while that is on, or
/// while [`Config::TRACE_LINKS`] is.
#[inline(always)]
pub fn decide<T: Tables + LinkTables>(
    tables: &mut T,
    packet: Result<&Packet, NotIp>,
    next_hop: impl FnOnce() -> u64,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    decide_looking_inside(tables, packet, next_hop, Inside::default, now, requested)
}

/// The same in front of [`egress::decide_looking_inside`].
#[inline(always)]
pub fn decide_looking_inside<T: Tables + LinkTables>(
    tables: &mut T,
    packet: Result<&Packet, NotIp>,
    next_hop: impl FnOnce() -> u64,
    inside: impl FnOnce() -> Inside,
    now: Nanos,
    requested: Nanos,
) -> Verdict {
    let admission = screen(tables, packet, next_hop, now);
    if admission.drop {
        return Verdict::Drop;
    }
    let requested = egress::no_sooner(requested, admission.not_before, now);
    let mut verdict = egress::decide_looking_inside(tables, packet, inside, now, requested);
    if let Verdict::Send(treatment) = &mut verdict {
        treatment.mark_congestion |= admission.signal;
    }
    verdict
}

/// What Multirate RED makes of a packet.
#[derive(Default)]
pub struct Admission {
    /// A wire's queue holds it until then.
    pub not_before: Nanos,
    /// Its sender is to slow down.
    pub signal: bool,
    /// It is not sent.
    pub drop: bool,
}

/// Multirate RED's part of [`decide`].
#[inline(always)]
pub fn screen<T: Tables + LinkTables>(
    tables: &mut T,
    packet: Result<&Packet, NotIp>,
    next_hop: impl FnOnce() -> u64,
    now: Nanos,
) -> Admission {
    let mut admission = Admission::default();
    if let (Some(config), Ok(packet)) = (tables.config(), packet)
        && config.has(Config::MRED | Config::TRACE_LINKS)
        && !packet.is_control()
        // The rest of a fragmented packet shares the fate of its start.
        && !packet.is_later_fragment()
    {
        let link = tables.link_id(next_hop());
        if config.flags & (Config::MRED | Config::OBSERVE) == Config::MRED {
            admit(tables, link, packet, now, &mut admission);
        }
        if admission.signal || config.has(Config::TRACE_LINKS) {
            record(tables, &config, link, packet, &admission);
        }
    }
    admission
}

#[inline(always)]
fn admit(
    tables: &mut impl LinkTables,
    link: LinkId,
    packet: &Packet,
    now: Nanos,
    admission: &mut Admission,
) -> Option<()> {
    let price = tables.price(link).filter(|price| now < price.expires)?;
    let (queue, backlog) = (tables.link_queue()?, tables.backlog()?);
    let is_wire = queue.wire.byte_time != 0;
    let wait = backlog.wire_busy_until.saturating_sub(now);
    let frames = if is_wire {
        (wait * u64::from(queue.frames_per_time)) >> RECIPROCAL_BITS
    } else if queue.sampled == 0 && now < backlog.observed_at + 2 * MEMORY {
        backlog.recent_waits >> (MEMORY_BITS - BACKLOG_BITS)
    } else {
        queue.sampled.into()
    };
    let chance =
        (price.slope * frames.min(MAX_BACKLOG)) >> (SLOPE_BITS + BACKLOG_BITS - CHANCE_BITS);
    let full = wait > LONGEST_WIRE_WAIT;
    admission.signal = tables.link(link)?.draw(chance, packet.bytes, now) || full;
    admission.drop = full || (admission.signal && !packet.ecn_capable);
    if is_wire && !admission.drop {
        let backlog = tables.backlog()?;
        let cost = queue
            .wire
            .cost(packet.bytes + WIRE_FRAMING * packet.segments);
        admission.not_before = now + wait;
        backlog.wire_busy_until = now + wait + cost;
        backlog.wire_packets += 1;
        backlog.wire_waited += wait;
    }
    Some(())
}

impl LinkState {
    /// Signals each time the summed chances pass one. As in RED, that spaces the
    /// signals more evenly than dice would. The dither keeps them out of step
    /// with any one connection.
    #[inline(always)]
    fn draw(&mut self, chance: u64, bytes: u32, now: Nanos) -> bool {
        let added = chance.min(1 << CHANCE_BITS) * u64::from(bytes);
        self.due = (self.due + added).min(3 * ONE_SIGNAL);
        if added == 0 || self.due < ONE_SIGNAL + self.dither {
            return false;
        }
        self.due -= ONE_SIGNAL;
        let random = (now ^ self.dither).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> CHANCE_BITS;
        self.dither = random * u64::from(FULL_PACKET);
        true
    }
}

#[inline(always)]
fn record<T: Tables + LinkTables>(
    tables: &mut T,
    config: &Config,
    link: LinkId,
    packet: &Packet,
    admission: &Admission,
) -> Option<()> {
    let flow = classify::flow(tables, config, packet, config.unknown_sender)?;
    *tables.flow_link(flow)? = link;
    if !admission.signal {
        return None;
    }
    let segments = u64::from(packet.segments);
    let (dropped, marked) = if admission.drop {
        (segments, 0)
    } else {
        (0, segments)
    };
    let link = tables.link(link)?;
    link.dropped += dropped;
    link.marked += marked;
    let flow = tables.flow(flow)?;
    flow.dropped_packets += dropped;
    flow.marked_packets += marked;
    Some(())
}

const _: () = {
    assert!(size_of::<Price>() == 8 + 8);
    assert!(size_of::<Queue>() == size_of::<Limit>() + 4 + 4);
};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SECOND;

    #[test]
    fn a_steady_queue_reads_as_its_length_at_any_frame_rate() {
        for gap in [10_000, 400_000, 13 * MILLISECOND] {
            for length in [1, 20, 1000] {
                let mut backlog = Backlog::default();
                for frame in 0..SECOND / gap {
                    backlog.observe(length * gap, frame * gap);
                }
                let read = backlog.recent_waits as f64 / MEMORY as f64;
                assert!((read / length as f64 - 1.0).abs() < 0.02, "{gap}: {read}");
            }
        }
    }

    #[test]
    fn signals_follow_the_chance_whatever_the_packet_size() {
        for chance in [0.0, 0.001, 0.02, 0.3, 0.9] {
            for bytes in [100, 576, 1500] {
                let (mut link, packets) = (LinkState::default(), 200_000);
                let fixed = (chance * (1u64 << CHANCE_BITS) as f64) as u64;
                let signals = (0..packets).filter(|n| link.draw(fixed, bytes, n * 1000));
                let expected = packets as f64 * chance * f64::from(bytes) / 1500.0;
                assert!((signals.count() as f64 - expected).abs() <= 2.0);
            }
        }
    }
}
