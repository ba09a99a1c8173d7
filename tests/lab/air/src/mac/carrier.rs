//! What one receiver senses and decodes.

use std::ops::Range;

use super::overlap::{Arrival, power_at};
use crate::{MICROSECOND, Nanos, NodeId};

/// A receiver needs this long to detect a preamble. Transmissions that start closer together collide unseen.
pub(super) const DETECTION_TIME: Nanos = 4 * MICROSECOND;
/// A preamble is detected if it is 4 dB stronger than the other signals together, as in ns-3.
const DETECTION_RATIO: f64 = 2.512;

/// The frame that a receiver is synchronised to. It stays with it, however strong a later one is.
pub(super) struct Lock {
    from: NodeId,
    pub frame: Arrival,
}

#[derive(Default)]
pub(crate) struct Carrier {
    /// Signals on the air here, the radio's own included.
    signals: u32,
    changed_at: Nanos,
    busy_before: Nanos,
    pub(super) lock: Option<Lock>,
    /// Every other signal since the lock began.
    pub(super) others: Vec<Arrival>,
    nav_until: Nanos,
    /// An RTS's full reservation, which holds only if a frame follows before `nav_until`.
    unconfirmed_nav: Nanos,
    /// The end of the part of EIFS that comes before DIFS.
    eifs_until: Nanos,
}

impl Carrier {
    pub(super) fn is_silent(&self) -> bool {
        self.signals == 0
    }

    pub(super) fn is_reserved(&self, now: Nanos) -> bool {
        now < self.nav_until
    }

    /// When a silent medium began, or will begin, to count as idle.
    pub(super) fn idle_from(&self) -> Nanos {
        self.changed_at.max(self.nav_until).max(self.eifs_until)
    }

    pub fn busy_time(&self, now: Nanos) -> Nanos {
        self.busy_before
            + if self.is_silent() {
                0
            } else {
                now - self.changed_at
            }
    }

    /// A signal arrives. `decodable_from` names its transmitter if it is strong enough to decode.
    pub(super) fn signal_starts(&mut self, signal: Arrival, decodable_from: Option<NodeId>) {
        let now = signal.span.start;
        if self.is_silent() {
            self.changed_at = now;
        }
        self.signals += 1;
        let rivals = power_at(&self.others, now);
        let drowned = |lock: &mut Lock| {
            now <= lock.frame.span.start + DETECTION_TIME
                && lock.frame.power < DETECTION_RATIO * (rivals + signal.power)
        };
        self.others
            .extend(self.lock.take_if(drowned).map(|lock| lock.frame));
        if self.lock.is_none() {
            self.others.retain(|other| other.span.end > now);
            if let Some(from) = decodable_from
                && signal.power >= DETECTION_RATIO * power_at(&self.others, now)
            {
                if self.is_reserved(now) {
                    self.nav_until = self.nav_until.max(self.unconfirmed_nav);
                }
                self.unconfirmed_nav = 0;
                self.lock = Some(Lock {
                    from,
                    frame: signal,
                });
                return;
            }
        }
        self.others.push(signal);
    }

    /// The radio starts to send, and gives up the frame that it was following.
    pub(super) fn transmission_starts(&mut self, span: Range<Nanos>) {
        self.others.extend(self.lock.take().map(|lock| lock.frame));
        self.signal_starts(Arrival::overwhelming(span), None);
    }

    /// A signal ends. Returns the lock if this receiver was following it.
    pub(super) fn signal_ends(&mut self, now: Nanos, from: Option<NodeId>) -> Option<Lock> {
        self.signals -= 1;
        if self.is_silent() {
            self.busy_before += now - self.changed_at;
            self.changed_at = now;
        }
        self.lock.take_if(|lock| Some(lock.from) == from)
    }

    pub(super) fn reserve(&mut self, until: Nanos) {
        self.nav_until = self.nav_until.max(until);
    }

    /// Reserves until `until` if another frame starts before `confirm_by`, and otherwise until `confirm_by`.
    pub(super) fn reserve_tentatively(&mut self, confirm_by: Nanos, until: Nanos) {
        self.reserve(confirm_by);
        self.unconfirmed_nav = until;
    }

    /// After a frame that it could not decode, a radio leaves room for the acknowledgement. A good frame ends that.
    pub(super) fn set_eifs(&mut self, until: Nanos) {
        self.eifs_until = until;
    }
}
