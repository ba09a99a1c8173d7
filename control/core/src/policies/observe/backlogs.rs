//! Under `--observe`: the estimates, and no limits.

use meshpace_common::Nanos;

use crate::{
    controller::{Context, Controller},
    coordination::NextHops,
    description::Description,
};

#[derive(Default)]
pub(super) struct Backlogs(NextHops);

impl Controller for Backlogs {
    fn next_wake(&self) -> Nanos {
        self.0.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.0.tick(context);
    }

    fn describe(&self, _now: Nanos, status: &mut Description) {
        self.0.describe(status, |_| None);
    }
}
