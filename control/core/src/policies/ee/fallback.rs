//! Takes part in experiments, and falls back on rounds beside a node that knows only those.
//!
//! The first release and the paper's preset send no surveys and obey no grants. So the gateway calls
//! the roll with an empty allocation, which only they answer.

use meshpace_common::{Nanos, SECOND};

use super::{
    explore,
    messages::{ALLOCATION_LIFETIME, Allocation, PREFERS_EXPERIMENTS, Report},
    rounds,
};
use crate::{
    controller::{Context, Controller},
    coordination::sharing,
    description::Description,
    protocol::{Destination, Section},
    settings::Common,
    units::Mac,
};

const ROLL_CALL_GAP: Nanos = 10 * SECOND;
/// Three of an idle member's reports may be lost before it is taken to have gone.
const REPORT_MEMORY: Nanos = 45 * SECOND;

pub(super) struct Fallback {
    common: Common,
    controllers: Vec<Box<dyn Controller>>,
    /// The neighbour that last called for rounds, and until when they go on for it.
    rounds_for: Option<(Mac, Nanos)>,
    next_roll_call: Nanos,
    /// The last section was [`PREFERS_EXPERIMENTS`].
    is_marked: bool,
}

impl Fallback {
    pub fn new(common: &Common) -> Self {
        Self {
            common: common.clone(),
            controllers: sharing::controllers(common, explore::start),
            rounds_for: None,
            next_roll_call: 0,
            is_marked: false,
        }
    }

    fn call_the_roll(&mut self, context: &mut Context<'_>) {
        self.next_roll_call = context.now + ROLL_CALL_GAP;
        let empty = Allocation {
            round: context.rng.u16(..),
            length: SECOND,
            rates: Vec::new(),
        };
        for section in [Section::empty(PREFERS_EXPERIMENTS), empty.encode()] {
            context.send(Destination::Neighbours, section);
        }
    }

    /// How long rounds must go on for the sender of this section.
    fn calls_for_rounds(&self, section: &Section) -> Option<Nanos> {
        if self.common.gateway {
            Report::decode(section).map(|_| REPORT_MEMORY)
        } else {
            Allocation::decode(section).map(|_| ALLOCATION_LIFETIME)
        }
    }
}

impl Controller for Fallback {
    fn next_wake(&self) -> Nanos {
        let own = match self.rounds_for {
            Some((_, until)) => until,
            None if self.common.gateway => self.next_roll_call,
            None => Nanos::MAX,
        };
        let wakes = self.controllers.iter().map(|each| each.next_wake());
        wakes.fold(own, Nanos::min)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        if self
            .rounds_for
            .take_if(|(_, until)| now >= *until)
            .is_some()
        {
            self.controllers = sharing::controllers(&self.common, explore::start);
        }
        let is_in_rounds = self.rounds_for.is_some();
        if self.common.gateway && !is_in_rounds && now >= self.next_roll_call {
            self.call_the_roll(context);
        }
        let unsent = context.outbox.len();
        for controller in &mut self.controllers {
            if controller.next_wake() <= now {
                controller.on_timer(context);
            }
        }
        // This member's own report must not keep the rounds going.
        if is_in_rounds
            && !self.common.gateway
            && let Some(&(to, _)) = context.outbox.get(unsent)
        {
            let mark = (to, Section::empty(PREFERS_EXPERIMENTS));
            context.outbox.insert(unsent, mark);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let is_marked = std::mem::replace(&mut self.is_marked, section.kind == PREFERS_EXPERIMENTS);
        if let Some(span) = self.calls_for_rounds(section).filter(|_| !is_marked)
            && self
                .rounds_for
                .replace((from, context.now + span))
                .is_none()
        {
            context.platform.set_rts(None);
            self.controllers = vec![rounds::controller(&self.common)];
        }
        for controller in &mut self.controllers {
            controller.on_section(context, from, section);
        }
    }

    fn on_resume(&mut self, context: &mut Context<'_>) {
        for controller in &mut self.controllers {
            controller.on_resume(context);
        }
    }

    fn wants_radio_timed(&self) -> bool {
        self.controllers.iter().any(|each| each.wants_radio_timed())
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        status.doing.extend(self.rounds_for.map(|(mac, _)| {
            format!(
                "working in rounds with {mac}: a node runs an earlier release or the paper's preset"
            )
        }));
        for controller in &self.controllers {
            controller.describe(now, status);
        }
    }
}
