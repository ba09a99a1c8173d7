//! Enhance & Explore (Aziz, Herzen, Merz, Shneer and Thiran): the gateway searches
//! for the best rates that the air can carry, without knowing its capacity.
//!
//! By default that search ([`explore`]) refines the limits of the shared experiment. The paper's own
//! [`rounds`] serve its preset and the first release ([`fallback`]).

mod adaptive;
mod boundary;
mod explore;
mod fallback;
mod hop_by_hop;
mod messages;
mod paper;
mod rounds;
mod search;

pub use self::{
    adaptive::AdaptiveSearch,
    paper::PaperSearch,
    search::{Competitor, Search},
};
use self::{fallback::Fallback, hop_by_hop::HopByHop};
use crate::{
    controller::{Controller, Monitor, Needs},
    coordination::sharing,
    settings::{Common, Preset},
};

pub(crate) fn needs(common: &Common) -> Needs {
    let needs = match common.preset {
        Preset::Default => sharing::needs(),
        Preset::Paper => Needs::default(),
    };
    let monitor = Monitor::WhileSending;
    Needs { monitor, ..needs }.overhearing(common.hop.overhear)
}

pub(crate) fn controllers(common: &Common) -> Vec<Box<dyn Controller>> {
    let sharing = match common.preset {
        Preset::Default => Box::new(Fallback::new(common)),
        Preset::Paper => rounds::controller(common),
    };
    vec![sharing, Box::<HopByHop>::default()]
}
