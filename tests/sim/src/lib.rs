//! The lab's `sim` engine: hosts, transports, qdiscs and the air model in virtual time.
#![allow(dead_code, reason = "the engine lands next")]

mod meshpace;
mod packet;
pub mod software;

pub use packet::{Ecn, Packet, TCP, UDP};
