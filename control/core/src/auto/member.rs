//! A node that is no gateway: it finds the gateway, and tells it only what is news.

use std::net::IpAddr;

use meshpace_common::{Nanos, SECOND};

use super::{
    SURVEY_GAP,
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

/// A gateway that answers none of this many surveys is looked for anew.
const MAX_UNANSWERED: u32 = 8;
/// A gateway answers a node with traffic more often than this.
const SILENCE: Nanos = 12 * SECOND;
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
                && (old.link.0 / new.link.0).max(new.link.0 / old.link.0) < t("LN",LINK_NEWS)
                && (!new.entry || (old.hungry == new.hungry && (new.hungry || (old.sent.0 - new.sent.0).abs() < RATE_NEWS * new.link.0)))
        };
        survey.excess > 0 || survey.lines.len() != self.told.lines.len() || !self.told.lines.iter().zip(&survey.lines).all(same)
    }

    /// Without a gateway's address a survey goes to the next router, which either is one or knows one.
    fn tell(&mut self, context: &mut Context<'_>, survey: Survey) {
        if !self.is_in_touch(context.now) {
            self.unanswered += 1;
        }
        let ask_around = self.unanswered > MAX_UNANSWERED && self.unanswered % 2 == 1;
        let uplink = context.directory.uplink_address();
        if let Some(address) = if ask_around { uplink.or(self.gateway) } else { self.gateway.or(uplink) } {
            context.outbox.push((Destination::Address(address), survey.encode()));
        }
        (self.told, self.told_at) = (survey, context.now);
    }
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.observer.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let Some(survey) = self.observer.tick(context) else { return };
        if survey.lines.is_empty() && self.told.lines.is_empty() {
            return;
        }
        let overdue = context.now >= self.told_at + SURVEY_GAP;
        let wanted = if self.is_in_touch(context.now) { self.is_news(&survey) } else { self.unanswered <= MAX_UNANSWERED };
        if overdue || wanted {
            self.tell(context, survey);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(grant) = Grant::decode(section) {
            let first = !self.is_in_touch(context.now);
            (self.gateway, self.granted_at, self.unanswered) = (Some(grant.gateway), Some(context.now), 0);
            let flows = grant.rates.iter().filter_map(|(node, way, rate)| Some((context.directory.flow_of(*node, *way)?, *rate)));
            self.observer.grant(context, flows.collect());
            // It may be a poll, from a gateway that has none of our surveys.
            if first && grant.rates.is_empty() && !self.told.lines.is_empty() {
                self.tell(context, self.told.clone());
            }
        } else if let Some(Referral(gateway)) = Referral::decode(section) {
            if !self.is_in_touch(context.now) && self.gateway.replace(gateway) != Some(gateway) {
                self.unanswered = 0;
                self.tell(context, self.told.clone());
            }
        } else if let Some(gateway) = self.gateway.filter(|_| Survey::decode(section).is_some()) {
            context.outbox.push((Destination::Peer(from), Referral(gateway).encode()));
        }
    }

    fn describe(&self, now: Nanos, status: &mut InterfaceStatus) {
        status.activity.push(match self.gateway.filter(|_| self.is_in_touch(now)) {
            Some(gateway) => format!("following the gateway {gateway}"),
            None if self.told.lines.is_empty() => "there is no traffic to report".into(),
            None => "no gateway answers, so nothing is allocated".into(),
        });
    }
}
