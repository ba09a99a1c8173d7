//! Measures links, the radio and what flows deliver. Drivers' quirks end here.

pub mod airtime;
pub mod links;
pub mod meter;
pub mod overhearing;
pub mod radio_queue;
