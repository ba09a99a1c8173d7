//! An 802.11 medium in virtual time.
//!
//! The model does no I/O and reads no clock. Build an [`Air`] from a [`Topology`], hand it frames, and call
//! [`Air::advance`] whenever [`Air::next_event_time`] comes. The same seed and calls give the same events.
//!
//! ```
//! use meshpace_air::{Air, Destination, Event, Frame, Link, Phy, Topology};
//!
//! let mut topology = Topology::new(Phy::A, 2);
//! topology.connect(0, 1, Link::fixed(Phy::A.rate(54.0)?));
//! let mut air = Air::new(&topology, 1)?;
//! air.enqueue(0, Frame::new(0, Destination::Node(1), 1536, "hello"));
//!
//! let mut events = Vec::new();
//! while let Some(time) = air.next_event_time() {
//!     air.advance(time, &mut events);
//! }
//! assert!(matches!(&events[0], Event::Received(reception) if reception.payload == "hello"));
//! assert!(matches!(&events[1], Event::Sent(status) if status.acked));
//! # Ok::<(), meshpace_air::Error>(())
//! ```

mod air;
mod cases;
mod chain;
mod codel;
mod error;
mod frame;
mod links;
mod mac;
mod minstrel;
mod phy;
mod queue;
mod rate;
mod saturation;
mod sensitivity;
mod stats;
mod timers;
mod topology;
mod wire;

pub use air::Air;
pub use cases::run_cases;
pub use chain::RetryChain;
pub use codel::{Codel, CodelParams, Verdict};
pub use error::Error;
pub use frame::{
    AccessCategory, Destination, DropReason, Dropped, Event, Frame, MESH_OVERHEAD_BYTES, Reception,
    TxStatus,
};
pub use phy::Phy;
pub use rate::Rate;
pub use saturation::{Saturation, Throughput};
pub use stats::{LinkStats, NodeStats};
pub use topology::{
    DriverQueue, FAINT_SNR_DB, Interferer, Link, MAX_NODES, NOMINAL_SNR_DB, NodeConfig, RadioQueue,
    Topology,
};
pub use wire::Wire;

/// A node's index in [`Topology::nodes`].
pub type NodeId = usize;
/// Virtual time, or a span of it, in nanoseconds.
pub type Nanos = u64;

/// One microsecond.
pub const MICROSECOND: Nanos = 1_000;
/// One millisecond.
pub const MILLISECOND: Nanos = 1_000_000;
/// One second.
pub const SECOND: Nanos = 1_000_000_000;
