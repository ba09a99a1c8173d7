//! A node that is no gateway: it finds the gateway, tells it of its bulk flows, and enforces its grants.

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId},
};

use super::{
    first_release::FirstRelease,
    messages::{Call, GRANT_LIFETIME, Grant, IDLE_GAP, SURVEY_GAP, Survey, WATCH},
    traffic::Traffic,
    tuning::*,
};
use crate::{
    controller::{Context, Controller, Rates},
    coordination::{
        Discovery,
        grants::{self, Lease},
    },
    description::{Description, LimitSource},
    protocol::{RESPONSE, Section},
    units::{Mac, Rate},
};

/// A gateway that has been silent for this long is taken to have gone.
const IN_TOUCH: Nanos = 2 * IDLE_GAP + SURVEY_GAP;

/// A flood without a grant is held back this long. The queues that it has filled take seconds to drain.
const LONGEST_HOLD: Nanos = 2 * LONGEST_STEP;

/// Carries out a grant.
#[derive(Default)]
pub(super) struct Enforcer(Lease);

impl Enforcer {
    pub fn grant(&mut self, context: &mut Context<'_>, mut rates: Rates) {
        // The first release names all that a node sends as its upload.
        let uploads = rates
            .iter()
            .filter(|(flow, _)| flow.direction() == Direction::Up);
        let across: Vec<_> = uploads
            .map(|(flow, rate)| (FlowId::new(flow.node(), Direction::Across), *rate))
            .collect();
        for (flow, rate) in across {
            rates.entry(flow).or_insert(rate);
        }
        self.0 = Lease {
            rates,
            until: context.now + GRANT_LIFETIME,
        };
        context
            .limits
            .replace(LimitSource::Allocation, &self.0.rates, self.0.until);
    }
}

#[derive(Default)]
pub(super) struct Member {
    next_tick: Nanos,
    traffic: Traffic,
    enforcer: Enforcer,
    gateway: Discovery,
    first_release: FirstRelease,
    /// What such a gateway is to hear of the radio's queue.
    excess: Nanos,
    told_at: Option<Nanos>,
    /// Its last survey had flows.
    is_busy: bool,
    /// One of them had stalled, on a radio that loses frames and so may lose surveys too.
    is_stalling: bool,
    /// Until then the gateway wants to hear often what arrives here.
    watched_until: Nanos,
    /// Since when a flood has entered here, and whether one has no grant.
    flood_began_at: Option<Nanos>,
    lacks_grant: bool,
    /// It has had one, and its age counts from the last.
    was_granted: bool,
}

impl Member {
    fn heard_within(&self, now: Nanos, span: Nanos) -> bool {
        self.gateway.within(now, span).is_some()
    }

    /// Whether the gateway should have been heard from by now.
    fn is_waiting(&self, now: Nanos) -> bool {
        let needs_answer = !self.enforcer.0.rates.is_empty() || self.is_stalling;
        let is_lapsing = needs_answer && !self.heard_within(now, GRANT_LIFETIME / 2);
        self.lacks_grant || is_lapsing || !self.heard_within(now, IN_TOUCH)
    }

    /// On a chain each message ruins data at every hop. So a node whose next hop paces it speaks
    /// only when the gateway asks, or has given it a limit.
    fn is_quiet(&self, now: Nanos) -> bool {
        self.traffic.is_paced(now) && self.enforcer.0.rates.is_empty()
    }

    fn tell(&mut self, context: &mut Context<'_>) {
        let (mut survey, deliveries) = self.traffic.survey(context);
        let stalls = survey.lines.iter().any(|line| line.stalls);
        self.is_stalling = stalls && (self.is_stalling || survey.failures > 0.0);
        survey.excess = std::mem::take(&mut self.excess);
        survey.waiting = self.is_waiting(context.now);
        self.gateway.unanswered += u32::from(survey.waiting);
        self.told_at = Some(context.now);
        self.is_busy = !survey.lines.is_empty() || !deliveries.0.is_empty();
        if let Some(to) = self.gateway.destination(context.now, GRANT_LIFETIME) {
            context.send(to, survey.encode());
            context
                .outbox
                .extend(deliveries.encode().map(|section| (to, section)));
        }
    }

    /// A flood deafens its next hop to the gateway's answer. So until that comes, it is held to less
    /// and less of its link. After some seconds it is let go, and tried again ever more seldom.
    fn make_room(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let mut floods = self.traffic.floods(context);
        let expects_grant = self.heard_within(now, IN_TOUCH) || context.directory.gateway_is_far();
        if floods.is_empty() || !expects_grant {
            (self.flood_began_at, self.was_granted) = (None, false);
        } else if self.flood_began_at.is_none() {
            self.flood_began_at = Some(now);
        }
        floods.retain(|(flow, _)| !self.enforcer.0.rates.contains_key(flow));
        self.lacks_grant = expects_grant && !floods.is_empty();
        let age = now - self.flood_began_at.unwrap_or(now);
        let (attempt, waited) = (age / REST, age % REST);
        // A gateway that has died must leave plain Wi-Fi.
        let is_due = ((attempt == 0 && !self.was_granted) || attempt.is_power_of_two())
            && waited <= LONGEST_HOLD;
        if !self.lacks_grant || !is_due || self.heard_within(now, 2 * TICK) {
            floods.clear();
        }
        let part = 0.5_f64.powi((waited / (2 * TICK)).min(4) as i32 + 1);
        let rates = floods
            .into_iter()
            .map(|(flow, link)| (flow, Rate(part * link.0)));
        context
            .limits
            .replace(LimitSource::RadioBacklog, &rates.collect(), now + 2 * TICK);
    }
}

impl Controller for Member {
    fn next_wake(&self) -> Nanos {
        self.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        // Members must not fall in step, or hidden ones would collide every time.
        self.next_tick = now + TICK - context.rng.u64(..TICK / 8);
        self.enforcer.0.expire(now);
        self.gateway
            .follow_route(context.directory.uplink_address());
        self.excess = self.first_release.excess(context);
        let is_news = self.traffic.tick(context) || self.excess > 0;
        self.make_room(context);
        if self.is_quiet(now) {
            return;
        }
        // A jammed node gets only one survey in many through.
        let insists =
            self.is_stalling || Nanos::from(self.gateway.unanswered) * TICK < STALL_MEMORY;
        let gap = if self.is_waiting(now) && insists {
            0
        } else if now < self.watched_until {
            TICK
        } else if self.is_busy {
            SURVEY_GAP - TICK
        } else {
            IDLE_GAP
        };
        if self.told_at.is_none_or(|at| now >= at + gap)
            || (is_news && self.heard_within(now, IN_TOUCH))
        {
            self.tell(context);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let now = context.now;
        self.first_release.on_section(now, section);
        let call = Call::decode(section).filter(|call| call.radio == context.mac.into());
        let grant = Grant::decode(section).inspect(|_| self.first_release.on_grant(context));
        if let Some(grant) = grant.or(call.map(|call| call.grant)) {
            // A gateway that has had no survey from this node is only polling.
            let is_unknown = self.gateway.address != Some(grant.gateway)
                || (self.is_quiet(now) && self.told_at.is_none_or(|at| now >= at + SURVEY_GAP));
            let is_poll = is_unknown && grant.rates.is_empty();
            self.gateway.learn(context, grant.gateway);
            self.gateway.follow(now, from);
            let rates = grants::numbered(context.directory, &grant.rates);
            if !rates.is_empty() {
                (self.flood_began_at, self.was_granted) = (Some(now), true);
                context
                    .limits
                    .replace(LimitSource::RadioBacklog, &Rates::new(), now);
            }
            self.enforcer.grant(context, rates);
            if is_poll {
                self.tell(context);
            }
        } else if let Some(is_new) = self.gateway.on_referral(context, section, GRANT_LIFETIME) {
            if is_new {
                self.tell(context);
            }
        } else if section.kind == WATCH {
            self.watched_until = now + 2 * GRANT_LIFETIME;
        } else if section.kind == RESPONSE && (self.is_waiting(now) || self.is_quiet(now)) {
            // The survey that began this handshake was not believed.
            self.tell(context);
        } else if Survey::decode(section).is_some() {
            self.gateway.refer(context, from);
        }
    }

    fn wants_radio_timed(&self) -> bool {
        self.first_release.is_followed
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        let answers = self.heard_within(now, IN_TOUCH)
            && (self.gateway.unanswered < 4 || self.heard_within(now, GRANT_LIFETIME));
        status
            .doing
            .push(match self.gateway.address.filter(|_| answers) {
                _ if self.is_quiet(now) => "following the next hop's backlog".into(),
                Some(gateway) if self.enforcer.0.rates.is_empty() => {
                    format!("no limits, following the gateway {gateway}")
                }
                Some(gateway) => format!("limiting, following the gateway {gateway}"),
                None => "no limits, because no gateway answers".into(),
            });
    }
}
