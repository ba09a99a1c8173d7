//! What this node has lately sent each peer, and how much of it was given up on.

use std::collections::BTreeMap;

use meshpace_common::{Nanos, SECOND};

use crate::{
    sensing::links::Links,
    units::{Mac, seconds},
};

/// Counts fade over this many frames or seconds. A busy link thus speaks for one survey,
/// and the seldom tries of a stalled connection add up.
const MEMORY: (f64, f64) = (12.0, 8.0);
/// A peer that no frame has reached for this long is out of range, and less load will not help.
const GONE_AFTER: Nanos = 8 * SECOND;

#[derive(Clone, Copy, Default)]
struct Peer {
    /// The station's own counts of frames and of failures.
    totals: (u32, u32),
    frames: f64,
    failed: f64,
    /// Since when no frame has reached it.
    failing_since: Option<Nanos>,
}

#[derive(Default)]
pub(super) struct Peers {
    peers: BTreeMap<Mac, Peer>,
    read_at: Nanos,
}

impl Peers {
    pub fn read(&mut self, now: Nanos, links: &Links) {
        let span = seconds(now - std::mem::replace(&mut self.read_at, now));
        let peers = links.by_peer.iter().map(|(mac, link)| {
            let totals = (link.station.tx_packets, link.station.tx_failed);
            let new = Peer {
                totals,
                ..Peer::default()
            };
            let before = self.peers.get(mac).unwrap_or(&new);
            // Counts that wrapped or restarted say nothing.
            let frames = f64::from(totals.0.saturating_sub(before.totals.0));
            let failed = f64::from(totals.1.saturating_sub(before.totals.1)).min(frames);
            let kept = (-frames / MEMORY.0 - span / MEMORY.1).exp();
            let peer = Peer {
                totals,
                frames: frames + kept * before.frames,
                failed: failed + kept * before.failed,
                failing_since: before
                    .failing_since
                    .or((failed > 0.0).then_some(now))
                    .filter(|_| failed >= 0.9 * frames),
            };
            (*mac, peer)
        });
        self.peers = peers.collect();
    }

    /// The peer that was sent the most. It stands in for an unknown next hop.
    pub fn busiest(&self) -> Option<Mac> {
        let peers = self.peers.iter();
        let busiest = peers.max_by(|a, b| a.1.frames.total_cmp(&b.1.frames));
        busiest.map(|(mac, _)| *mac)
    }

    /// The share of the frames to the chosen peers that were given up on.
    pub fn failures(&self, chosen: impl Fn(Mac) -> bool) -> f64 {
        let is_gone = |peer: &Peer| {
            peer.failing_since
                .is_some_and(|since| self.read_at > since + GONE_AFTER)
        };
        let peers = self
            .peers
            .iter()
            .filter(|(mac, peer)| chosen(**mac) && !is_gone(peer));
        let (frames, failed) = peers.fold((0.0, 0.0), |(frames, failed), (_, peer)| {
            (frames + peer.frames, failed + peer.failed)
        });
        // One lost frame is chance, and is often a control message.
        (failed - 1.0).max(0.0) / f64::max(frames, 1.0)
    }
}
