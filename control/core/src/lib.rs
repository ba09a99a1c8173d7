//! The controllers and the control protocol, without I/O.
//!
//! An [`Agent`] runs one interface. Its caller passes in the time, datagrams and a
//! [`Platform`], which is BPF maps in the daemon and plain memory in the simulator.
//! `docs/contributors/architecture.md` shows the floors that the modules form.

mod agent;
mod controller;
mod coordination;
mod description;
mod mesh;
mod platform;
mod policies;
mod protocol;
mod sensing;
mod settings;
mod units;

pub use agent::{Agent, Identity, Policy, Settings};
pub use controller::{Monitor, Needs};
pub use description::{Hearing, SuccessorStatus};
pub use mesh::{Bearings, Claim};
pub use platform::{
    Batman, Generation, HopPlatform, LinkPlatform, MemoryPlatform, Originator, Platform, Route,
    Station, Survey, View, WgpdPlatform,
};
pub use policies::{
    capest::{CapestSettings, advice},
    ee,
    ezflow::EzFlowSettings,
    mred::MredSettings,
    wgpd::{ClassKind, ClassRule, ClassStatus, QueueStatus, WgpdSettings, WgpdStatus},
};
pub use protocol::{Datagram, Destination, Keys, MAX_MESSAGE_BYTES};
pub use settings::{HopSettings, IngressHook, Layers, NodeRule, Preset, UtilityKind};
pub use units::{Mac, Rate, Utility};

/// One read-only snapshot, from which both `meshpace status` and the metrics are made.
pub mod status {
    pub use crate::{
        agent::{InterfaceStatus, Status},
        description::{
            FlowStatus, LaneStatus, LanesStatus, LimitSource, LinkFlow, LinkSource, LinkStatus,
            Metric, Metrics, PeerStatus, RadioStatus,
        },
        policies::{
            capest::CapestStatus,
            mred::{MredStatus, NextHopStatus},
        },
    };
}

/// Measures what meshpace changes, by switching it on and off.
pub mod trial {
    pub use crate::agent::trial::{Change, Echo, TrialReport, TrialRequest, Verdict};
}
