//! What the status says of wGPD.

use serde::{Deserialize, Serialize};

use super::settings::ClassKind;
use crate::description::Metrics;

/// wGPD on one interface.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct WgpdStatus {
    /// A flow of weight 1 gets 1/price of the air for each hop here.
    pub price: f64,
    /// Whether no node within two hops has a more urgent queue, and this one has any.
    pub most_urgent: bool,
    /// The part of each minimum rate that is granted.
    pub minimum_scale: f64,
    /// Queues with traffic in the last half minute.
    pub queues: Vec<QueueStatus>,
    /// The classes, in the config's order.
    pub classes: Vec<ClassStatus>,
}

/// One destination's queue.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct QueueStatus {
    /// An address of the node, or `outside`, `others` or `multicast`.
    pub destination: String,
    /// IP bytes that wait in it.
    pub backlog_bytes: f64,
    /// The same at its next hop.
    pub next_hop_backlog_bytes: f64,
    /// The rate at which it is served, unless its link is unknown.
    pub service_bps: Option<f64>,
    /// The rate at which this node admits a flow of weight 1 to it.
    pub admission_bps: Option<f64>,
    /// Whether its next hop has stopped answering.
    pub link_broken: bool,
    /// Own packets that were not admitted.
    pub refused: u64,
    /// Packets that found it full.
    pub overflowed: u64,
}

/// One class of this node's own traffic.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct ClassStatus {
    /// Its place in the config, from 1.
    pub index: u32,
    /// How it is admitted.
    pub kind: ClassKind,
    /// What was admitted lately.
    pub rate_bps: f64,
    /// The minimum that was asked for.
    pub min_rate_bps: Option<f64>,
    /// The minimum that is in force.
    pub granted_bps: Option<f64>,
}

impl WgpdStatus {
    #[rustfmt::skip]
    pub(crate) fn metrics(&self, out: &mut dyn Metrics) {
        out.add(&[], &[
            ("wgpd_price", "A flow of weight 1 gets 1/price of the air for each hop here.", self.price),
            ("wgpd_minimum_scale_ratio", "The part of each minimum rate that is granted.", self.minimum_scale),
        ]);
        for queue in &self.queues {
            let labels = [("destination", queue.destination.as_str())];
            out.add(&labels, &[
                ("wgpd_backlog_bytes", "IP bytes in the destination's queue.", queue.backlog_bytes),
                ("wgpd_refused_packets_total", "Own packets that were not admitted.", queue.refused as f64),
                ("wgpd_overflowed_packets_total", "Packets that found the queue full.", queue.overflowed as f64),
            ]);
            if let Some(bits) = queue.admission_bps {
                let help = "The rate at which a flow of weight 1 is admitted.";
                out.add(&labels, &[("wgpd_admission_bytes_per_second", help, bits / 8.0)]);
            }
        }
    }
}
