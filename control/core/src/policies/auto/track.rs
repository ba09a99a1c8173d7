//! Judges from one node's counters whether a flow matters, and whether it wants more.

use meshpace_common::{Nanos, SECOND};

use crate::{
    sensing::meter::{Reading, Usage},
    units::Rate,
};

/// Less than this is not worth a line in a survey.
pub(super) const NOTABLE: Rate = Rate(16_000.0);
/// A flow that moves data in bulk has larger packets than this on average.
/// Acknowledgements, calls and control messages must not pass for a starved download.
const BULKY_PACKET_BYTES: u64 = 300;
/// A download's acknowledgements take less of a link than this. Their airtime
/// rises and falls with the download, so the budgets absorb it.
const ACKNOWLEDGEMENT_SHARE: f64 = 0.05;
/// On a radio that gives up on this share of its frames, even a trickle may be a stalled download.
const STALLING_FAILURES: f64 = 0.15;
/// A flow stays hungry this long, which bridges TCP's dips.
const HUNGER: Nanos = 2 * SECOND;
/// A flow that uses less of its limit than this has had enough.
const SATED: f64 = 0.3;
/// A silent flow keeps its line this long, which outlasts several of TCP's timeouts.
const LINGER: Nanos = 6 * SECOND;
const NEW: Nanos = 3 * SECOND;

#[derive(Default)]
pub(super) struct Track {
    /// Its own counters and, if it goes up, those of the node's traffic across the mesh.
    pub readings: [Reading; 2],
    /// What its link carries alone.
    pub link: Rate,
    /// It left most of its limit unused.
    pub slack: bool,
    /// Its senders do not slow down when its packets are dropped.
    pub floods: bool,
    /// The bytes that its grant allowed since the last survey, and those that the throttle left of them.
    granted_bytes: f64,
    allowed_bytes: f64,
    notable_since: Nanos,
    notable_until: Nanos,
    hungry_until: Nanos,
}

impl Track {
    pub fn new(readings: [Reading; 2]) -> Self {
        Self {
            readings,
            ..Self::default()
        }
    }

    pub fn is_notable(&self, now: Nanos) -> bool {
        now < self.notable_until
    }

    pub fn is_new(&self, now: Nanos) -> bool {
        now < self.notable_since + NEW
    }

    pub fn is_hungry(&self, now: Nanos) -> bool {
        now < self.hungry_until
    }

    /// Adds a stretch in which its grant allowed `bytes`, of which `throttle` was let through.
    pub fn allow(&mut self, bytes: f64, throttle: f64) {
        self.granted_bytes += bytes;
        self.allowed_bytes += bytes * throttle;
    }

    /// Takes a survey's measurements. Returns the part of its grant that a hungry flow did not get to send.
    pub fn follow(
        &mut self,
        now: Nanos,
        usage: &Usage,
        saturated: bool,
        failures: f64,
    ) -> Option<f64> {
        let (granted, allowed) = (
            std::mem::take(&mut self.granted_bytes),
            std::mem::take(&mut self.allowed_bytes),
        );
        let (sent, released, limited) =
            (usage.released(), usage.released_bytes as f64, granted > 0.0);
        let bulky = usage.sent_bytes >= BULKY_PACKET_BYTES * usage.sent_packets.max(1);
        self.floods = 2 * usage.dropped_packets > usage.sent_packets;
        // Under a low limit a flood may send nothing at all in a round.
        let heavy =
            sent.0 >= ACKNOWLEDGEMENT_SHARE * self.link.0 || (self.floods && self.is_notable(now));
        let stalled = self.is_notable(now) && failures >= STALLING_FAILURES;
        if heavy
            || stalled
            || (bulky && (sent >= NOTABLE || self.is_notable(now) || failures >= STALLING_FAILURES))
        {
            if !self.is_notable(now) {
                self.notable_since = now;
            }
            self.notable_until = now + LINGER;
        }
        let fills =
            limited && (bulky || heavy) && usage.fills(Rate::of(allowed as u64, usage.span));
        let squeezed = (saturated || failures > 0.0) && (bulky || heavy) && self.is_notable(now);
        self.slack = limited && !fills && released < allowed / 2.0;
        if fills || squeezed {
            self.hungry_until = now + HUNGER;
        } else if !limited || released < SATED * allowed {
            self.hungry_until = 0;
        }
        (limited && self.is_hungry(now)).then(|| (1.0 - released / granted).max(0.0))
    }
}
