//! Links as `meshpace links` and the metrics show them.

use serde::{Deserialize, Serialize};

/// Where a link's service time comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkSource {
    /// Nothing was sent lately, so there is only its PHY rate to go by.
    #[default]
    PhyRate,
    /// Each frame is timed from hand-over to transmit status.
    TxStatus,
    /// It is worked out from the station's counters.
    Nl80211,
}

impl LinkSource {
    /// Its name in JSON and in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::PhyRate => "phy_rate",
            Self::TxStatus => "tx_status",
            Self::Nl80211 => "nl80211",
        }
    }
}

/// One direction of a radio link, over the last few seconds. Rates are in IP bits.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct LinkStatus {
    /// The sender's link-layer address.
    pub from: String,
    /// The receiver's.
    pub to: String,
    /// The sender's IP address, if known.
    pub from_address: Option<String>,
    /// The receiver's.
    pub to_address: Option<String>,
    /// Where the figures come from.
    pub source: LinkSource,
    /// The PHY rate that the driver reports.
    pub phy_bps: f64,
    /// A frame's mean time at the head of the queue: deferral, backoff and every attempt.
    pub service_ms: f64,
    /// What is sent over it.
    pub load_bps: f64,
    /// The share of attempts that fail.
    pub attempt_loss: f64,
    /// The share of frames given up.
    pub loss: f64,
    /// What it would deliver in full packets if the sender's radio served nothing else.
    pub capacity_bps: f64,
    /// The part of that which the sender's radio has time for.
    pub residual_bps: f64,
    /// The share of time that the sender's radio spends on this link.
    pub busy: f64,
    /// Frames since the daemon started, on this node's own links.
    pub frames: Option<u64>,
    /// The sum of their service times.
    pub service_total_s: Option<f64>,
    /// The flows that cross it. Only a gateway that collects every node's links knows them.
    pub flows: Vec<LinkFlow>,
}

/// A flow's part of a link's load.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct LinkFlow {
    /// An address of the flow's node.
    pub node: String,
    /// `up`, `down` or `across`.
    pub direction: String,
    /// Its rate there.
    pub rate_bps: f64,
}
