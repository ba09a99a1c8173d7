//! The default policy: always make light traffic quick, cure starvation when it happens, and
//! otherwise cost nothing.
//!
//! It has three layers. The lanes are always on. RTS is tried by each node where frames seem to
//! collide. Limits are tried by the gateway where a flow is short of air ([`sharing`]), and those
//! that help are improved one change at a time ([`climb`]).

mod climb;
#[cfg(test)]
mod tests;

use crate::{
    controller::{Controller, Needs},
    coordination::sharing,
    settings::Common,
};

pub(crate) fn needs(_common: &Common) -> Needs {
    sharing::needs()
}

pub(crate) fn controllers(common: &Common) -> Vec<Box<dyn Controller>> {
    sharing::controllers(common, climb::start)
}
