//! A node that is no gateway: it finds the gateway, and tells it only what is news.

use std::net::IpAddr;

use meshpace_common::{Nanos, SECOND};

use super::{
    GRANT_LIFETIME, SURVEY_GAP,
    messages::{Grant, Line, Referral, Survey},
    observer::Observer,
};
use crate::{
    Destination, Mac,
    controller::{Context, Controller},
    protocol::Section,
    radio_watch::t,
    status::InterfaceStatus,
};

/// After this many surveys without an answer, they are sent less often.
const MAX_UNANSWERED: u32 = 16;
/// A gateway answers a node with traffic more often than this.
const SILENCE: Nanos = 12 * SECOND;
/// The part of its link that a source keeps while it waits for a far gateway. No long path carries more.
const HUSHED: f64 = 0.25;
/// A link's rate is news when it has moved by this factor.
const LINK_NEWS: f64 = 1.2;
/// A light flow's rate is news when it has moved by this part of its link.
const RATE_NEWS: f64 = 0.03;

#[derive(Default)]
pub(super) struct Member {
    observer: Observer,
    gateway: Option<IpAddr>,
    granted_at: Option<Nanos>,
    unanswered: u32,
    /// How often it has made room for an answer since the last one, and when it may again.
    hushes: u32,
    next_hush: Nanos,
    told: Survey,
    told_at: Nanos,
}

impl Member {
    fn is_in_touch(&self, now: Nanos) -> bool {
        self.granted_at.is_some_and(|at| now < at + SILENCE)
    }

    fn is_news(&self, survey: &Survey) -> bool {
        let same = |(old, new): (&Line, &Line)| {
            (old.node, old.direction, old.next_hop) == (new.node, new.direction, new.next_hop)
                && (old.link.0 / new.link.0).max(new.link.0 / old.link.0) < t("LN", LINK_NEWS)
                && (!new.entry
                    || (old.hungry == new.hungry
                        && (new.hungry
                            || (old.sent.0 - new.sent.0).abs() < RATE_NEWS * new.link.0)))
        };
        survey.is_strained()
            || survey.lines.len() != self.told.lines.len()
            || !self.told.lines.iter().zip(&survey.lines).all(same)
    }

    /// A survey goes to the gateway. Lacking an answer it goes to the next router too,
    /// which either is the gateway or refers to it.
    fn tell(&mut self, context: &mut Context<'_>, survey: Survey) {
        let lost = self.is_lost(context.now, &survey);
        self.unanswered += u32::from(lost);
        let uplink = context
            .directory
            .uplink_address()
            .filter(|uplink| lost && Some(*uplink) != self.gateway);
        for address in self.gateway.into_iter().chain(uplink) {
            context
                .outbox
                .push((Destination::Address(address), survey.encode()));
        }
        (self.told, self.told_at) = (survey, context.now);
    }

    /// Whether the gateway should have been heard from by now.
    fn is_lost(&self, now: Nanos, survey: &Survey) -> bool {
        let wants_grant = survey.lines.iter().any(|line| line.entry && line.hungry);
        self.granted_at
            .is_none_or(|at| now >= at + if wants_grant { GRANT_LIFETIME } else { SILENCE })
    }

    fn take_referral(&mut self, context: &mut Context<'_>, gateway: Option<IpAddr>) {
        if !self.is_lost(context.now, &self.told) {
            return;
        }
        // The gateway is hops away. A source that floods deafens its next hop to the
        // one after, and so to the gateway's answer; it must make room for that.
        if context.now >= self.next_hush {
            self.observer
                .hold_back(context, &self.told, t("HUSH", HUSHED));
            self.hushes += 1;
            self.next_hush = context.now + (GRANT_LIFETIME << (2 * (self.hushes - 1)).min(6));
        }
        if gateway.is_some() && gateway != self.gateway {
            (self.gateway, self.unanswered) = (gateway, 0);
            self.tell(context, self.told.clone());
        }
    }
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.observer.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let Some(survey) = self.observer.tick(context) else {
            return;
        };
        if survey.lines.is_empty() && self.told.lines.is_empty() {
            return;
        }
        let overdue = context.now >= self.told_at + SURVEY_GAP;
        let wanted = if self.is_lost(context.now, &survey) {
            self.unanswered <= MAX_UNANSWERED
        } else {
            self.is_news(&survey)
        };
        if overdue || wanted {
            self.tell(context, survey);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(grant) = Grant::decode(section) {
            let first = !self.is_in_touch(context.now);
            (self.gateway, self.granted_at, self.unanswered) =
                (Some(grant.gateway), Some(context.now), 0);
            (self.hushes, self.next_hush) = (0, 0);
            let flows = grant.rates.iter().filter_map(|(node, way, rate)| {
                Some((context.directory.flow_of(*node, *way)?, *rate))
            });
            // An empty greeting must not end the quiet that lets the real grant through.
            if !(first && grant.rates.is_empty() && self.observer.is_limiting()) {
                self.observer.grant(context, flows.collect());
            }
            // It may be a poll, from a gateway that has none of our surveys.
            if first && grant.rates.is_empty() && !self.told.lines.is_empty() {
                self.tell(context, self.told.clone());
            }
        } else if let Some(Referral(gateway)) = Referral::decode(section) {
            self.take_referral(context, gateway);
        } else if Survey::decode(section).is_some() {
            context
                .outbox
                .push((Destination::Peer(from), Referral(self.gateway).encode()));
        }
    }

    fn describe(&self, now: Nanos, status: &mut InterfaceStatus) {
        status
            .activity
            .push(match self.gateway.filter(|_| self.is_in_touch(now)) {
                Some(gateway) => format!("following the gateway {gateway}"),
                None if self.told.lines.is_empty() => "there is no traffic to report".into(),
                None => "no gateway answers, so nothing is allocated".into(),
            });
    }
}
