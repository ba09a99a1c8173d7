//! Rates, utilities, times and addresses.

mod mac;
mod rate;
mod utility;

use std::net::IpAddr;

use meshpace_common::{Nanos, SECOND, maps::Direction};

pub(crate) use self::mac::{deserialize_prefix, display_name};
pub use self::{mac::Mac, rate::Rate, utility::Utility};

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / SECOND as f64
}

/// A flow as other nodes know it. The datapath's numbers mean nothing to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FlowName {
    pub node: IpAddr,
    pub direction: Direction,
}
