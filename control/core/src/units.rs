//! Rates, utilities, times and addresses.

mod mac;
mod rate;
mod utility;

use std::{cmp::Ordering, net::IpAddr};

use meshpace_common::{Nanos, SECOND, maps::Direction};

pub(crate) use self::mac::{deserialize_prefix, display_name};
pub use self::{mac::Mac, rate::Rate, utility::Utility};

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / SECOND as f64
}

/// A flow as other nodes know it. The datapath's numbers mean nothing to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FlowName {
    pub node: IpAddr,
    pub direction: Direction,
}

impl Ord for FlowName {
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |name: &Self| (address_key(name.node), name.direction);
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for FlowName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Sorts as its address does, which would compare byte by byte at each step of each look-up.
pub(crate) type AddressKey = (bool, u128);

pub(crate) fn address_key(address: IpAddr) -> AddressKey {
    match address {
        IpAddr::V4(address) => (false, address.to_bits().into()),
        IpAddr::V6(address) => (true, address.to_bits()),
    }
}
