//! A node that is no gateway: it finds the gateway, and tells it only what is news.

use meshpace_common::{Nanos, SECOND};

use super::{
    messages::{Call, GRANT_LIFETIME, Grant, IDLE_GAP, Line, Radio, SURVEY_GAP, Survey},
    sender::{self, Sender},
};
use crate::{
    controller::{Context, Controller},
    coordination::{Discovery, grants},
    description::Description,
    protocol::{RESPONSE, Section},
    units::Mac,
};

/// A gateway that has been silent for this long is taken to have gone.
const IN_TOUCH: Nanos = 2 * IDLE_GAP + SURVEY_GAP;
/// A node asks this often for an answer that is late.
const ASKING_GAP: Nanos = SECOND / 2;
/// After this many surveys without an answer it stops asking.
const MAX_UNANSWERED: u32 = 24;
/// The part of its links that a node keeps while it waits for a far gateway. No long path carries more.
const HUSHED: f64 = 0.25;
/// A path may be this many halvings slower than that, where a slow link lies further on.
const MAX_HALVINGS: u32 = 4;
/// After a grant lapses the air is left alone this long, before room is made for another try.
const FIRST_RETRY: Nanos = 16 * SECOND;
/// A link's rate is news when it has moved by this factor.
const LINK_NEWS: f64 = 1.25;
/// A light flow's rate is news when it has moved by this part of its link.
const RATE_NEWS: f64 = 0.03;

#[derive(Default)]
pub(super) struct Member {
    sender: Sender,
    gateway: Discovery,
    retries: u32,
    next_retry: Nanos,

    told: Survey,
    told_at: Option<Nanos>,
}

impl Member {
    fn heard_within(&self, now: Nanos, span: Nanos) -> bool {
        self.gateway.within(now, span).is_some()
    }

    fn is_in_touch(&self, now: Nanos) -> bool {
        self.heard_within(now, IN_TOUCH)
    }

    /// Whether the gateway should have been heard from by now.
    fn is_waiting(&self, now: Nanos) -> bool {
        let needs_grant = self.told.lines.iter().any(|line| line.entry && line.hungry);
        self.sender.is_provisional()
            || !self.is_in_touch(now)
            || (needs_grant && !self.heard_within(now, GRANT_LIFETIME / 2))
    }

    /// Each unanswered survey makes more room, as long as there is a gateway to wait for.
    fn halvings(&self, now: Nanos) -> i32 {
        if self.is_in_touch(now) && self.is_waiting(now) {
            self.gateway.unanswered.saturating_sub(1).min(MAX_HALVINGS) as i32
        } else {
            0
        }
    }

    fn is_news(&self, survey: &Survey) -> bool {
        let same = |(old, new): (&Line, &Line)| {
            let demand_holds = (old.hungry, old.slack) == (new.hungry, new.slack)
                && (new.hungry || (old.sent.0 - new.sent.0).abs() < RATE_NEWS * new.link.0);
            (old.node, old.direction, old.next_hop) == (new.node, new.direction, new.next_hop)
                && (old.link.0 / new.link.0).max(new.link.0 / old.link.0) < LINK_NEWS
                && (!new.entry || demand_holds)
        };
        survey.is_strained()
            || self.told.is_jammed()
            || survey.lines.len() != self.told.lines.len()
            || !self.told.lines.iter().zip(&survey.lines).all(same)
    }

    fn tell(&mut self, context: &mut Context<'_>, mut survey: Survey) {
        let now = context.now;
        sender::add_surroundings(context, &mut survey);
        self.told = survey;
        self.told.waiting = self.is_waiting(now);
        self.gateway.unanswered += u32::from(self.told.waiting);
        self.told_at = Some(now);
        if let Some(to) = self.gateway.destination(context, GRANT_LIFETIME) {
            context.send(to, self.told.encode());
        }
    }

    fn tell_again(&mut self, context: &mut Context<'_>) {
        self.tell(
            context,
            Survey {
                rounds: 0,
                excess: 0,
                ..self.told.clone()
            },
        );
    }

    /// A node that floods deafens its next hop to the one after, and so to the
    /// gateway's answer. New flows make room for that answer; old ones seldom try again.
    fn make_room(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let gateway = self.gateway.within(now, IN_TOUCH).map(Radio::from);
        let adjacent = gateway.is_some() && gateway == self.told.uplink.map(|(radio, _)| radio);
        // A busy relay holds a referral for a heavy sender for seconds, and batman-adv brings none.
        let relayed = self.gateway.referred || context.directory.gateway_is_far();
        let far = !adjacent && (gateway.is_some() || relayed);
        let retry = far
            && now >= self.next_retry
            && !self.heard_within(now, GRANT_LIFETIME)
            && !self.sender.is_limiting();
        // At a link's whole rate nothing is lost, and the radio's queue stays short enough for a survey.
        let part = if far {
            HUSHED
        } else if adjacent {
            2.0 * HUSHED
        } else {
            1.0
        };
        let held = self.sender.hold_back(context, part, retry);
        if held && retry {
            (self.retries, self.gateway.unanswered) = (self.retries + 1, 0);
            self.next_retry = now + (FIRST_RETRY << self.retries.min(4));
        }
    }
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.sender.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let quiet_for = self.told_at.map_or(Nanos::MAX, |at| now - at);
        let unheard = self.is_waiting(now) && self.gateway.unanswered < MAX_UNANSWERED;
        let asks = (unheard || (self.told.is_jammed() && self.is_in_touch(now)))
            && quiet_for >= ASKING_GAP;
        self.sender.halvings = self.halvings(now);
        let Some(survey) = self.sender.tick(context) else {
            return if asks {
                self.tell_again(context)
            };
        };
        if survey.is_strained() {
            self.make_room(context);
        }
        let gap = if survey.lines.is_empty() {
            IDLE_GAP
        } else {
            SURVEY_GAP
        };
        if asks || quiet_for >= gap || (self.is_in_touch(now) && self.is_news(&survey)) {
            self.tell(context, survey);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let now = context.now;
        let call = Call::decode(section).filter(|call| call.radio == context.mac.into());
        if let Some(grant) = Grant::decode(section).or(call.map(|call| call.grant)) {
            // Without a survey of ours the gateway is only polling.
            let polled = !self.is_in_touch(now)
                && self.gateway.address != Some(grant.gateway)
                && grant.rates.is_empty();
            self.gateway.learn(context, grant.gateway);
            if polled {
                return self.tell(context, self.told.clone());
            }
            self.gateway.follow(now, from);
            (self.retries, self.next_retry) = (0, now + FIRST_RETRY);
            let rates = grants::numbered(context.directory, &grant.rates);
            self.sender.grant(context, rates);
        } else if let Some(is_new) = self.gateway.on_referral(context, section, GRANT_LIFETIME) {
            if self.sender.is_provisional() {
                self.make_room(context);
            }
            if is_new {
                self.tell(context, self.told.clone());
            }
        } else if section.kind == RESPONSE && self.is_waiting(now) {
            // The survey that began this handshake was not believed.
            self.tell(context, self.told.clone());
        } else if Survey::decode(section).is_some() {
            self.gateway.refer(context, from);
        }
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        let answers = self.is_in_touch(now)
            && (self.gateway.unanswered < 4 || self.heard_within(now, GRANT_LIFETIME));
        status
            .activity
            .push(match self.gateway.address.filter(|_| answers) {
                Some(gateway) => format!("following the gateway {gateway}"),
                None => "no gateway answers, so nothing is allocated".into(),
            });
    }
}
