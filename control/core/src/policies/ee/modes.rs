//! Chooses how a node takes part under the default preset.
//!
//! The first release and the paper's preset send no surveys and obey no grants. So the gateway calls
//! the roll with an empty allocation, which they answer, and then falls back on rounds.
//!
//! The last relay of a chain that carries the paper's traffic answers too. Surveys and grants would
//! collide with data at every hop there, while rounds need only the gateway's neighbours. But rounds
//! cannot tell what the flows behind one relay cost, so where chains meet it calls them to take part.

use meshpace_common::{Nanos, SECOND};

use super::{
    explore,
    hop_by_hop::HopByHop,
    messages::{ALLOCATION_LIFETIME, Allocation, PREFERS_EXPERIMENTS, Report},
    rounds,
};
use crate::{
    controller::{Context, Controller},
    coordination::sharing::{self, tuning::STALL_MEMORY},
    description::Description,
    protocol::{Destination, Section},
    settings::Common,
    units::Mac,
};

const ROLL_CALL_GAP: Nanos = 10 * SECOND;
/// Three of an idle member's reports may be lost before it is taken to have gone.
const REPORT_MEMORY: Nanos = 45 * SECOND;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Experiments,
    /// A neighbour needs them.
    Rounds,
    /// Hop-by-hop control passes the gateway's limits on, so this member needs no messages.
    Silent,
}

pub(super) struct Modes {
    common: Common,
    hop_by_hop: HopByHop,
    mode: Mode,
    controllers: Vec<Box<dyn Controller>>,
    /// The neighbour that last called for rounds, and until when they go on for it.
    rounds_for: (Mac, Nanos),
    silent_until: Nanos,
    /// A roll call has asked it to take part until then.
    called_until: Nanos,
    /// The chains of the paper's traffic whose last relay it is.
    branches: usize,
    next_roll_call: Nanos,
    /// The last section was [`PREFERS_EXPERIMENTS`].
    is_marked: bool,
}

impl Modes {
    pub fn new(common: &Common) -> Self {
        Self {
            common: common.clone(),
            hop_by_hop: HopByHop::default(),
            mode: Mode::Experiments,
            controllers: sharing::controllers(common, explore::start),
            rounds_for: Default::default(),
            silent_until: 0,
            called_until: 0,
            branches: 0,
            next_roll_call: 0,
            is_marked: false,
        }
    }

    fn choose_mode(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let mode = if now < self.rounds_for.1 {
            Mode::Rounds
        } else if !self.common.gateway && (self.called_until..self.silent_until).contains(&now) {
            Mode::Silent
        } else {
            Mode::Experiments
        };
        if std::mem::replace(&mut self.mode, mode) != mode {
            context.platform.set_rts(None);
            self.controllers = match mode {
                Mode::Experiments => sharing::controllers(&self.common, explore::start),
                Mode::Rounds => vec![rounds::controller(&self.common)],
                Mode::Silent => Vec::new(),
            };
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

impl Controller for Modes {
    /// Hop-by-hop control wakes at least once a second, which is often enough to change modes.
    fn next_wake(&self) -> Nanos {
        let wakes = self.controllers.iter().map(|each| each.next_wake());
        wakes.fold(self.hop_by_hop.next_wake(), Nanos::min)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        if self.hop_by_hop.next_wake() <= now {
            self.hop_by_hop.on_timer(context);
            self.branches = self.hop_by_hop.branches(context.directory);
            if self.hop_by_hop.is_in_charge() {
                self.silent_until = now + STALL_MEMORY;
            }
        }
        self.choose_mode(context);
        let is_caller = self.common.gateway || self.branches > 1;
        if is_caller && now >= self.next_roll_call && self.mode == Mode::Experiments {
            self.call_the_roll(context);
        }
        let unsent = context.outbox.len();
        for controller in &mut self.controllers {
            if controller.next_wake() <= now {
                controller.on_timer(context);
            }
        }
        // Any other member's report must not keep the rounds going.
        if self.mode == Mode::Rounds
            && !self.common.gateway
            && self.branches != 1
            && let Some(&(to, _)) = context.outbox.get(unsent)
        {
            let mark = (to, Section::empty(PREFERS_EXPERIMENTS));
            context.outbox.insert(unsent, mark);
        }
    }

    fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        let is_marked = std::mem::replace(&mut self.is_marked, section.kind == PREFERS_EXPERIMENTS);
        if section.kind == PREFERS_EXPERIMENTS {
            self.called_until = context.now + REPORT_MEMORY;
        }
        let is_wanted = !is_marked || (!self.common.gateway && self.branches == 1);
        if let Some(span) = self.calls_for_rounds(section).filter(|_| is_wanted) {
            self.rounds_for = (from, context.now + span);
            self.choose_mode(context);
        }
        self.hop_by_hop.on_section(context, from, section);
        for controller in &mut self.controllers {
            controller.on_section(context, from, section);
        }
    }

    fn on_resume(&mut self, context: &mut Context<'_>) {
        for controller in &mut self.controllers {
            controller.on_resume(context);
        }
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        status.doing.extend(match self.mode {
            Mode::Experiments => None,
            Mode::Rounds => Some(format!(
                "working in rounds with {}: a node runs the first release or the paper's preset, or relays UDP without aggregation",
                self.rounds_for.0
            )),
            Mode::Silent => Some("following the next hop's backlog".into()),
        });
        for controller in &self.controllers {
            controller.describe(now, status);
        }
        self.hop_by_hop.describe(now, status);
    }
}
