//! The receiving end: reassembly, SACK, delayed acknowledgements and ECN's echo.

use crate::packet::{Ack, Segment};
use meshpace_air::{MILLISECOND, Nanos};
use std::collections::BTreeMap;

const ACK_DELAY: Nanos = 40 * MILLISECOND;
/// Linux acknowledges this many segments one by one at the start, and after a duplicate.
const QUICK_ACKS: u32 = 16;

#[derive(Debug)]
pub struct Receiver {
    /// Every earlier segment has gone to the application.
    pub next: u64,
    /// Runs of segments beyond `next`: start to end.
    blocks: BTreeMap<u64, u64>,
    /// The starts of the blocks that changed last, newest first.
    recent: [u64; 3],
    quick_acks: u32,
    echo_congestion: bool,
    /// The first segment not yet acknowledged: when it was sent, and when its ACK is due.
    pending: Option<(Nanos, Nanos)>,
}

impl Receiver {
    pub fn new() -> Self {
        Self {
            next: 0,
            blocks: BTreeMap::new(),
            recent: [0; 3],
            quick_acks: QUICK_ACKS,
            echo_congestion: false,
            pending: None,
        }
    }

    /// Returns the acknowledgement to send now, if it is not delayed.
    pub fn on_segment(&mut self, now: Nanos, segment: Segment, congested: bool) -> Option<Ack> {
        if congested && !self.echo_congestion {
            self.quick_acks = self.quick_acks.max(2);
        }
        self.echo_congestion = congested || (self.echo_congestion && !segment.window_reduced);
        let in_order = segment.number == self.next && self.blocks.is_empty();
        if segment.number < self.next {
            self.quick_acks = QUICK_ACKS;
        }
        self.store(segment.number);
        if in_order && !segment.push && self.pending.is_none() && self.quick_acks == 0 {
            self.pending = Some((segment.sent_at, now + ACK_DELAY));
            return None;
        }
        self.quick_acks = self.quick_acks.saturating_sub(1);
        let earlier = self.pending.take().filter(|_| in_order);
        Some(self.ack(earlier.map_or(segment.sent_at, |(sent_at, _)| sent_at)))
    }

    fn store(&mut self, number: u64) {
        if number == self.next {
            self.next = self.blocks.remove(&(number + 1)).unwrap_or(number + 1);
        } else if number > self.next {
            let before = self
                .blocks
                .range(..=number)
                .next_back()
                .filter(|&(_, &end)| end >= number);
            let (start, end) = before.map_or((number, number), |(&start, &end)| (start, end));
            let end = if end > number {
                end
            } else {
                self.blocks.remove(&(number + 1)).unwrap_or(number + 1)
            };
            self.blocks.insert(start, end);
            let place = self
                .recent
                .iter()
                .position(|&known| known == start)
                .unwrap_or(2);
            self.recent[..=place].rotate_right(1);
            self.recent[0] = start;
        }
    }

    fn ack(&self, echo: Nanos) -> Ack {
        let block = |start| self.blocks.get(&start).map_or((0, 0), |&end| (start, end));
        Ack {
            next: self.next,
            sacks: self.recent.map(block),
            echo,
            congestion: self.echo_congestion,
        }
    }

    pub fn deadline(&self) -> Option<Nanos> {
        self.pending.map(|(_, due)| due)
    }

    pub fn on_timer(&mut self) -> Option<Ack> {
        self.pending.take().map(|(sent_at, _)| self.ack(sent_at))
    }
}
