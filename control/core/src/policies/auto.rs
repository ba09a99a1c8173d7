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
mod peers;
mod sender;
mod solver;
mod strain;
mod track;

use crate::{
    controller::{Controller, Monitor, Needs},
    settings::Common,
};

pub(crate) fn needs(_common: &Common) -> Needs {
    Needs {
        census: true,
        shared_coordinator: true,
        ..Needs::monitor(Monitor::WhileSending)
    }
}

pub(crate) fn controllers(common: &Common) -> Vec<Box<dyn Controller>> {
    if common.gateway {
        vec![Box::<coordinator::Coordinator>::default()]
    } else {
        vec![Box::<member::Member>::default()]
    }
}
