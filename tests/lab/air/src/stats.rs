//! Counters, each from time 0.

use crate::Nanos;

/// What one radio has done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NodeStats {
    /// Time spent transmitting, control frames included.
    pub tx_time: Nanos,
    /// Time spent following other radios' frames, whoever they were for.
    pub rx_time: Nanos,
    /// Time with the carrier busy, its own transmissions included.
    pub busy_time: Nanos,
    /// Frames its queue discarded.
    pub queue_drops: u64,
    /// Frames its queue marked with CE.
    pub ce_marks: u64,
}

/// What one node has sent to another.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LinkStats {
    /// The air taken by every attempt and its response, without backoff.
    pub airtime: Nanos,
    /// Attempts, counted for each frame of an aggregate.
    pub attempts: u64,
    /// Attempts after a frame's first.
    pub retries: u64,
    /// Attempts, with an aggregate counted as one.
    pub exchanges: u64,
    /// Exchanges that drew no answer and were repeated. The loss of part of an aggregate is not one.
    pub exchange_retries: u64,
    /// Frames acknowledged.
    pub acked: u64,
    /// Their bytes.
    pub acked_bytes: u64,
    /// Frames given up after the last retry.
    pub failed: u64,
    /// Copies that the receiver discarded because only the acknowledgement had been lost.
    pub duplicates: u64,
    /// Unicast frames that the receiver got, without duplicates.
    pub received: u64,
    /// Their bytes.
    pub received_bytes: u64,
    /// The air taken by the transmissions in which the receiver decoded a frame for itself.
    pub rx_time: Nanos,
    /// Frames for the receiver that the sender's queue discarded.
    pub queue_drops: u64,
    /// Frames for the receiver that the sender's queue marked with CE.
    pub ce_marks: u64,
}
