//! Under `--observe`: the estimates, and no limits.

use meshpace_common::Nanos;

use super::watcher::Watcher;
use crate::{
    controller::{Context, Controller},
    status::InterfaceStatus,
};

#[derive(Default)]
pub(crate) struct Listener(Watcher);

impl Controller for Listener {
    fn next_wake(&self) -> Nanos {
        self.0.next_tick
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.0.tick(context);
    }

    fn describe(&self, _now: Nanos, status: &mut InterfaceStatus) {
        self.0.describe(status, |_| None);
    }
}
