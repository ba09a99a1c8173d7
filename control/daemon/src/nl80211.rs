//! The radio: its stations, its monitor and its settings.

pub mod contention;
mod counters;
mod numbers;
mod radio;
pub mod rts;

pub use self::{counters::Counters, radio::Radio};
