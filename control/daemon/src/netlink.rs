//! The kernel's network state, over netlink.

mod batman;
mod changes;
pub mod generic;
mod link;
mod qdisc;
pub mod snapshot;
mod stack;
mod view;

pub use self::{
    batman::BATMAN_POLL,
    changes::Changes,
    link::{Link, Netlink, interface_name},
    qdisc::{Filter, Hook, Qdisc},
};
