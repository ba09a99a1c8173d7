//! Who is in the mesh: which node owns an address, the routes, and each node's role.

mod aliases;
mod batman;
mod bearings;
mod census;
mod directory;
mod membership;
mod role;

pub use self::bearings::{Bearings, Claim};
pub(crate) use self::{
    aliases::Aliases, directory::Directory, membership::Membership, role::check_coordinator,
};
