//! Sharing out the air from the gateway, with limits that stay only while delivery is better.
//!
//! Members tell the gateway of their bulk flows ([`traffic`], [`paths`]). Where one is short of air
//! it tries limits ([`experiment`]), together with other exits ([`exits`]). A policy brings the
//! [`Refinement`] that improves on limits which have helped.

pub mod demand;
mod exits;
mod experiment;
mod first_release;
mod gateway;
mod member;
mod messages;
mod paths;
mod plan;
mod reporter;
mod rts;
mod traffic;
pub mod tuning;
mod window;

#[cfg(test)]
pub(crate) use self::experiment::Experiment;
use self::{gateway::Gateway, member::Member};
pub(crate) use self::{
    plan::{Plan, Refine, Refinement},
    rts::Rts,
};
use crate::{
    controller::{Controller, Needs},
    settings::Common,
};

pub(crate) fn needs() -> Needs {
    Needs {
        census: true,
        shared_coordinator: true,
        ..Needs::default()
    }
}

/// The layers of RTS and limits, as far as they are switched on.
pub(crate) fn controllers(common: &Common, refine: Refine) -> Vec<Box<dyn Controller>> {
    let mut controllers: Vec<Box<dyn Controller>> = Vec::new();
    let rts = common.layers.rts.then(Rts::default);
    if common.layers.limits && common.gateway {
        controllers.push(Box::new(Gateway::new(rts, refine)));
    } else {
        controllers.extend(rts.map(|rts| Box::new(rts) as _));
        controllers.extend(common.layers.limits.then(|| Box::<Member>::default() as _));
    }
    controllers
}
