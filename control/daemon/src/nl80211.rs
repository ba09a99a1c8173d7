//! The radio: its stations, its monitor and its settings.

pub mod contention;
mod counters;
mod radio;
pub mod rts;

pub use self::{counters::Counters, radio::Radio};

const CMD_SET_WIPHY: u8 = 2;
const ATTR_IFINDEX: u16 = 3;
