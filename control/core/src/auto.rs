//! The default policy: airtime is priced where radios fall behind.
//!
//! Every node with traffic sends the gateway a survey of the flows it carries, its
//! links and its radio's queue. The gateway adds up the airtime around each radio
//! ([`mesh`]), learns how much of it each can bear ([`budget`]), shares that out
//! ([`solver`]) and grants each flow's rate to the node where the flow enters the air.

mod allocator;
mod budget;
mod coordinator;
mod member;
mod mesh;
mod messages;
mod observer;
mod peers;
mod solver;
mod strain;
mod track;

use meshpace_common::{MILLISECOND, Nanos};

use crate::{Settings, controller::Controller};

/// A granted rate lapses this long after it arrived.
const GRANT_LIFETIME: Nanos = 4000 * MILLISECOND;
/// A node with traffic sends a survey at least this often.
const SURVEY_GAP: Nanos = 3000 * MILLISECOND;

/// An idle node does so this often, so that the gateway knows the routes before traffic drowns them.
const IDLE_GAP: Nanos = 20_000 * MILLISECOND;

/// The controller for this node's role.
pub(crate) fn controller(settings: &Settings) -> Box<dyn Controller> {
    if settings.gateway {
        Box::new(coordinator::Coordinator::default())
    } else {
        Box::new(member::Member::default())
    }
}
