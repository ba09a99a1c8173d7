//! Enhance & Explore (Aziz, Herzen, Merz, Shneer and Thiran): the gateway searches
//! for the best rates that the air can carry, without knowing its capacity.
//!
//! Each round the [`gateway`] broadcasts an allocation. Every [`sender`] enforces it
//! and reports back, and a [`Search`] picks the next one.

mod adaptive;
mod boundary;
mod gateway;
mod hop_by_hop;
mod member;
mod messages;
mod paper;
mod roster;
mod search;
mod sender;

pub use self::{
    adaptive::AdaptiveSearch,
    paper::PaperSearch,
    search::{Competitor, Search},
};
use self::{gateway::Gateway, hop_by_hop::HopByHop, member::Member};
use crate::{
    controller::{Controller, Monitor, Needs},
    settings::Common,
};

pub(crate) fn needs(common: &Common) -> Needs {
    Needs::monitor(Monitor::WhileSending).overhearing(common.hop.overhear)
}

pub(crate) fn controllers(common: &Common) -> Vec<Box<dyn Controller>> {
    let role: Box<dyn Controller> = if common.gateway {
        Box::new(Gateway::new(common))
    } else {
        Box::<Member>::default()
    };
    vec![role, Box::<HopByHop>::default()]
}
