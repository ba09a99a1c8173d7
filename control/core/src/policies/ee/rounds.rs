//! The paper's protocol: each round the [`gateway`] broadcasts an allocation to its neighbours.
//! Every [`sender`] enforces it and reports back, and a search picks the next one.

mod gateway;
mod member;
mod roster;
mod sender;

use self::{gateway::Gateway, member::Member};
use crate::{controller::Controller, settings::Common};

pub(super) fn controller(common: &Common) -> Box<dyn Controller> {
    if common.gateway {
        Box::new(Gateway::new(common))
    } else {
        Box::<Member>::default()
    }
}
