//! What nodes settle among themselves, for any policy: they find the gateway, reports go up,
//! grants come down and are renewed, and whatever is not renewed expires.
//!
//! A policy chooses the lifetimes, and what its reports and grants say.

mod backlog_messages;
mod discovery;
mod expiry;
pub mod grants;
mod lanes;
mod next_hops;
pub mod sharing;

pub(crate) use self::{
    discovery::{Discovery, SilentSenders},
    expiry::Expiring,
    lanes::Lanes,
    next_hops::NextHops,
};
