//! The default policy: always make light traffic quick, cure starvation when it happens, and
//! otherwise cost nothing.
//!
//! It has three layers. The lanes are always on. RTS is tried by each node where frames seem to
//! collide. Limits are tried by the gateway where a flow is short of air ([`experiment`]), from what
//! the members tell it ([`traffic`], [`paths`]) and together with other exits ([`exits`]).

mod climb;
mod demand;
mod exits;
mod experiment;
mod gateway;
mod member;
mod messages;
mod paths;
mod rts;
mod traffic;
mod tuning;
mod window;

use self::{gateway::Gateway, member::Member, rts::Rts};
use crate::{
    controller::{Controller, Needs},
    coordination::Lanes,
    settings::Common,
};

pub(crate) fn needs(_common: &Common) -> Needs {
    Needs {
        census: true,
        shared_coordinator: true,
        ..Needs::default()
    }
}

pub(crate) fn controllers(common: &Common) -> Vec<Box<dyn Controller>> {
    let mut controllers: Vec<Box<dyn Controller>> = vec![Box::<Lanes>::default()];
    let rts = common.layers.rts.then(Rts::default);
    if common.layers.limits && common.gateway {
        controllers.push(Box::new(Gateway::new(rts)));
    } else {
        controllers.extend(rts.map(|rts| Box::new(rts) as _));
        controllers.extend(common.layers.limits.then(|| Box::<Member>::default() as _));
    }
    controllers
}
