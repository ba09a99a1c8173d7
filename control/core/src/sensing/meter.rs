//! Turns the datapath's counters into figures for a span of time.

use meshpace_common::{
    Nanos,
    maps::{FlowState, RadioState},
};

use crate::units::Rate;

/// A flow's counters at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reading {
    pub at: Nanos,
    pub state: FlowState,
    /// How long the packets that are counted as sent still take to leave.
    queued: Nanos,
}

/// What a flow did between two readings.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub span: Nanos,
    /// Bytes admitted at egress.
    pub sent_bytes: u64,
    /// Bytes that left the paced queue for the radio.
    pub released_bytes: u64,
    pub sent_packets: u64,
    pub received_bytes: u64,
    pub dropped_packets: u64,
    pub marked_packets: u64,
    /// A packet's mean wait in the paced queue.
    pub mean_wait: Nanos,
}

impl Reading {
    pub fn new(at: Nanos, state: FlowState, limit: Option<Rate>) -> Self {
        let queued = limit.map_or(0, |_| state.paid_until.saturating_sub(at));
        Self { at, state, queued }
    }

    pub fn since(&self, earlier: &Self) -> Usage {
        let gained =
            |field: fn(&FlowState) -> u64| field(&self.state).saturating_sub(field(&earlier.state));
        let (sent_bytes, sent_packets) = (gained(|s| s.sent_bytes), gained(|s| s.sent_packets));
        let span = self.at.saturating_sub(earlier.at);
        // In time, not bytes, as the limit may have changed in between.
        let paid = (span + self.queued)
            .saturating_sub(earlier.queued)
            .max(span / 2)
            .max(1);
        Usage {
            span,
            sent_bytes,
            released_bytes: (sent_bytes as f64 * span.max(1) as f64 / paid as f64) as u64,
            sent_packets,
            received_bytes: gained(|s| s.received_bytes),
            dropped_packets: gained(|s| s.dropped_packets),
            marked_packets: gained(|s| s.marked_packets),
            mean_wait: gained(|s| s.waited) / sent_packets.max(1),
        }
    }
}

impl Usage {
    /// Whether the flow used so much of `limit` that it wanted more.
    pub fn fills(&self, limit: Rate) -> bool {
        // A slow flow sends few packets in a span, and may just have missed one.
        let missed = if self.mean_wait > 0 || self.dropped_packets > 0 {
            1500.0
        } else {
            0.0
        };
        self.dropped_packets > self.sent_packets
            || self.released_bytes as f64 + missed >= 0.9 * limit.bytes_in(self.span)
    }

    /// Whether its packets are as small as TCP's acknowledgements.
    pub fn has_tiny_packets(&self) -> bool {
        self.sent_bytes < 128 * self.sent_packets
    }

    pub fn released(&self) -> Rate {
        Rate::of(self.released_bytes, self.span)
    }

    pub fn received(&self) -> Rate {
        Rate::of(self.received_bytes, self.span)
    }
}

/// How hard the radio worked for a while.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RadioLoad {
    /// The share of time in which it held a frame.
    pub busy: f64,
    /// A frame's mean wait behind other frames.
    pub wait: Nanos,
    /// A frame's mean time at the head of the queue.
    pub service: Nanos,
}

impl RadioLoad {
    /// `None` if no transmit status came between the two states.
    pub fn between(earlier: &RadioState, later: &RadioState) -> Option<Self> {
        let gained = |field: fn(&RadioState) -> u64| field(later).saturating_sub(field(earlier));
        let (frames, busy) = (gained(|s| s.frames), gained(|s| s.busy));
        Some(Self {
            wait: gained(|s| s.waited).checked_div(frames)?,
            service: busy / frames,
            busy: busy as f64 / (busy + gained(|s| s.idle)).max(1) as f64,
        })
    }
}
