//! How each driver counts. Where a family's chips differ, the row is that of the least telling.

use meshpace_air::{MILLISECOND, Nanos};
use meshpace_formats::Driver;

/// `None` or `false` means that nl80211 has no such attribute, or the radio no monitor.
pub struct Quirks {
    pub monitor: Option<OwnFrames>,
    pub tx_rate: bool,
    pub packets: bool,
    pub txq: bool,
    pub retries: Option<Retries>,
    pub failures: Option<Failures>,
    /// A driver that has this has a channel survey too.
    pub duration: Option<Duration>,
}

/// Which of a node's own frames return to its monitor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OwnFrames {
    All,
    /// For each peer, one unicast frame in this time.
    OneIn(Nanos),
    None,
}

#[derive(Clone, Copy)]
pub enum Retries {
    PerFrame,
    /// Only when a whole transmission drew no answer.
    PerAggregate,
    PerBatch,
    /// The attribute is there, and never moves.
    Zero,
}

#[derive(Clone, Copy)]
pub enum Failures {
    GivenUp,
    PerBatch,
    /// Every retry counts as a failure too.
    WithRetries,
}

#[derive(Clone, Copy)]
pub enum Duration {
    Measured,
    AtSixMbps,
    FromBatches,
}

const IDEAL: Quirks = Quirks {
    monitor: Some(OwnFrames::All),
    tx_rate: true,
    packets: true,
    txq: true,
    retries: Some(Retries::PerFrame),
    failures: Some(Failures::GivenUp),
    duration: Some(Duration::Measured),
};

impl Quirks {
    pub fn of(driver: Driver) -> Self {
        match driver {
            Driver::Ideal => IDEAL,
            Driver::Bare => Self {
                monitor: None,
                tx_rate: true,
                packets: false,
                txq: false,
                retries: None,
                failures: None,
                duration: None,
            },
            // `ath_tx_status` and `ath_tx_complete_aggr`.
            Driver::Ath9k => Self {
                monitor: Some(OwnFrames::None),
                retries: Some(Retries::PerAggregate),
                ..IDEAL
            },
            // Firmware without peer statistics: `ath10k_sta_statistics` returns at once.
            Driver::Ath10k => Self {
                tx_rate: false,
                retries: Some(Retries::Zero),
                duration: Some(Duration::AtSixMbps),
                ..IDEAL
            },
            // A chip without `supports_monitor`. `ath11k_dp_tx_complete_msdu` gives no attempts.
            Driver::Ath11k => Self {
                monitor: None,
                retries: Some(Retries::Zero),
                ..IDEAL
            },
            // The MT76x2. `mt76_tx_status_skb_add` keeps only minstrel's probes.
            Driver::Mt76 => Self {
                monitor: Some(OwnFrames::OneIn(20 * MILLISECOND)),
                retries: Some(Retries::PerBatch),
                failures: Some(Failures::PerBatch),
                duration: Some(Duration::FromBatches),
                ..IDEAL
            },
            // `mt7915_tx_prepare_skb` and `mt7915_mac_tx_free`.
            Driver::Mt7915 => Self {
                monitor: Some(OwnFrames::OneIn(250 * MILLISECOND)),
                failures: Some(Failures::WithRetries),
                ..IDEAL
            },
        }
    }
}
