//! Enhance & Explore (Aziz, Herzen, Merz, Shneer and Thiran): the gateway searches
//! for the best rates that the air can carry, without knowing its capacity.
//!
//! Each round the [`gateway`] broadcasts an allocation. Every [`sender`] enforces it
//! and reports back, and a [`Search`] picks the next one.

mod adaptive;
mod boundary;
mod gateway;
mod member;
mod messages;
mod paper;
mod roster;
mod search;
mod sender;

use meshpace_common::Nanos;

pub use self::{
    adaptive::AdaptiveSearch,
    paper::PaperSearch,
    search::{Competitor, Search},
};
use self::{gateway::Gateway, member::Member};
use crate::{Settings, controller::Controller};

/// An allocation lapses this long after it arrived.
const ALLOCATION_LIFETIME: Nanos = 7 * meshpace_common::SECOND / 2;

/// The controller for this node's role.
pub(crate) fn controller(settings: &Settings) -> Box<dyn Controller> {
    if settings.gateway {
        Box::new(Gateway::new(settings))
    } else {
        Box::new(Member::default())
    }
}
