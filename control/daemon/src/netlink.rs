//! The kernel's network state, over netlink.

mod batman;
mod changes;
pub mod firewall;
mod forwarding;
pub mod generic;
mod link;
mod mirror;
mod neighbours;
mod qdisc;
mod routes;
pub mod snapshot;
mod stack;
mod view;

pub use self::{
    batman::BATMAN_POLL,
    changes::Changes,
    link::{Link, Netlink, device_name, interface_name},
    mirror::Mirror,
    qdisc::{Filter, Hook, Qdisc},
    stack::Stack,
    view::{Door, Sight},
};
