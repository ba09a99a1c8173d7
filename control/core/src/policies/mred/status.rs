//! What the status and the metrics say of Multirate RED.

use serde::{Deserialize, Serialize};

use crate::description::Metrics;

/// Multirate RED on one interface.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MredStatus {
    /// κ, in Mbit/s for each frame of backlog.
    pub kappa: f64,
    /// Where the backlog is read: `tx_status`, `nl80211` or `wire`.
    pub backlog_source: String,
    /// The mean wait in that queue.
    pub queue_delay_ms: f64,
    /// Each next hop that has a price.
    pub next_hops: Vec<NextHopStatus>,
}

/// What Multirate RED does to one next hop.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct NextHopStatus {
    /// Its link-layer address, or `others` for a wire and for unlisted stations.
    pub peer: String,
    /// C: the IP rate of a TCP connection that has the link to itself.
    pub effective_rate_bps: f64,
    /// Packets dropped.
    pub drops: u64,
    /// Packets marked with ECN.
    pub marks: u64,
}

impl MredStatus {
    #[rustfmt::skip]
    pub(crate) fn metrics(&self, out: &mut dyn Metrics) {
        out.add(&[], &[
            ("mred_kappa", "Multirate RED's constant, in Mbit/s for each frame of backlog.", self.kappa),
        ]);
        for hop in &self.next_hops {
            out.add(&[("peer", &hop.peer)], &[
                ("mred_effective_bytes_per_second", "The rate that sets the price.", hop.effective_rate_bps / 8.0),
                ("mred_dropped_packets_total", "Packets that Multirate RED dropped.", hop.drops as f64),
                ("mred_marked_packets_total", "Packets that it marked with ECN.", hop.marks as f64),
            ]);
        }
    }
}
