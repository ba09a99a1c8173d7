//! What goes into the air, and what comes out.

use crate::{Nanos, NodeId, Rate, RetryChain};

/// What 802.11s adds to a unicast IP packet: a four-address QoS header, mesh control, LLC and FCS.
pub const MESH_OVERHEAD_BYTES: u32 = 32 + 6 + 8 + 4;

/// Who a frame is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Destination {
    /// One node, which acknowledges it.
    Node(NodeId),
    /// Every node that decodes it. Sent once, with no acknowledgement.
    Broadcast,
}

/// An EDCA priority, lowest first. Ignored unless [`Topology::qos`](crate::Topology::qos) is set.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AccessCategory {
    /// TIDs 1 and 2.
    Background,
    /// TIDs 0 and 3.
    #[default]
    BestEffort,
    /// TIDs 4 and 5.
    Video,
    /// TIDs 6 and 7.
    Voice,
}

impl AccessCategory {
    /// All four, lowest first.
    pub const ALL: [Self; 4] = [Self::Background, Self::BestEffort, Self::Video, Self::Voice];

    /// The category of an 802.1D user priority.
    pub fn from_tid(tid: u8) -> Self {
        match tid & 7 {
            1 | 2 => Self::Background,
            0 | 3 => Self::BestEffort,
            4 | 5 => Self::Video,
            _ => Self::Voice,
        }
    }
}

/// A frame to send. Start from [`Frame::new`] and set what differs.
#[derive(Debug, Clone)]
pub struct Frame<P> {
    /// The transmitter.
    pub from: NodeId,
    /// The next hop.
    pub to: Destination,
    /// The MPDU's length, from MAC header to FCS.
    pub bytes: u32,
    /// Which of the radio's queues it waits in.
    pub category: AccessCategory,
    /// Tells connections apart in a [`RadioQueue::Stock`](crate::RadioQueue::Stock) queue.
    pub flow_hash: u32,
    /// CoDel may mark it instead of dropping it.
    pub ecn_capable: bool,
    /// A beacon or peering frame: it passes its category's data, goes alone, and uses the base rate.
    pub management: bool,
    /// The sender's own choice of rates, in place of the link's rate and the retry limit.
    pub chain: Option<RetryChain>,
    /// Cloned for each receiver, so keep it cheap: an index, or an `Rc`.
    pub payload: P,
}

impl<P> Frame<P> {
    /// A best-effort data frame at the link's rate.
    pub fn new(from: NodeId, to: Destination, bytes: u32, payload: P) -> Self {
        Self {
            from,
            to,
            bytes,
            category: AccessCategory::BestEffort,
            flow_hash: 0,
            ecn_capable: false,
            management: false,
            chain: None,
            payload,
        }
    }
}

/// Something that happened. Every frame ends in exactly one `Sent` or one `Dropped`.
#[derive(Debug, Clone, PartialEq)]
pub enum Event<P> {
    /// The addressee got the frame: once, and in order within its access category.
    Received(Reception<P>),
    /// A monitoring node decoded an attempt meant for another node. Retries are heard again.
    Overheard(Reception<P>),
    /// The transmitter is done with the frame.
    Sent(TxStatus<P>),
    /// The frame never reached the air.
    Dropped(Dropped<P>),
}

/// A decoded frame.
#[derive(Debug, Clone, PartialEq)]
pub struct Reception<P> {
    /// When the radio handed it up.
    pub at: Nanos,
    /// Who decoded it.
    pub node: NodeId,
    /// The transmitter.
    pub from: NodeId,
    /// Who it was for.
    pub to: Destination,
    /// The MPDU's length.
    pub bytes: u32,
    /// The rate of this attempt.
    pub rate: Rate,
    /// It had been on the air before.
    pub retry: bool,
    /// The transmitter's CoDel marked it: the caller sets CE in the payload.
    pub ce_marked: bool,
    /// The frame's payload.
    pub payload: P,
}

/// How a transmission ended.
#[derive(Debug, Clone, PartialEq)]
pub struct TxStatus<P> {
    /// When the acknowledgement ended, or the radio gave up.
    pub at: Nanos,
    /// The transmitter.
    pub from: NodeId,
    /// Who it was for.
    pub to: Destination,
    /// The MPDU's length.
    pub bytes: u32,
    /// Always false for a broadcast.
    pub acked: bool,
    /// At least 1. An unanswered RTS counts.
    pub attempts: u32,
    /// Its station's exchanges that drew no answer since the last status. Of an aggregate's frames,
    /// only the first to finish carries them.
    pub exchange_retries: u32,
    /// The rate chooser used it to try out a rate.
    pub sample: bool,
    /// The rates of its attempts, in order. Of more than four, the earliest count under the next.
    pub tried: RetryChain,
    /// The rate of the last attempt.
    pub rate: Rate,
    /// When it was handed to the radio.
    pub enqueued_at: Nanos,
    /// From reaching the head of its queue until `at`: deferral, backoff and every attempt.
    /// Frames that share an aggregate share this span.
    pub service_time: Nanos,
    /// Its part of the air that its attempts and their responses took.
    pub airtime: Nanos,
    /// The frame's payload.
    pub payload: P,
}

/// A frame that a radio's queue discarded.
#[derive(Debug, Clone, PartialEq)]
pub struct Dropped<P> {
    /// When.
    pub at: Nanos,
    /// Whose queue.
    pub from: NodeId,
    /// Who it was for.
    pub to: Destination,
    /// Why.
    pub reason: DropReason,
    /// The frame's payload.
    pub payload: P,
}

/// Why a frame was discarded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DropReason {
    /// The queue was full.
    Overflow,
    /// Its flow had waited too long.
    Codel,
    /// It named a node that does not exist, or was addressed to its own sender.
    NoSuchNode,
}
