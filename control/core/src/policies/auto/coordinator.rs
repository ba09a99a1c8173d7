//! The gateway: it keeps the members' surveys, and sends each rate where it is enforced.

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::Direction};

use super::{
    allocator::Allocator,
    messages::{Call, Grant, IDLE_GAP, Radio, SURVEY_GAP, Survey},
    sender::{self, Sender, TICKS_PER_ROUND},
};
use crate::{
    controller::{Context, Controller, Rates},
    coordination::{
        Expiring, SilentSenders,
        grants::{self, Renewal},
    },
    description::Description,
    mesh::Directory,
    protocol::{Destination, Section},
    units::{FlowName, Mac, Rate},
};

/// A member with traffic that is silent this long is taken to be drowned out.
const DROWNED_AFTER: Nanos = SURVEY_GAP + 2 * SECOND;
/// After this long its flows are taken to have ended.
const LINES_TIMEOUT: Nanos = 4 * SURVEY_GAP;
/// What a drowned member is taken to lose.
const DROWNED_FAILURES: f64 = 0.5;
/// Few surveys leave a jammed radio, so each counts for this many rounds or until the next.
const JAMMED_ROUNDS: u8 = 8;
/// A renewal may be lost, and then asked for, before the grant lapses.
const RENEWAL_GAP: Nanos = 1400 * MILLISECOND;

#[derive(Default)]
struct Reporter {
    /// `None` for the gateway itself.
    mac: Option<Mac>,
    survey: Survey,
    heard_at: Nanos,
    granted: Renewal,
}

#[derive(Default)]
pub(super) struct Coordinator {
    sender: Sender,
    ticks: u32,
    reporters: Expiring<Radio, Reporter>,
    allocator: Allocator,
    named_rates: Vec<(FlowName, Rate)>,
    silent: SilentSenders,
}

impl Coordinator {
    fn record(&mut self, now: Nanos, radio: Radio, mac: Option<Mac>, mut survey: Survey) {
        if survey.is_jammed() {
            survey.rounds = JAMMED_ROUNDS;
        }
        let is_new = self.reporters.get(&radio).is_none();
        let reporter = self.reporters.renew(radio, now + 3 * IDLE_GAP);
        if is_new {
            reporter.mac = mac;
        }
        (reporter.survey, reporter.heard_at) = (survey, now);
    }

    fn round(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        self.reporters.expire(now);
        for (_, reporter) in self.reporters.iter_mut() {
            reporter.age(now);
        }
        let surveys = self
            .reporters
            .iter()
            .map(|(radio, reporter)| (*radio, &reporter.survey))
            .collect();
        let mut grants = self.allocator.allocate(context, &surveys);
        let named = |rates| grants::named(context.directory, rates);
        self.named_rates = grants.values().flat_map(named).collect();
        for (radio, reporter) in self.reporters.iter_mut() {
            let rates = grants.remove(radio).unwrap_or_default();
            match reporter.mac {
                None => self.sender.grant(context, rates),
                Some(mac) if reporter.is_due(now, &rates) => {
                    send_grant(context, Destination::Peer(mac), &rates);
                    if reporter.survey.waiting
                        && !rates.is_empty()
                        && context.links.by_peer.contains_key(&mac)
                    {
                        call_out_grant(context, *radio, &rates);
                    }
                    (reporter.granted.rates, reporter.granted.at) = (rates, Some(now));
                }
                Some(_) => {}
            }
            // A queue is acted on once, and losses for as long as they were measured.
            let survey = &mut reporter.survey;
            (survey.excess, survey.waiting, survey.rounds) =
                (0, false, survey.rounds.saturating_sub(1));
        }
        let reporters = self.reporters.values();
        let flow = |r: &Reporter| context.directory.flow_of(r.survey.node?, Direction::Up);
        let known: Vec<_> = reporters.filter_map(flow).collect();
        for node in self.silent.due(context, &known) {
            send_grant(context, Destination::Address(node), &Rates::new());
        }
    }
}

impl Reporter {
    /// Draws conclusions from silence.
    fn age(&mut self, now: Nanos) {
        let silence = now - self.heard_at;
        if silence >= LINES_TIMEOUT {
            self.survey.lines.clear();
        } else if silence >= DROWNED_AFTER && self.survey.lines.iter().any(|line| line.hungry) {
            (self.survey.failures, self.survey.rounds) = (DROWNED_FAILURES, 1);
            self.survey.presumed = true;
        }
    }

    fn is_due(&self, now: Nanos, rates: &Rates) -> bool {
        // A member that enforces nothing only needs to know that the gateway is there.
        let stale = if rates.is_empty() {
            self.heard_at.checked_sub(IDLE_GAP / 2)
        } else {
            now.checked_sub(RENEWAL_GAP)
        };
        self.survey.waiting || self.granted.is_due(rates, stale)
    }
}

fn grant(directory: &Directory, rates: &Rates) -> Option<Grant> {
    Some(Grant {
        gateway: directory.own_address()?,
        rates: grants::named(directory, rates),
    })
}

fn send_grant(context: &mut Context<'_>, destination: Destination, rates: &Rates) {
    let section = grant(context.directory, rates).map(|grant| (destination, grant.encode()));
    context.outbox.extend(section);
}

/// mac80211 counts a station's uploads against its turns, so a busy radio holds frames for a
/// heavy sender for seconds. Broadcasts do not wait.
fn call_out_grant(context: &mut Context<'_>, radio: Radio, rates: &Rates) {
    let call = grant(context.directory, rates).map(|grant| Call { radio, grant });
    context
        .outbox
        .extend(call.map(|call| (Destination::Neighbours, call.encode())));
}

impl Controller for Coordinator {
    fn next_wake(&self) -> Nanos {
        self.sender.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let survey = self.sender.tick(context);
        let alarm = survey
            .as_ref()
            .is_some_and(|survey| survey.excess > 0 && self.named_rates.is_empty());
        if let Some(mut survey) = survey {
            if !survey.lines.is_empty() || survey.is_strained() {
                sender::add_surroundings(context, &mut survey);
            }
            self.record(context.now, context.mac.into(), None, survey);
        }
        self.ticks += 1;
        if self.ticks >= TICKS_PER_ROUND || alarm {
            self.ticks = 0;
            self.round(context);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(survey) = Survey::decode(section) {
            self.record(context.now, from.into(), Some(from), survey);
        }
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        status.activity.push(match self.named_rates.len() {
            0 => "the air has room, so nothing is allocated".into(),
            1 => "pacing 1 flow to what the air carries".into(),
            flows => format!("sharing the air among {flows} flows"),
        });
        grants::describe(&self.named_rates, status);
    }
}
