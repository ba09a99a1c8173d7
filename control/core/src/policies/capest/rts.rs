//! Tries RTS on a radio whose links change their rates.
//!
//! Rate control takes collisions for a weak signal, and its slower frames collide more. Such a
//! link can fall to a hundredth of its speed at a load that it has just carried, and no estimate
//! foresees when. At fixed rates limits alone do better, because they cost no airtime.

use meshpace_common::{Nanos, SECOND};

use crate::{
    controller::{Context, Controller},
    coordination::sharing::Rts,
    description::Description,
};

#[derive(Default)]
pub(super) struct RtsOnceRatesFall {
    rts: Option<Rts>,
    next_look: Nanos,
}

impl Controller for RtsOnceRatesFall {
    fn next_wake(&self) -> Nanos {
        self.rts.as_ref().map_or(self.next_look, Rts::next_wake)
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.next_look = context.now + SECOND;
        if self.rts.is_some() || context.links.has_slowed {
            self.rts.get_or_insert_default().on_timer(context);
        }
    }

    fn on_resume(&mut self, context: &mut Context<'_>) {
        self.rts.iter_mut().for_each(|rts| rts.on_resume(context));
    }

    fn describe(&self, now: Nanos, status: &mut Description) {
        self.rts.iter().for_each(|rts| rts.describe(now, status));
    }
}
