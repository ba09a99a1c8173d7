//! The estimator's maps.

use crate::{
    Nanos,
    maps::{FlowId, MAX_FLOWS},
};

/// Records that share a set.
pub const WAYS: usize = 4;
/// Sets of records, shared by all successors: 1,000 packets each for four of them
/// crowd out under 2% of the records.
pub const RECORD_SETS: u32 = 4096;
/// Successors for which one flow is watched at a time.
pub const TRACKS_PER_FLOW: u32 = 2;
/// Entries in the map of tracks.
pub const MAX_TRACKS: u32 = MAX_FLOWS * TRACKS_PER_FLOW;

/// Units of 1,024 ns, which wrap after 73 minutes.
pub type Micros = u32;

/// A time in [`Micros`].
#[inline(always)]
pub fn micros(time: Nanos) -> Micros {
    (time >> 10) as Micros
}

/// A link-layer address, first octet lowest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Station(pub u64);

impl Station {
    /// The station with this address.
    #[inline(always)]
    pub fn new([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// Its address.
    pub fn octets(self) -> [u8; 6] {
        let [address @ .., _, _] = self.0.to_le_bytes();
        address
    }

    /// Whether it stands for many stations.
    #[inline(always)]
    pub fn is_group(self) -> bool {
        self.0 & 1 != 0
    }
}

/// A packet that a successor has not yet been heard to forward.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Record {
    pub(super) tag: u32,
    /// Its departure time, or once confirmed, the time of its transmit status.
    pub(super) left: Micros,
    /// Its track's `sent`, or once confirmed `acknowledged`, with it counted.
    pub(super) serial: u32,
    pub(super) track: u16,
    pub(super) stage: u16,
}

impl Record {
    pub(super) const FREE: u16 = 0;
    pub(super) const STAMPED: u16 = 1;
    pub(super) const CONFIRMED: u16 = 2;
}

/// The places that one fingerprint may take.
pub type RecordSet = [Record; WAYS];

/// One flow's packets at one successor. Every counter wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Track {
    /// Whom the packets go to, or zero if none ever did.
    pub successor: Station,
    /// When the last of them goes to the radio.
    pub last_departure: Micros,
    /// Packets admitted at egress.
    pub sent: u32,
    /// Their IP bytes.
    pub sent_bytes: u32,
    /// Packets that transmit status showed to have arrived.
    pub acknowledged: u32,
    /// Packets that the successor was heard to forward.
    pub matches: u32,
    /// Packets up to the newest match: forwarded, dropped or kept by the successor.
    pub passed: u32,
    /// The serial number of that match.
    pub newest_serial: u32,
    /// The sum of the matches' backlogs, in packets.
    pub backlog_sum: u32,
    /// The sum of their times at the successor.
    pub sojourn_sum: Micros,
    /// Zero.
    pub padding: u32,
}

impl Track {
    /// The index of one of a flow's [`TRACKS_PER_FLOW`] tracks.
    #[inline(always)]
    pub const fn index(flow: FlowId, way: u32) -> u32 {
        flow.0 * TRACKS_PER_FLOW + way
    }
}

/// What the monitor has heard from other radios.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct MonitorTotals {
    /// Data and management frames.
    pub heard: u64,
    /// Unicast data frames that were encrypted.
    pub protected: u64,
}

/// The estimator's maps, as the per-packet functions see them.
pub trait OverhearTables {
    /// As [`super::Octets::forget`].
    fn forget(&self, value: u32) -> Option<u32> {
        Some(value)
    }
    /// A set of records.
    fn records(&mut self, set: u32) -> Option<&mut RecordSet>;
    /// A track.
    fn track(&mut self, index: u32) -> Option<&mut Track>;
    /// The monitor's counters.
    fn monitor_totals(&mut self) -> Option<&mut MonitorTotals>;
}

const _: () = {
    assert!(size_of::<Record>() == 3 * 4 + 2 * 2);
    assert!(size_of::<Track>() == 8 + 10 * 4);
    assert!(MAX_TRACKS <= 1 << 16);
};
