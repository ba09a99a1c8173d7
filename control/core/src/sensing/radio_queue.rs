//! Tells whether this node's radio is behind with what it was given.

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::RadioState};

use super::{
    airtime::{Exchange, FULL_PACKET},
    links::{Link, Links},
    meter::RadioLoad,
};
use crate::{description::LinkSource, platform::Platform, units::seconds};

/// A radio that is idle less than this is behind, not just unlucky.
const SATURATED: f64 = 0.97;
/// A standing wait under this is left alone: aggregation needs some.
const TOLERATED_WAIT: Nanos = 10 * MILLISECOND;
/// A radio that aggregates is always busy long before it is full, but then waits less than this.
const SATURATED_WAIT: Nanos = 3 * MILLISECOND;
/// A longer wait is left over from before the present limits.
const SWAMPED_WAIT: Nanos = 200 * MILLISECOND;
/// A mean wait of this many times the tolerated one is a backlog, however idle the radio seems.
const OVERTAKEN: u64 = 4;
/// The deepest cut while the queue drains.
const MIN_THROTTLE: f64 = 0.1;
/// With no transmit status for this long, the driver is taken to give none.
const STATUS_TIMEOUT: Nanos = SECOND;
/// Without status, the rate at which the queue is served fades over this many seconds.
const SERVICE_MEMORY_S: f64 = 0.3;
/// A radio that has sent this many bytes and never shown a queue is taken to hide it.
const TELLING_BYTES: f64 = 1e6;

#[derive(Default)]
pub(crate) struct RadioQueue {
    state: RadioState,
    looked_at: Nanos,
    timed_at: Option<Nanos>,
    /// The stations' count of bytes at the last look, and the recent bytes and seconds of sending.
    counted: Option<u32>,
    served: (f64, f64),
    sent_bytes: f64,
    /// The driver has shown a frame's wait, or a backlog.
    pub has_shown: bool,
    frames_and_failures: Option<(f64, f64)>,
    pub load: RadioLoad,
    /// The bytes in mac80211's queues, where those stand in for transmit status.
    pub backlog_bytes: f64,
    /// The full packets that it sends in one turn on the air. A queue must hold a few turns'
    /// worth, or its aggregates are short.
    pub packets_per_turn: f64,
}

impl RadioQueue {
    /// Measures the time since the last look.
    pub fn look(&mut self, now: Nanos, platform: &mut dyn Platform, links: &mut Links) {
        let state = platform.radio_state();
        // Some drivers return the status of only a few frames, which shows no queue.
        let timed = RadioLoad::between(&self.state, &state)
            .filter(|_| links.source() == LinkSource::TxStatus);
        let span = now - self.looked_at;
        (self.state, self.looked_at) = (state, now);
        let exchange = fullest(links).and_then(|link| Exchange::of(&link.station));
        let unknown = Exchange::slowest_aggregating();
        self.packets_per_turn = exchange.unwrap_or(unknown).batch(FULL_PACKET);
        match timed {
            Some(load) => {
                (self.load, self.timed_at, self.has_shown) = (load, Some(now), true);
                (self.counted, self.backlog_bytes) = (None, 0.0);
            }
            // A radio that was behind and finished nothing is still behind.
            None if self.excess() > 0 && self.is_timed_within(SWAMPED_WAIT) => {}
            None if self.has_status() => self.load = RadioLoad::default(),
            None => {
                links.refresh(now, platform);
                self.sample_backlog(links, seconds(span));
            }
        }
    }

    fn is_timed_within(&self, span: Nanos) -> bool {
        self.timed_at.is_some_and(|at| self.looked_at < at + span)
    }

    pub fn has_status(&self) -> bool {
        self.is_timed_within(STATUS_TIMEOUT)
    }

    /// The seconds from one of its turns on the air to the next, while it has frames waiting.
    pub fn turn(&self) -> f64 {
        seconds(self.load.service) * self.packets_per_turn
    }

    /// Says so if it has sent a good deal, and the driver has never shown a frame waiting.
    pub fn warning(&self, outcome: &str) -> Option<String> {
        (!self.has_shown && self.sent_bytes > TELLING_BYTES).then(|| format!(
            "the driver has shown neither transmit status nor a backlog, so {outcome}: if the radio is ever full, choose the policy auto, which needs neither"
        ))
    }

    /// Frames that overtake others seem to have found the radio idle. So where it keeps
    /// one station waiting and serves another at once, only the length of the wait tells.
    fn is_behind(&self) -> bool {
        self.load.busy >= SATURATED
            || self.load.wait >= OVERTAKEN * TOLERATED_WAIT.max(self.load.service)
    }

    /// The standing wait beyond what is tolerated, or 0.
    pub fn excess(&self) -> Nanos {
        let tolerated = TOLERATED_WAIT.max(self.load.service);
        if self.is_behind() {
            self.load.wait.saturating_sub(tolerated)
        } else {
            0
        }
    }

    /// Whether it always had frames waiting. A local TCP sender keeps too few there for an excess.
    pub fn is_saturated(&self) -> bool {
        self.is_behind() && self.load.wait >= SATURATED_WAIT.max(self.load.service / 2)
    }

    /// The share of frames that were given up on since the last call.
    pub fn failures(&mut self, links: &Links) -> f64 {
        let add = |(sent, lost), link: &Link| (sent + link.total.frames, lost + link.given_up);
        let counts = links.by_peer.values().fold((0.0, 0.0), add);
        // A peer that has left takes its counts with it.
        match self.frames_and_failures.replace(counts) {
            Some((frames, failed)) if counts.0 > frames => {
                ((counts.1 - failed) / (counts.0 - frames)).clamp(0.0, 1.0)
            }
            _ => 0.0,
        }
    }

    pub fn is_swamped(&self) -> bool {
        self.excess() > SWAMPED_WAIT
    }

    /// The part of its limits that a sender keeps, for the queue to drain in `span`.
    pub fn throttle(&self, span: Nanos) -> f64 {
        (1.0 - self.excess() as f64 / span.max(1) as f64).max(MIN_THROTTLE)
    }

    /// For drivers that show monitors no transmit status: mac80211's backlog over the sending rate.
    fn sample_backlog(&mut self, links: &Links, span: f64) {
        let stations = || links.by_peer.values().map(|link| &link.station);
        let total = stations().fold(0u32, |sum, each| sum.wrapping_add(each.tx_bytes));
        let gained = total.wrapping_sub(self.counted.replace(total).unwrap_or(total));
        // A peer that has left takes its count with it.
        let sent = if gained > u32::MAX / 2 {
            0.0
        } else {
            gained.into()
        };
        self.backlog_bytes = stations().map(|each| f64::from(each.backlog_bytes)).sum();
        self.has_shown |= self.backlog_bytes > 0.0;
        self.sent_bytes += sent;
        let kept = (-span / SERVICE_MEMORY_S).exp();
        self.served = (kept * self.served.0 + sent, kept * self.served.1 + span);
        // Until enough has left to tell, the link that has the queue is taken to have the air too.
        let byte_time = if self.served.0 >= FULL_PACKET {
            self.served.1 / self.served.0
        } else {
            fullest(links)
                .and_then(Link::capacity)
                .map_or(0.0, |rate| 8.0 / rate.0)
        };
        let time_for = |bytes: f64| (1e9 * bytes * byte_time) as Nanos;
        self.load = RadioLoad {
            busy: self.backlog_bytes.min(1.0),
            wait: time_for(self.backlog_bytes),
            service: time_for(self.backlog_bytes.min(FULL_PACKET)),
        };
    }
}

/// The link that has the longest queue, or else carries most.
fn fullest(links: &Links) -> Option<&Link> {
    let load = |link: &&Link| (link.station.backlog_bytes, link.recent.bytes as u64);
    links.by_peer.values().max_by_key(load)
}
