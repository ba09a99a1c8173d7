//! The sending end: when a segment may go, and what acknowledgements and timers do.

use super::congestion::Window;
use super::rtt::{MIN_RTO, Rtt};
use super::scoreboard::Scoreboard;
use crate::packet::{Ack, Segment};
use meshpace_air::{MICROSECOND, MILLISECOND, Nanos};
use meshpace_formats::Congestion;

/// mac80211 lets a socket keep 1/128 s of data below TCP.
const LOCAL_QUEUE_SECONDS: f64 = 1.0 / 128.0;
const MAX_GSO_BYTES: u64 = 65_536;
/// Linux halves the bonus size of a GSO packet for each such step of the least round trip.
const GSO_RTT_STEP: Nanos = 512 * MICROSECOND;
/// The memory that a GSO packet takes besides its payload.
const SKB_BYTES: u64 = 960;
/// What a socket is charged for each segment in the radio. It fits the queues seen under hwsim.
const QUEUED_SEGMENT_BYTES: u64 = 4096 + 256;
const DUPLICATE_THRESHOLD: u64 = 3;

#[derive(Debug)]
pub struct Sender {
    /// Segments that the application has written so far.
    pub written: u64,
    /// Segments in the sender's own qdisc and radio, which TCP Small Queues bounds.
    pub queued_locally: u64,
    segment_bytes: u64,
    board: Scoreboard,
    window: Window,
    rtt: Rtt,
    episode: Option<Episode>,
    /// What is left of the GSO packet being sent.
    burst_left: u64,
    /// The round trip ends when this segment is acknowledged.
    round_end: u64,
    /// The window grows only while it is what holds the sender back: until this segment's ACK.
    window_limited_until: u64,
    announce_reduction: bool,
    probe: Probe,
    backoffs: u32,
    /// When the retransmission and probe timers were last started.
    timer_start: Nanos,
    reorder_deadline: Option<Nanos>,
    /// The qdisc refused a segment, and no ACK has come since.
    refused: bool,
}

/// A reduction of the window. It lasts until `end` is acknowledged.
#[derive(Debug)]
struct Episode {
    cause: Cause,
    end: u64,
    before: Window,
    first_retransmission: Option<Nanos>,
    delivered: u64,
    sent: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    /// ECN, or a drop in the sender's own qdisc.
    Signal,
    Loss,
    Timeout,
}

/// The tail loss probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Probe {
    Armed,
    Due,
    Spent,
}

impl Sender {
    /// A connection whose handshake took `rtt`.
    pub fn new(algorithm: Congestion, segment_bytes: u32, rtt: Nanos) -> Self {
        Self {
            written: 0,
            queued_locally: 0,
            segment_bytes: segment_bytes.into(),
            board: Scoreboard::default(),
            window: Window::new(algorithm),
            rtt: Rtt::new(rtt),
            episode: None,
            burst_left: 0,
            round_end: 0,
            window_limited_until: 0,
            announce_reduction: false,
            probe: Probe::Armed,
            backoffs: 0,
            timer_start: 0,
            reorder_deadline: None,
            refused: false,
        }
    }

    pub fn unsent(&self) -> u64 {
        self.written - self.board.end()
    }

    /// The segment to send now. Answer with [`Self::on_sent`] or [`Self::on_refused`].
    pub fn next_segment(&mut self, now: Nanos) -> Option<Segment> {
        let new = (self.unsent() > 0).then(|| self.board.end());
        let room = (self.window.size as u64).saturating_sub(self.board.in_flight());
        let mut push = false;
        let number = if self.refused {
            return None;
        } else if self.probe == Probe::Due {
            new.unwrap_or(self.board.end() - 1)
        } else if room == 0 {
            self.window_limited_until = self.board.end();
            self.burst_left = 0;
            return None;
        } else if let Some(lost) = self.board.first_lost() {
            lost
        } else {
            let number = new?;
            push = self.burst_left == 1;
            if self.burst_left == 0 {
                self.burst_left = self.next_burst(room)?;
            }
            self.burst_left -= 1;
            number
        };
        Some(Segment {
            number,
            sent_at: now,
            window_reduced: self.announce_reduction,
            push,
        })
    }

    /// The size of the next GSO packet, unless TCP Small Queues holds it back.
    fn next_burst(&self, room: u64) -> Option<u64> {
        let gain = if self.window.size < self.window.threshold / 2.0 {
            2.0
        } else {
            1.2
        };
        let per_second = gain * self.window.size * 1e9 / self.rtt.smoothed as f64;
        let paced = (per_second * LOCAL_QUEUE_SECONDS) as u64;
        let bonus = MAX_GSO_BYTES >> (self.rtt.min / GSO_RTT_STEP).min(32);
        let goal =
            (paced + bonus / self.segment_bytes).clamp(2, MAX_GSO_BYTES / self.segment_bytes);
        let burst = goal.min((self.window.size as u64 / 2).max(1));
        let budget = (paced * self.segment_bytes).max(2 * (burst * self.segment_bytes + SKB_BYTES));
        (self.queued_locally * QUEUED_SEGMENT_BYTES <= budget)
            .then_some(burst.min(room).min(self.unsent()))
    }

    /// Returns whether the segment was sent before.
    pub fn on_sent(&mut self, segment: Segment) -> bool {
        let again = segment.number < self.board.end();
        if self.board.outstanding() == 0
            || self.probe == Probe::Due
            || segment.number == self.board.first
        {
            self.timer_start = segment.sent_at;
        }
        if self.probe == Probe::Due {
            self.probe = Probe::Spent;
        }
        if let Some(episode) = &mut self.episode {
            episode.sent += 1;
            if again {
                episode.first_retransmission.get_or_insert(segment.sent_at);
            }
        }
        self.announce_reduction &= again;
        self.board.on_sent(segment.sent_at, segment.number);
        again
    }

    /// The sender's own qdisc dropped the segment. Linux keeps it, and slows down as for ECN.
    pub fn on_refused(&mut self, now: Nanos) {
        self.refused = true;
        self.burst_left = 0;
        if self.board.outstanding() == 0 {
            self.timer_start = now;
        }
        self.reduce(Cause::Signal);
    }

    pub fn on_ack(&mut self, now: Nanos, ack: &Ack) {
        let first = self.board.first;
        let outstanding = self.board.outstanding() as f64;
        let delivered = self.board.on_ack(now, ack, self.rtt.min);
        let advanced = self.board.first > first;
        self.refused = false;
        if self.board.first > self.round_end {
            self.round_end = self.board.end();
            self.window.on_new_round(now);
        }
        if delivered > 0 {
            self.rtt.update(now - ack.echo);
            self.window.on_rtt(now, now - ack.echo, self.rtt.min);
        }
        if advanced {
            (self.timer_start, self.backoffs, self.probe) = (now, 0, Probe::Armed);
            self.end_episode(ack);
        }
        if ack.congestion {
            self.reduce(Cause::Signal);
        }
        self.detect_losses(now);
        let limited = first < self.window_limited_until
            || (self.window.in_slow_start() && self.window.size < 2.0 * outstanding);
        if self.cause().is_some_and(|cause| cause != Cause::Timeout) {
            self.reduce_proportionally(delivered, advanced);
        } else if limited && advanced {
            self.window.grow(now, delivered, self.rtt.min);
        }
    }

    fn cause(&self) -> Option<Cause> {
        self.episode.as_ref().map(|episode| episode.cause)
    }

    fn end_episode(&mut self, ack: &Ack) {
        let Some(episode) = &mut self.episode else {
            return;
        };
        // Eifel: an answer to the original shows that the first retransmission was needless.
        if episode
            .first_retransmission
            .is_some_and(|sent| ack.echo < sent)
        {
            self.window = episode.before.clone();
            self.board.forget_losses();
            self.episode = None;
            return;
        }
        // Only the first ACK after the retransmission can tell.
        episode.first_retransmission = episode.first_retransmission.map(|_| 0);
        // ECN's echo goes on until the segment after `end` tells the receiver to stop.
        if self.board.first >= episode.end + u64::from(episode.cause == Cause::Signal) {
            if episode.cause != Cause::Timeout {
                self.window.size = self.window.threshold;
            }
            self.episode = None;
        }
    }

    fn detect_losses(&mut self, now: Nanos) {
        let convinced =
            self.cause() >= Some(Cause::Loss) || self.board.sacked >= DUPLICATE_THRESHOLD;
        let patience = if convinced && !self.board.reordering_seen {
            0
        } else {
            self.rtt.min / 4
        };
        self.reorder_deadline = self.board.detect_losses(now, patience);
        if self.board.first_lost().is_some() {
            self.reduce(Cause::Loss);
        }
    }

    /// Starts an episode, or makes the current one graver. The threshold falls once in each.
    fn reduce(&mut self, cause: Cause) {
        let end = self.board.end();
        match &mut self.episode {
            Some(episode) if episode.cause >= cause => {}
            Some(episode) => (episode.cause, episode.end) = (cause, end),
            None => {
                let before = self.window.clone();
                self.window.on_congestion();
                self.announce_reduction = true;
                self.episode = Some(Episode {
                    cause,
                    end,
                    before,
                    first_retransmission: None,
                    delivered: 0,
                    sent: 0,
                });
            }
        }
    }

    /// Proportional Rate Reduction (RFC 6937).
    fn reduce_proportionally(&mut self, delivered: u64, advanced: bool) {
        let Some(episode) = self.episode.as_mut().filter(|_| delivered > 0) else {
            return;
        };
        episode.delivered += delivered;
        let (in_flight, threshold) = (self.board.in_flight(), self.window.threshold as u64);
        let allowed = if in_flight > threshold {
            let due = (episode.delivered * threshold).div_ceil(episode.before.size as u64);
            due.saturating_sub(episode.sent)
        } else {
            let owed = episode
                .delivered
                .saturating_sub(episode.sent)
                .max(delivered);
            (owed + u64::from(advanced)).min(threshold - in_flight)
        };
        self.window.size = (in_flight + allowed.max(u64::from(episode.sent == 0))).max(1) as f64;
    }

    /// When [`Self::on_timer`] is due.
    pub fn deadline(&self) -> Option<Nanos> {
        let timeout = self.rtt.timeout(self.backoffs);
        if self.board.outstanding() == 0 {
            return self.refused.then_some(self.timer_start + timeout);
        }
        let delayed_ack = if self.board.outstanding() == 1 {
            MIN_RTO
        } else {
            2 * MILLISECOND
        };
        let wait = if self.may_probe() {
            (2 * self.rtt.smoothed + delayed_ack).min(timeout)
        } else {
            timeout
        };
        Some(self.reorder_deadline.unwrap_or(self.timer_start + wait))
    }

    fn may_probe(&self) -> bool {
        self.probe == Probe::Armed && self.cause() < Some(Cause::Loss) && self.board.sacked == 0
    }

    pub fn on_timer(&mut self, now: Nanos) {
        self.refused = false;
        if self.board.outstanding() == 0 {
            return;
        }
        if self.reorder_deadline.is_some() {
            self.detect_losses(now);
            if self.cause() == Some(Cause::Loss) {
                self.reduce_proportionally(1, false);
            }
            return;
        }
        self.timer_start = now;
        if self.may_probe() {
            // Nothing is missing while it still waits in the sender's own queue.
            self.probe = if self.queued_locally == 0 {
                Probe::Due
            } else {
                Probe::Spent
            };
        } else {
            self.probe = Probe::Spent;
            self.reduce(Cause::Timeout);
            self.window.on_timeout();
            self.board.give_up_all();
            self.backoffs += 1;
        }
    }
}
