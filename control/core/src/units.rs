//! Rates, utilities, times and addresses.

mod mac;
mod rate;
mod utility;

use meshpace_common::{Nanos, SECOND};

pub(crate) use self::mac::{deserialize_name, display_name};
pub use self::{mac::Mac, rate::Rate, utility::Utility};

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / SECOND as f64
}
