//! A member as the gateway knows it: its last survey, and what it has been told.

use meshpace_common::Nanos;

use super::{
    messages::{BY_DELIVERY, Call, GRANT_LIFETIME, Grant, IDLE_GAP, RtsWish, WATCH},
    paths::Report,
};
use crate::{
    controller::{Context, Rates},
    coordination::grants::{self, Renewal},
    protocol::{Destination, Section},
    units::Mac,
};

#[derive(Default)]
pub(super) struct Reporter {
    pub mac: Mac,
    pub report: Report,
    pub heard_at: Nanos,
    granted: Renewal,
    watched_at: Nanos,
    /// When it was last asked for RTS, unless that has been taken back.
    rts_asked_at: Option<Nanos>,
}

impl Reporter {
    /// Asks it to report often what arrives there.
    pub fn watch(&mut self, context: &mut Context<'_>) {
        if context.now >= self.watched_at + GRANT_LIFETIME / 2 {
            self.watched_at = context.now;
            context.send(Destination::Peer(self.mac), Section::empty(WATCH));
        }
    }

    pub fn ask_for_rts(&mut self, context: &mut Context<'_>, is_wanted: bool) {
        let is_wanted = is_wanted && !self.report.survey.lines.is_empty();
        let is_due = |at| !is_wanted || context.now >= at + GRANT_LIFETIME / 3;
        if self.rts_asked_at.map_or(is_wanted, is_due) {
            self.rts_asked_at = is_wanted.then_some(context.now);
            context.send(Destination::Peer(self.mac), RtsWish(is_wanted).encode());
        }
    }

    /// Sends its limits, if they have changed or would soon lapse.
    pub fn grant(&mut self, context: &mut Context<'_>, rates: Rates) {
        // A member that enforces nothing only needs to know that the gateway is there.
        let stale = if rates.is_empty() {
            self.heard_at.checked_sub(IDLE_GAP / 2)
        } else {
            context.now.checked_sub(GRANT_LIFETIME / 3)
        };
        let is_waiting = std::mem::take(&mut self.report.survey.waiting);
        if !is_waiting && !self.granted.is_due(&rates, stale) {
            return;
        }
        let Some(grant) = send_grant(context, Destination::Peer(self.mac), &rates) else {
            return;
        };
        // mac80211 counts a station's uploads against its turns, so a busy radio can hold
        // frames for a heavy sender for seconds. Broadcasts do not wait.
        if is_waiting && !rates.is_empty() && context.links.by_peer.contains_key(&self.mac) {
            let radio = self.mac.into();
            context.send(Destination::Neighbours, Call { radio, grant }.encode());
        }
        let at = Some(context.now);
        self.granted = Renewal { rates, at };
    }
}

/// Returns what it sent. A gateway with no address sends nothing.
pub(super) fn send_grant(
    context: &mut Context<'_>,
    to: Destination,
    rates: &Rates,
) -> Option<Grant> {
    let grant = Grant {
        gateway: context.directory.own_address()?,
        rates: grants::named(context.directory, rates),
    };
    context.send(to, Section::empty(BY_DELIVERY));
    context.send(to, grant.encode());
    Some(grant)
}
