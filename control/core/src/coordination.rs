//! What nodes settle among themselves, for any policy.

mod backlog_messages;
mod next_hops;

pub(crate) use self::next_hops::NextHops;
