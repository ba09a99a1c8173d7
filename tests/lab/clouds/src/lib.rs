//! Scenarios for clouds: groups of routers that are joined by Wi-Fi links.
//!
//! A cloud comes from a community's [map](import), or is [drawn](everyday) to look like one.
//! No map has signals, sensing or traffic, so both get theirs from the same [`Evening`].

mod cloud;
mod evening;
pub mod everyday;
mod import;
mod map;
mod names;
mod notes;
mod routes;

pub use cloud::{Cloud, Link, Router};
pub use evening::Evening;
pub use import::{Import, ImportedCloud, MAX_MAP_BYTES, import};
pub use notes::Notes;
