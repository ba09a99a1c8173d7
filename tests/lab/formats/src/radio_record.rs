//! The air model's own record of what a radio sent.

use meshpace_air::{Destination, MESH_OVERHEAD_BYTES, TxStatus};
use serde::{Deserialize, Serialize};

const ETHERNET_HEADER_BYTES: u32 = 14;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RadioRecord {
    /// Unicast frames finished in the whole run.
    pub frames: u64,
    /// The sum of their service times. An aggregate's counts once.
    pub service_s: f64,
    /// The air that its data frames took after the warm-up. Only `sim` keeps it.
    pub airtime_s: f64,
    /// The part of that which meshpace's messages took.
    pub control_airtime_s: f64,
    /// The bytes of those frames as a qdisc counts them, with an Ethernet header.
    pub sent_bytes: u64,
    #[serde(skip)]
    finished_at: u64,
}

impl RadioRecord {
    pub fn add_service<P>(&mut self, status: &TxStatus<P>) {
        if status.to != Destination::Broadcast {
            self.frames += 1;
            if std::mem::replace(&mut self.finished_at, status.at) != status.at {
                self.service_s += status.service_time as f64 / 1e9;
            }
        }
    }

    pub fn add_airtime<P>(&mut self, status: &TxStatus<P>, is_control: bool) {
        let airtime = status.airtime as f64 / 1e9;
        self.airtime_s += airtime;
        let bytes = (status.bytes + ETHERNET_HEADER_BYTES).saturating_sub(MESH_OVERHEAD_BYTES);
        self.sent_bytes += u64::from(bytes);
        self.control_airtime_s += if is_control { airtime } else { 0.0 };
    }
}
