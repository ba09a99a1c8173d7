//! What nl80211 says of a radio peer.

use meshpace_common::Nanos;

use crate::units::{Mac, Rate};

/// A family of PHY rates. From 802.11n on, frames are aggregated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Generation {
    /// 802.11a, b or g.
    #[default]
    Legacy,
    /// 802.11n.
    N,
    /// 802.11ac.
    Ac,
    /// 802.11ax or later.
    Ax,
}

/// A radio peer, as nl80211 reports it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Station {
    /// Its address.
    pub mac: Mac,
    /// The PHY rate at which frames go to it.
    pub bitrate: Option<Rate>,
    /// The standard that this rate belongs to.
    pub generation: Generation,
    /// Frames sent to it.
    pub tx_packets: u32,
    /// Their bytes, from the 802.11 header on.
    pub tx_bytes: u32,
    /// Repeated attempts.
    pub tx_retries: u32,
    /// Frames given up on.
    pub tx_failed: u32,
    /// Bytes waiting for it in mac80211's queues.
    pub backlog_bytes: u32,
    /// The airtime spent on sending to it. Some drivers only guess it.
    pub tx_duration: Option<Nanos>,
}

/// The radio's own account of its channel, since some moment in the past.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Survey {
    /// The time that it covers.
    pub time: Nanos,
    /// The part in which the carrier was busy, the radio's own sending included.
    pub busy: Nanos,
    /// The part in which the radio was sending.
    pub sending: Nanos,
}
