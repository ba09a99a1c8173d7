//! Who is in the mesh: which node owns an address, the routes, and each node's role.

mod batman;
mod census;
mod directory;
mod membership;
mod role;

pub(crate) use self::{directory::Directory, membership::Membership, role::check_coordinator};
