//! Times the radio's own queue, which no qdisc can see.
//!
//! Egress writes a packet's departure time into `skb->mark`. mac80211 shows the
//! frame to monitor interfaces once it is sent, with that mark still on it.

use crate::{Nanos, maps::RadioState};

/// The top byte of a mark that is ours.
const STAMP_TAG: u32 = 0xa7 << 24;
/// The rest counts 1,024 ns, and wraps after 17 s.
const STAMP_TIME: u32 = (1 << 24) - 1;

/// The mark of a packet that is handed to the radio at `time`.
#[inline(always)]
pub fn stamp(time: Nanos) -> u32 {
    STAMP_TAG | (time >> 10) as u32 & STAMP_TIME
}

/// When the packet with this mark was handed to the radio, if the mark is ours.
#[inline(always)]
pub fn handed_over(mark: u32, now: Nanos) -> Option<Nanos> {
    let age = stamp(now).wrapping_sub(mark) & STAMP_TIME;
    // `fq` may release a packet a little early, which looks like a great age.
    let age = if age > STAMP_TIME - (STAMP_TIME >> 4) {
        0
    } else {
        age
    };
    (mark & !STAMP_TIME == STAMP_TAG).then_some(now.saturating_sub(Nanos::from(age) << 10))
}

impl RadioState {
    /// Records the transmit status of a frame that was handed over at `handed`.
    #[inline(always)]
    pub fn finish(&mut self, handed: Nanos, now: Nanos) {
        let started = handed.max(self.last_status);
        self.idle += started - self.last_status;
        self.waited += started - handed;
        self.busy += now.saturating_sub(started);
        self.frames += 1;
        self.last_status = now;
    }
}
