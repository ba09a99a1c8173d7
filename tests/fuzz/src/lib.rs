//! Each function takes any bytes, and panics if a parser does or breaks a promise.

mod files;
mod frames;
mod message;

pub use self::{
    files::{config, map, scenario},
    frames::{monitor, packet},
    message::message,
};
