//! The controllers and the control protocol, without I/O.
//!
//! An [`Agent`] runs one interface. Its caller passes in the time, datagrams and a
//! [`Platform`], which is BPF maps in the daemon and plain memory in the simulator.

mod agent;
mod airtime;
mod auto;
mod batman;
mod capest;
mod controller;
mod directory;
pub mod ee;
mod hop;
mod limits;
mod links;
mod memory;
mod meter;
mod mred;
mod net;
mod platform;
mod protocol;
mod radio_watch;
mod rate;
mod role;
mod settings;
pub mod status;
mod utility;
mod wgpd;

pub use agent::{Agent, Identity};
pub use batman::{Batman, Originator};
pub use capest::{CapestSettings, advice};
pub use hop::{EzFlowSettings, Hearing, HopPlatform, HopSettings, SuccessorStatus};
pub use links::LinkPlatform;
pub use memory::MemoryPlatform;
pub use mred::MredSettings;
pub use net::{Generation, Mac, Route, Station, View};
pub use platform::Platform;
pub use protocol::{Datagram, Destination, Keys, MAX_MESSAGE_BYTES};
pub use rate::Rate;
pub use settings::{IngressHook, NodeRule, Policy, Preset, Settings, UtilityKind};
pub use utility::Utility;
pub use wgpd::{
    ClassKind, ClassRule, ClassStatus, QueueStatus, WgpdPlatform, WgpdSettings, WgpdStatus,
};
