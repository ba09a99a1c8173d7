//! Enhance & Explore (Aziz, Herzen, Merz, Shneer and Thiran): the gateway searches
//! for the best rates that the air can carry, without knowing its capacity.
//!
//! By default that search ([`explore`]) refines the limits of the shared experiment. The paper's own
//! [`rounds`] serve its preset, the first release, and chains like the paper's ([`modes`]).

mod adaptive;
mod boundary;
mod explore;
mod hop_by_hop;
mod messages;
mod modes;
mod paper;
mod rounds;
mod search;

pub use self::{
    adaptive::AdaptiveSearch,
    paper::PaperSearch,
    search::{Competitor, Search},
};
use self::{hop_by_hop::HopByHop, modes::Modes};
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
    match common.preset {
        Preset::Default => vec![Box::new(Modes::new(common))],
        Preset::Paper => vec![rounds::controller(common), Box::<HopByHop>::default()],
    }
}
