//! One access category of a radio: its backoff, and the frames it has taken from the queue.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use super::reorder::Reorder;
use super::retry::Series;
use crate::phy::Contention;
use crate::queue::Queued;
use crate::{Destination, Frame, MILLISECOND, Nanos, NodeId, Rate, RetryChain};

/// Linux drivers such as ath9k end an aggregate here.
const AGGREGATE_DURATION: Nanos = 4 * MILLISECOND;

/// A frame that has left the queue and is not yet acknowledged or given up.
pub(super) struct Mpdu<P> {
    pub frame: Frame<P>,
    pub enqueued_at: Nanos,
    pub ce_marked: bool,
    /// Set for frames under a block acknowledgement agreement.
    pub sequence: Option<u64>,
    pub service_start: Nanos,
    pub attempts: u32,
    pub tried: RetryChain,
    /// Attempts that got past the RTS.
    pub transmissions: u32,
    /// The receiver has it, whether or not the sender knows.
    pub delivered: bool,
    pub airtime: Nanos,
    /// As in [`Queued`].
    pub expected: Nanos,
    /// It has been sent to try out a rate.
    pub sample: bool,
}

impl<P> Mpdu<P> {
    pub fn new(queued: Queued<P>, sequence: Option<u64>) -> Self {
        let Queued {
            frame,
            enqueued_at,
            ce_marked,
            expected,
        } = queued;
        Self {
            frame,
            enqueued_at,
            ce_marked,
            sequence,
            service_start: 0,
            attempts: 0,
            tried: RetryChain::of([(Rate::Ofdm { mbps: 6 }, 0); 4]),
            transmissions: 0,
            delivered: false,
            airtime: 0,
            expected,
            sample: false,
        }
    }
}

pub(super) struct Lane<P> {
    pub contention: Contention,
    cw: u32,
    /// Idle slots still to wait. They count down with an empty queue too.
    pub slots: u32,
    /// A frame found the medium idle and drew no backoff. It must if the medium turns busy first.
    pub skipped_backoff: bool,
    /// Every frame of this category in the radio.
    pub frames: usize,
    /// When the frame now at the head got there.
    pub head_since: Nanos,
    pub management: VecDeque<Queued<P>>,
    /// Frames that the driver has taken from mac80211 and not yet tried, oldest first.
    pub below: VecDeque<Queued<P>>,
    /// The expected airtime of all that the driver has taken and not finished.
    pub airtime_below: Nanos,
    /// Whether the last frame that the driver took may be aggregated.
    pub aggregates_below: bool,
    /// Under AQL, the stations that may have aggregates in the hardware, in serving order.
    pub turns: VecDeque<Destination>,
    /// Frames that wait for another attempt, oldest first for each station.
    pub held: VecDeque<Mpdu<P>>,
    pub series: Option<Series>,
    /// The station whose series has just been postponed, in favour of any other.
    pub postponed: Option<Destination>,
    /// Each station's reorder buffer for this sender.
    pub reorder: BTreeMap<NodeId, Reorder<P>>,
}

impl<P> Lane<P> {
    pub fn new(contention: Contention) -> Self {
        Self {
            contention,
            cw: contention.cw_min,
            slots: 0,
            skipped_backoff: false,
            frames: 0,
            head_since: 0,
            management: VecDeque::new(),
            below: VecDeque::new(),
            airtime_below: 0,
            aggregates_below: false,
            turns: VecDeque::new(),
            held: VecDeque::new(),
            series: None,
            postponed: None,
            reorder: BTreeMap::new(),
        }
    }

    pub fn longest_aggregate(&self) -> Nanos {
        match self.contention.txop {
            0 => AGGREGATE_DURATION,
            txop => txop.min(AGGREGATE_DURATION),
        }
    }

    /// Hardware with a queue for each station sends one aggregate from each in turn.
    pub fn next_turn(&mut self) -> Option<Destination> {
        while let Some(to) = self.turns.pop_front() {
            if self.below.iter().any(|queued| queued.frame.to == to)
                || self.held.iter().any(|mpdu| mpdu.frame.to == to)
            {
                self.turns.push_back(to);
                return Some(to);
            }
        }
        None
    }

    /// When the backoff ends, if the medium is idle from `idle_from` on.
    pub fn deadline(&self, idle_from: Nanos, slot: Nanos) -> Nanos {
        (idle_from + self.contention.aifs + u64::from(self.slots) * slot).max(self.head_since)
    }

    /// Counts off the slots that passed between `idle_from` and `busy_at`.
    pub fn count_down(&mut self, idle_from: Nanos, busy_at: Nanos, slot: Nanos) {
        let counted = busy_at.saturating_sub(idle_from + self.contention.aifs);
        if self.slots > 0 && counted >= slot {
            self.slots -= (counted / slot).min(u64::from(self.slots)) as u32;
        }
    }

    pub fn draw_backoff(&mut self, rng: &mut Rng) {
        self.slots = rng.u32(..=self.cw);
        self.skipped_backoff = false;
    }

    pub fn widen_window(&mut self) {
        self.cw = (2 * self.cw + 1).min(self.contention.cw_max.max(self.contention.cw_min));
    }

    pub fn reset_window(&mut self) {
        self.cw = self.contention.cw_min;
    }
}
