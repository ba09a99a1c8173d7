//! Channel access: DCF and EDCA backoff.

use super::Mac;
use super::carrier::DETECTION_TIME;
use super::radio::State;
use crate::queue::Queued;
use crate::timers::NEVER;
use crate::{AccessCategory, DropReason, Frame, Nanos, NodeId};

/// Management frames that one access category holds.
const MANAGEMENT_LIMIT: usize = 32;
/// The largest window that EDCA's four-bit exponent can express.
const LARGEST_WINDOW: u32 = (1 << 15) - 1;

impl<P: Clone> Mac<P> {
    pub fn enqueue(&mut self, frame: Frame<P>) {
        let node = frame.from;
        let radio = &mut self.radios[node];
        let index = radio.lane_of(frame.category);
        let idle = radio.is_counting() && !radio.carrier.is_reserved(self.now);
        let lane = &mut radio.lanes[index];
        let wakes = lane.frames == 0;
        lane.frames += 1;
        if wakes {
            lane.head_since = self.now;
            match (lane.slots, idle) {
                (0, true) => lane.skipped_backoff = true,
                (0, false) => lane.draw_backoff(&mut self.rng),
                _ => {}
            }
        }
        let queued = Queued {
            frame,
            enqueued_at: self.now,
            ce_marked: false,
            expected: 0,
        };
        if !queued.frame.management {
            radio.queue.push(index, queued, &mut self.discards);
        } else if lane.management.len() < MANAGEMENT_LIMIT {
            lane.management.push_back(queued);
        } else {
            self.discards.push((queued.frame, DropReason::Overflow));
        }
        // An overflow may have emptied another lane.
        let overflowed = !self.discards.is_empty();
        self.report_discards(node);
        self.feed_driver(node);
        if wakes || overflowed {
            self.resume_backoff(node);
        }
    }

    pub fn set_cw_min(&mut self, node: NodeId, cw_min: Option<u32>) {
        let radio = &mut self.radios[node];
        let index = radio.lane_of(AccessCategory::BestEffort);
        radio.lanes[index].contention.cw_min =
            cw_min.unwrap_or(self.phy.cw_min()).min(LARGEST_WINDOW);
        radio.lanes[index].reset_window();
    }

    /// Sets the timer to the end of the earliest backoff, if the radio is free to count.
    pub(super) fn resume_backoff(&mut self, node: NodeId) {
        let radio = &self.radios[node];
        if radio.is_counting() {
            let (idle_from, slot) = (radio.idle_from(), self.phy.slot());
            let waiting = radio.lanes.iter().filter(|lane| lane.frames > 0);
            let deadline = waiting.map(|lane| lane.deadline(idle_from, slot)).min();
            self.timers.set(
                node,
                deadline.map_or(NEVER, |deadline| deadline.max(self.now)),
            );
        }
    }

    /// Call just before a signal reaches `node`.
    pub(super) fn suspend_backoff(&mut self, node: NodeId) {
        if !self.radios[node].is_counting() {
            return;
        }
        let noticed_at = self.now + DETECTION_TIME;
        let deadline = self.timers.get(node);
        if deadline <= noticed_at {
            self.win_access(node, deadline);
        } else {
            self.freeze_lanes(node, noticed_at);
            self.timers.set(node, NEVER);
        }
    }

    /// Grants the air to the highest category whose backoff ends by `at`. Lower ones that tie act as if they collided.
    pub(super) fn win_access(&mut self, node: NodeId, at: Nanos) {
        let radio = &mut self.radios[node];
        let (idle_from, slot) = (radio.idle_from(), self.phy.slot());
        let mut won = false;
        for (index, lane) in radio.lanes.iter_mut().enumerate().rev() {
            let is_due = lane.frames > 0 && lane.deadline(idle_from, slot) <= at;
            lane.count_down(idle_from, at, slot);
            if is_due && !won {
                won = true;
                radio.exchange.lane = index;
                lane.skipped_backoff = false;
            } else if is_due {
                lane.widen_window();
                lane.draw_backoff(&mut self.rng);
            } else if lane.skipped_backoff {
                lane.draw_backoff(&mut self.rng);
            }
        }
        radio.exchange.granted_at = at;
        radio.state = State::Granted;
    }

    fn freeze_lanes(&mut self, node: NodeId, busy_at: Nanos) {
        let radio = &mut self.radios[node];
        let (idle_from, slot) = (radio.idle_from(), self.phy.slot());
        for lane in &mut radio.lanes {
            if lane.skipped_backoff {
                lane.draw_backoff(&mut self.rng);
            } else {
                lane.count_down(idle_from, busy_at, slot);
            }
        }
    }

    /// Goes back to contending.
    pub(super) fn release(&mut self, node: NodeId) {
        self.radios[node].state = State::Contending;
        self.radios[node].free_since = self.now;
        self.timers.set(node, NEVER);
        self.resume_backoff(node);
    }
}
