//! What a node's Wi-Fi driver lets its daemon see.
//! `docs/lab/reference/drivers.md` names the sources.

mod estimate;
mod quirks;

use crate::software::{Mac, Station, Survey, Txq};
use estimate::Batches;
use meshpace_air::{
    Air, Destination, MICROSECOND, MILLISECOND, Nanos, NodeId, Rate, Reception, TxStatus,
};
use meshpace_formats::Driver;
use quirks::{Duration, Failures, OwnFrames, Quirks, Retries};
use std::collections::BTreeMap;

/// The radio adds and strips the checksum, so mac80211 does not count it.
const FCS_BYTES: u64 = 4;

/// One radio's driver, with the counters that the air model does not keep.
pub struct DriverView {
    node: NodeId,
    quirks: Quirks,
    peers: BTreeMap<NodeId, Peer>,
}

#[derive(Default)]
struct Peer {
    finished_packets: u64,
    finished_bytes: u64,
    rx_packets: u64,
    rx_bytes: u64,
    rx_rate: Option<Rate>,
    /// From then on, the next of the node's own frames returns to a monitor.
    status_due: Nanos,
    batches: Batches,
    guessed_duration: Nanos,
}

pub fn has_monitor(driver: Driver) -> bool {
    Quirks::of(driver).monitor.is_some()
}

impl DriverView {
    pub fn new(node: NodeId, driver: Driver) -> Self {
        Self {
            node,
            quirks: Quirks::of(driver),
            peers: BTreeMap::new(),
        }
    }

    /// Counts a frame that the radio is done with, and says whether a monitor would get it.
    pub fn finished<P>(&mut self, status: &TxStatus<P>) -> bool {
        let Destination::Node(to) = status.to else {
            return self.quirks.monitor == Some(OwnFrames::All);
        };
        let peer = self.peers.entry(to).or_default();
        let bytes = u64::from(status.bytes).saturating_sub(FCS_BYTES);
        peer.finished_packets += 1;
        peer.finished_bytes += bytes;
        match self.quirks.duration {
            Some(Duration::FromBatches) => peer.batches.add(status, bytes),
            Some(Duration::AtSixMbps) => peer.guessed_duration += estimate::at_six_mbps(bytes),
            _ => {}
        }
        match self.quirks.monitor {
            Some(OwnFrames::All) => true,
            Some(OwnFrames::OneIn(interval)) if status.at >= peer.status_due => {
                peer.status_due = status.at + interval;
                true
            }
            _ => false,
        }
    }

    /// Counts a frame for this radio. As in mac80211, beacons and multicast count too.
    pub fn received<P>(&mut self, reception: &Reception<P>) {
        let peer = self.peers.entry(reception.from).or_default();
        peer.rx_packets += 1;
        peer.rx_bytes += u64::from(reception.bytes).saturating_sub(FCS_BYTES);
        if reception.to != Destination::Broadcast {
            peer.rx_rate = Some(reception.rate);
        }
    }

    /// `None` while the link is down.
    pub fn station<P: Clone>(&self, air: &Air<P>, to: NodeId, mac: Mac) -> Option<Station> {
        let tx_rate = air.link_rate(self.node, to)?;
        let (quirks, link) = (&self.quirks, air.link_stats(self.node, to));
        let silent = Peer::default();
        let peer = self.peers.get(&to).unwrap_or(&silent);
        // mac80211 counts a frame as it hands it to the driver, whatever becomes of it.
        let (pending, pending_bytes) = air.driver_backlog(self.node, to);
        let pending_bytes = pending_bytes.saturating_sub(pending as u64 * FCS_BYTES);
        let (waiting, waiting_bytes) = air.backlog(self.node, to);
        let duration = quirks.duration.map(|duration| match duration {
            Duration::Measured => link.airtime,
            Duration::AtSixMbps => peer.guessed_duration,
            Duration::FromBatches => peer.batches.duration,
        });
        Some(Station {
            mac,
            tx_rate: quirks.tx_rate.then_some(tx_rate),
            rx_rate: peer.rx_rate,
            tx_bytes: peer.finished_bytes + pending_bytes,
            rx_bytes: peer.rx_bytes,
            tx_packets: (quirks.packets).then_some(peer.finished_packets + pending as u64),
            rx_packets: quirks.packets.then_some(peer.rx_packets),
            tx_retries: quirks.retries.map(|retries| match retries {
                Retries::PerFrame => link.retries,
                Retries::PerAggregate => link.exchange_retries,
                Retries::PerBatch => peer.batches.retries,
                Retries::Zero => 0,
            }),
            tx_failed: quirks.failures.map(|failures| match failures {
                Failures::GivenUp => link.failed,
                Failures::PerBatch => peer.batches.failed,
                Failures::WithRetries => link.failed + link.retries,
            }),
            tx_duration: duration.map(|nanos| whole(MICROSECOND, nanos)),
            txq: quirks.txq.then_some(Txq {
                backlog_packets: waiting as u64,
                backlog_bytes: waiting_bytes.saturating_sub(waiting as u64 * FCS_BYTES),
                drops: link.queue_drops,
                marks: link.ce_marks,
            }),
        })
    }

    pub fn survey<P: Clone>(&self, air: &Air<P>, now: Nanos) -> Option<Survey> {
        let stats = air.node_stats(self.node);
        // The MT76x2 has no counter of either: it adds up its estimates for the stations.
        let (tx, rx) = match self.quirks.duration? {
            Duration::FromBatches => {
                let estimates = self.peers.values().map(|peer| peer.batches.duration);
                (estimates.sum(), None)
            }
            _ => (stats.tx_time, Some(stats.rx_time)),
        };
        let reported = |nanos| whole(MILLISECOND, nanos);
        Some(Survey {
            time: reported(now),
            busy: reported(stats.busy_time),
            tx: reported(tx),
            rx: rx.map(reported),
        })
    }
}

/// Rounds down to the unit in which nl80211 gives a time.
fn whole(unit: Nanos, nanos: Nanos) -> Nanos {
    nanos - nanos % unit
}
