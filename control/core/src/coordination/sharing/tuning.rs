//! Every number that steers RTS and limits. Times that the protocol fixes are with its messages.

use meshpace_common::{MILLISECOND, Nanos, SECOND};

/// The time between two readings of the counters.
pub const TICK: Nanos = 500 * MILLISECOND;
/// One measurement takes this long, which is many of TCP's round trips.
pub const STEP: Nanos = 2 * SECOND;
/// It takes up to this long while a flow has delivered too little to tell.
pub const LONGEST_STEP: Nanos = 5 * SECOND;
/// A dozen full packets are enough to tell.
pub const TELLING_BITS: f64 = 150e3;
/// A connection that has timed out may be silent this long, and still be waiting.
pub const STALL_MEMORY: Nanos = 10 * SECOND;
/// Linux's TCP waits no longer between two tries.
pub const LONGEST_BACK_OFF: Nanos = 120 * SECOND;
/// A sender that offers this many times what passes is not listening.
pub const FLOOD: f64 = 1.4;
/// A flow that struggles under this many bit/s is starved.
pub const STARVED: f64 = 200e3;
/// A flow under this many bit/s gets nothing. It counts as this much, so that gains stay finite.
pub const NOTHING: f64 = 1e3;
/// A flow with less of the air than this may be losing it to another exit's flows.
pub const SMALL_SHARE: f64 = 0.25;
/// Limits are tried only if the model promises this gain.
pub const WORTH_TRYING: f64 = 1.15;
/// A change stays only while it measures this gain.
pub const MARGIN: f64 = 1.05;
/// A flow that delivers this part of its limit is held by it.
pub const FILLS: f64 = 0.85;
/// The first limits hand out at least this share of the air.
pub const FIRST_BUDGET: f64 = 0.7;
/// The logarithms of the largest and the smallest factor by which limits are changed.
pub const STRIDE: f64 = 0.3;
pub const LEAST_STRIDE: f64 = 0.08;
/// How many more first limits are tried when one fails.
pub const RETRIES: u32 = 3;
/// An answer is trusted this long at first, and twice as long each time that it is found again.
pub const REST: Nanos = 20 * SECOND;
pub const LONGEST_REST: Nanos = 320 * SECOND;
/// RTS is tried on a link that loses this share of its airtime.
pub const WASTE: f64 = 0.25;
/// A radio that gives up this share of its frames is jammed.
pub const JAMMED: f64 = 0.8;
/// An experiment with RTS ends after at most this many pairs of blocks.
pub const RTS_PAIRS: usize = 8;
/// A first gain under this is soon checked again, as it may be chance.
pub const CLEAR_GAIN: f64 = 1.5;
/// How much a node's own rate counts in an experiment with RTS, beside what it delivers for its airtime.
pub const OWN_PART: f64 = 0.25;

/// How long an answer is trusted that has been found `repeats` times before.
pub fn rest(repeats: u32) -> Nanos {
    (REST << repeats.min(8)).min(LONGEST_REST)
}
