//! The radio: its stations, its monitor and its settings.

pub mod contention;
mod radio;
pub mod rts;

pub use self::radio::Radio;
