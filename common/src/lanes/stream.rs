//! Follows one direction of a connection, and says which lane it has earned.
//!
//! Two meters run down at fixed rates, and each packet adds to both. A connection steps down when
//! it overflows a meter. It steps up only when that meter is empty again: it is then so light
//! that it has nothing waiting which a faster packet could overtake.

use super::{Class, Lane, LaneTables, STREAM_SLOTS};
use crate::{
    MILLISECOND, Nanos, SECOND,
    egress::SPARSE_BYTES,
    maps::Config,
    packet::{Address, Packet},
    tcp::{self, Segment},
};

/// A meter counts each packet as this many bytes more, which is about what its own turn costs.
const PACKET_BYTES: u32 = 200;
/// The voice meter drains 30 kB a second: a call of 50 packets of up to 400 bytes.
const VOICE: Meter = Meter::new(15, 4_000);
/// The video meter drains 61 kB a second, and holds most of what a page loads over one connection.
const VIDEO: Meter = Meter::new(14, 256_000);
/// TCP's shortest timeout. A connection that is silent this long has no packet in a healthy radio.
const PAUSE: Nanos = 200 * MILLISECOND;
/// A connection with large packets carries bulk after this long, gives up its slot when it is silent this long,
/// and stays out of a full lane for at least this long.
const PATIENCE: Nanos = SECOND;

struct Meter {
    /// A byte takes two to the power of this many nanoseconds to drain.
    shift: u32,
    depth: Nanos,
}

impl Meter {
    const fn new(shift: u32, depth_bytes: u64) -> Self {
        Self {
            shift,
            depth: depth_bytes << shift,
        }
    }

    /// Adds `bytes`, and says whether they fit.
    #[inline(always)]
    fn add(&self, empty_at: &mut Nanos, bytes: u32, now: Nanos) -> bool {
        let full_at = now + self.depth;
        let filled_until = (*empty_at).max(now) + (Nanos::from(bytes) << self.shift);
        *empty_at = filled_until.min(full_at + PATIENCE);
        filled_until <= full_at
    }
}

/// One direction of a connection. The programs write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Stream {
    began_at: Nanos,
    /// When it entered its present lane.
    entered_at: Nanos,
    last_at: Nanos,
    voice_empty_at: Nanos,
    video_empty_at: Nanos,
    /// When its packets should have left the last fast lane that they took.
    drained_at: Nanos,
    /// No packet leaves sooner.
    held_until: Nanos,
    /// TCP's highest sequence and acknowledgement numbers.
    sent: u32,
    acknowledged: u32,
    tag: u32,
    /// The [`Lane`] of its last packet, as a number because any bits must be valid.
    lane: u16,
    /// Not 0 once it has been seen to acknowledge.
    acknowledges: u16,
}

/// What a packet shows about its connection.
#[derive(Clone, Copy)]
// Any smaller, and LLVM packs it into a register and takes it apart again.
#[repr(align(32))]
pub(super) struct Sign {
    /// The best lane that the connection's rate allows.
    pub earned: Lane,
    /// The best lane that it could step up to without overtaking itself.
    safe: Lane,
    /// It carries data for a connection that is past its first part, or slow to get there.
    pub bulk: bool,
    /// TCP sends it again after a timeout. It may be data, or the connection's first packet.
    pub timed_out: bool,
}

impl Sign {
    /// For a connection that found no slot.
    pub const CROWDED_OUT: Self = Self {
        earned: Lane::BestEffort,
        safe: Lane::BestEffort,
        bulk: false,
        timed_out: false,
    };
}

/// The slot of a packet's connection: one of two, unless other connections are using both.
#[inline(always)]
pub(super) fn find(
    tables: &mut impl LaneTables,
    config: &Config,
    packet: &Packet,
    now: Nanos,
) -> Option<u32> {
    let stir = |hash: u32, Address([a, b, c, d]): Address| {
        let step = |hash: u32, word: u32| (hash ^ word).wrapping_mul(SPREAD);
        mix(step(step(step(hash, a), b), c), d)
    };
    let hosts = stir(
        stir(config.connection_seed, packet.source),
        packet.destination,
    );
    let tag = mix(hosts ^ u32::from(packet.protocol), packet.ports) | 1;
    let slot = (tag >> 8) % STREAM_SLOTS;
    let first = tables.stream(slot)?;
    if first.tag == tag {
        return Some(slot);
    }
    let first_used_at = first.last_at;
    let second = tables.stream(slot ^ 1)?;
    if second.tag == tag {
        return Some(slot ^ 1);
    }
    let slot = slot ^ u32::from(second.last_at < first_used_at);
    let stream = tables.stream(slot)?;
    if stream.tag != 0 && now < stream.last_at + PATIENCE {
        return None;
    }
    // The rest is either in the past, which reads as empty, or set by the first packet.
    (
        stream.tag,
        stream.began_at,
        stream.lane,
        stream.acknowledges,
    ) = (tag, now, 0, 0);
    let zero = crate::opaque_zero();
    (stream.last_at, stream.video_empty_at, stream.voice_empty_at) = (zero, zero, zero);
    Some(slot)
}

/// 2³² divided by the golden ratio.
const SPREAD: u32 = 0x9e37_79b1;

/// 32 bits wide, as a 32-bit router multiplies 64 bits in four steps.
#[inline(always)]
pub(super) fn mix(hash: u32, word: u32) -> u32 {
    let product = (hash ^ word).wrapping_mul(SPREAD);
    product ^ product >> 15
}

impl Stream {
    /// Takes the next packet.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        packet: &Packet,
        segment: Option<&Segment>,
        now: Nanos,
    ) -> Sign {
        let (first, paused) = (self.last_at == 0, now >= self.last_at + PAUSE);
        self.last_at = now;
        let safe = if self.voice_empty_at <= now && self.video_empty_at <= now {
            Lane::Voice
        } else {
            Lane::BestEffort
        };
        let (mut bytes, mut timed_out, mut carries_data) = (packet.bytes, false, true);
        if let Some(segment) = segment {
            let is_new = first || tcp::advance(self.sent, segment.end()) > 0;
            // A keep-alive repeats one byte.
            carries_data = segment.payload > 1;
            timed_out = paused && (carries_data || !segment.acknowledges) && !is_new;
            if is_new {
                self.sent = segment.end();
            }
            // Acknowledgements weigh as much as the data that they answer, and so share its lane.
            bytes = bytes.max(self.newly_acknowledged(segment));
        }
        // No packet and no advance reaches 2³¹.
        let bytes = bytes.wrapping_add(PACKET_BYTES);
        let is_sparse =
            VOICE.add(&mut self.voice_empty_at, bytes, now) && packet.bytes <= SPARSE_BYTES;
        let earned = match (VIDEO.add(&mut self.video_empty_at, bytes, now), is_sparse) {
            (false, _) => Lane::BestEffort,
            (true, false) => Lane::Video,
            (true, true) => Lane::Voice,
        };
        Sign {
            earned,
            // A slow download's full packets can be queued however light it seems.
            safe: if paused || is_sparse {
                safe
            } else {
                Lane::BestEffort
            },
            bulk: carries_data
                && (earned == Lane::BestEffort
                    || (packet.bytes > SPARSE_BYTES && now >= self.began_at + PATIENCE)),
            timed_out,
        }
    }

    #[inline(always)]
    fn newly_acknowledged(&mut self, segment: &Segment) -> u32 {
        if !segment.acknowledges {
            return 0;
        }
        let advance = tcp::advance(self.acknowledged, segment.acknowledged);
        let known = core::mem::replace(&mut self.acknowledges, 1) != 0;
        if advance > 0 || !known {
            self.acknowledged = segment.acknowledged;
        }
        if known { advance } else { 0 }
    }

    /// Whether the segment that it has just followed only acknowledges, for a connection that carries bulk.
    #[inline(always)]
    pub(super) fn answers_bulk(&self, segment: &Segment, now: Nanos) -> bool {
        segment.payload == 0
            && now >= self.began_at + PATIENCE
            && self.voice_empty_at > now + (Nanos::from(SPARSE_BYTES) << VOICE.shift)
    }

    /// The lane to ask for. A class that the packet came with stands in for the one it earned.
    #[inline(always)]
    pub(super) fn wants(&self, class: Class, sign: Sign) -> Lane {
        let wanted = match class {
            Class::Fast(lane) => lane,
            _ => sign.earned,
        };
        let present = match self.lane {
            0 => Lane::BestEffort,
            1 => Lane::Video,
            _ => Lane::Voice,
        };
        wanted.min(present.max(sign.safe))
    }

    /// How long it has been in `lane`, if its rate has earned that.
    #[inline(always)]
    pub(super) fn seniority(&self, lane: Lane, sign: Sign, now: Nanos) -> Nanos {
        if self.lane != Lane::BestEffort as u16 && sign.earned >= lane {
            now.saturating_sub(self.entered_at)
        } else {
            0
        }
    }

    /// Records the lane that a packet was given, and returns the time before which it must not leave.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        lane: Lane,
        wanted: Lane,
        drained_at: Nanos,
        now: Nanos,
    ) -> Nanos {
        if lane < wanted {
            self.voice_empty_at = self.voice_empty_at.max(now + PATIENCE);
        }
        // A lower category often wins a turn while a higher one still has frames.
        if (lane as u16) < self.lane {
            self.held_until = self.drained_at.min(now + PAUSE / 2);
        }
        if lane as u16 != self.lane {
            self.entered_at = now;
        }
        (self.lane, self.drained_at) = (lane as u16, drained_at);
        self.held_until
    }
}

const _: () = assert!(size_of::<Stream>() == 7 * 8 + 3 * 4 + 2 * 2);
