//! What one receiver senses and decodes.

use std::ops::Range;

use crate::{MICROSECOND, Nanos, NodeId};

/// A receiver needs this long to detect a preamble. Transmissions that start closer together collide unseen.
pub(super) const DETECTION_TIME: Nanos = 4 * MICROSECOND;

/// The frame that a receiver is synchronised to.
pub(super) struct Lock {
    from: NodeId,
    pub span: Range<Nanos>,
    /// From the start of the first overlapping signal to the end of the last.
    jammed: Option<Range<Nanos>>,
}

impl Lock {
    /// Whether nothing overlapped `part`, which counts from the start of the frame.
    pub fn is_clear(&self, part: Range<Nanos>) -> bool {
        let start = self.span.start;
        self.jammed.as_ref().is_none_or(|jammed| {
            jammed.end <= start + part.start || start + part.end <= jammed.start
        })
    }
}

#[derive(Default)]
pub(crate) struct Carrier {
    /// Signals on the air here, the radio's own included.
    signals: u32,
    changed_at: Nanos,
    busy_before: Nanos,
    pub(super) lock: Option<Lock>,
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
    pub(super) fn signal_starts(&mut self, span: Range<Nanos>, decodable_from: Option<NodeId>) {
        if self.is_silent() {
            self.changed_at = span.start;
            if let Some(from) = decodable_from {
                if self.is_reserved(span.start) {
                    self.nav_until = self.nav_until.max(self.unconfirmed_nav);
                }
                self.unconfirmed_nav = 0;
                self.lock = Some(Lock {
                    from,
                    span,
                    jammed: None,
                });
            }
        } else if let Some(lock) = &mut self.lock {
            if span.start <= lock.span.start + DETECTION_TIME {
                self.lock = None;
            } else {
                let jammed = lock.jammed.get_or_insert(span.clone());
                jammed.end = jammed.end.max(span.end);
            }
        }
        self.signals += 1;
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
