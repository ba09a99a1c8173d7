//! A node that is no gateway: it finds the gateway, and tells it only what is news.

use std::{collections::BTreeSet, net::IpAddr};

use meshpace_common::{Nanos, SECOND};

use super::{
    messages::{Call, GRANT_LIFETIME, Grant, IDLE_GAP, Line, Radio, Referral, SURVEY_GAP, Survey},
    sender::{self, Sender},
};
use crate::{
    controller::{Context, Controller},
    description::Description,
    protocol::{Destination, RESPONSE, Section},
    units::Mac,
};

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

struct Contact {
    at: Nanos,
    radio: Radio,
}

#[derive(Default)]
pub(super) struct Member {
    sender: Sender,
    gateway: Option<IpAddr>,
    contact: Option<Contact>,
    /// The next router has said that it is no gateway.
    referred: bool,
    unanswered: u32,
    retries: u32,
    next_retry: Nanos,
    /// Neighbours that asked for the gateway before it was known.
    askers: BTreeSet<Mac>,
    told: Survey,
    told_at: Option<Nanos>,
}

impl Member {
    fn heard_within(&self, now: Nanos, span: Nanos) -> bool {
        self.contact
            .as_ref()
            .is_some_and(|contact| now < contact.at + span)
    }

    fn is_in_touch(&self, now: Nanos) -> bool {
        self.heard_within(now, 2 * IDLE_GAP + SURVEY_GAP)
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
            self.unanswered.saturating_sub(1).min(MAX_HALVINGS) as i32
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

    /// A survey goes to the gateway. Lacking one it goes to the next router, which
    /// either is the gateway or refers to it.
    fn tell(&mut self, context: &mut Context<'_>, mut survey: Survey) {
        let now = context.now;
        sender::add_surroundings(context, &mut survey);
        self.told = survey;
        self.told.waiting = self.is_waiting(now);
        self.unanswered += u32::from(self.told.waiting);
        self.told_at = Some(now);
        // The gateway may have changed.
        let ask_uplink = self.gateway.is_none()
            || (self.unanswered % 4 == 3 && !self.heard_within(now, GRANT_LIFETIME));
        if let Some(address) = context
            .directory
            .uplink_address()
            .filter(|_| ask_uplink)
            .or(self.gateway)
        {
            context
                .outbox
                .push((Destination::Address(address), self.told.encode()));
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

    /// Takes the gateway's address, and passes it to those who asked before it was known.
    fn learn(&mut self, context: &mut Context<'_>, gateway: IpAddr) {
        (self.gateway, self.unanswered) = (Some(gateway), 0);
        let askers = std::mem::take(&mut self.askers).into_iter();
        context
            .outbox
            .extend(askers.map(|mac| (Destination::Peer(mac), Referral(Some(gateway)).encode())));
    }

    /// A node that floods deafens its next hop to the one after, and so to the
    /// gateway's answer. New flows make room for that answer; old ones seldom try again.
    fn make_room(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let gateway = self
            .contact
            .as_ref()
            .filter(|_| self.is_in_touch(now))
            .map(|contact| contact.radio);
        let adjacent = gateway.is_some() && gateway == self.told.uplink.map(|(radio, _)| radio);
        // A busy relay holds a referral for a heavy sender for seconds, and batman-adv brings none.
        let relayed = self.referred || context.directory.gateway_is_far();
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
            (self.retries, self.unanswered) = (self.retries + 1, 0);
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
        let unheard = self.is_waiting(now) && self.unanswered < MAX_UNANSWERED;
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
                && self.gateway != Some(grant.gateway)
                && grant.rates.is_empty();
            self.learn(context, grant.gateway);
            if polled {
                return self.tell(context, self.told.clone());
            }
            self.contact = Some(Contact {
                at: now,
                radio: from.into(),
            });
            (self.retries, self.next_retry) = (0, now + FIRST_RETRY);
            let flows = grant.rates.iter().filter_map(|(node, way, rate)| {
                Some((context.directory.flow_of(*node, *way)?, *rate))
            });
            self.sender.grant(context, flows.collect());
        } else if let Some(Referral(gateway)) = Referral::decode(section) {
            self.referred = true;
            if self.sender.is_provisional() {
                self.make_room(context);
            }
            if let Some(gateway) = gateway
                .filter(|_| gateway != self.gateway && !self.heard_within(now, GRANT_LIFETIME))
            {
                self.learn(context, gateway);
                self.tell(context, self.told.clone());
            }
        } else if section.kind == RESPONSE && self.is_waiting(now) {
            // The survey that began this handshake was not believed.
            self.tell(context, self.told.clone());
        } else if Survey::decode(section).is_some() {
            if self.gateway.is_none() {
                self.askers.insert(from);
            }
            context
                .outbox
                .push((Destination::Peer(from), Referral(self.gateway).encode()));
        }
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        let answers = self.is_in_touch(now)
            && (self.unanswered < 4 || self.heard_within(now, GRANT_LIFETIME));
        status
            .activity
            .push(match self.gateway.filter(|_| answers) {
                Some(gateway) => format!("following the gateway {gateway}"),
                None => "no gateway answers, so nothing is allocated".into(),
            });
    }
}
