//! What each link carries alone, and whether it carries anything.

use std::collections::BTreeMap;

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use crate::{sensing, units::Mac};

/// A link is broken once it has lost this many frames, and this share of the recent ones.
const BROKEN: (f64, f64) = (3.0, 0.7);
/// It is whole again when it has lost none for this long.
const MENDED_AFTER: Nanos = 500 * MILLISECOND;
/// A peer that the radio no longer lists counts as a broken link for this long.
const FORGET_AFTER: Nanos = 60 * SECOND;
/// The part of the recent counts that outlives an update.
const MEMORY: f64 = 0.7;

#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    /// In IP bytes a second.
    pub rate: f64,
    pub broken: bool,
    counters: (u32, f64),
    sent: f64,
    failed: f64,
    failed_at: Nanos,
    listed_at: Nanos,
}

#[derive(Default)]
pub(super) struct Links(BTreeMap<Mac, Link>);

impl Links {
    pub fn update(&mut self, now: Nanos, sensed: &sensing::links::Links) {
        for (mac, peer) in &sensed.by_peer {
            let Some(rate) = peer.station.solo_rate().or_else(|| peer.capacity()) else {
                continue;
            };
            let counters = (peer.station.tx_packets, peer.given_up);
            let new = || Link {
                counters,
                ..Link::default()
            };
            let link = self.0.entry(*mac).or_insert_with(new);
            let failed = (counters.1 - link.counters.1).max(0.0);
            link.sent = MEMORY * link.sent + f64::from(counters.0.saturating_sub(link.counters.0));
            link.failed = MEMORY * link.failed + failed;
            if failed > 0.0 {
                link.failed_at = now;
            }
            link.broken |= link.failed >= (BROKEN.0 * MEMORY).max(BROKEN.1 * link.sent);
            link.broken &= now < link.failed_at + MENDED_AFTER;
            (link.rate, link.counters, link.listed_at) = (rate.0 / 8.0, counters, now);
        }
        self.0.retain(|_, link| {
            link.broken |= link.listed_at != now;
            now < link.listed_at + FORGET_AFTER
        });
    }

    pub fn get(&self, mac: Mac) -> Option<&Link> {
        self.0.get(&mac)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
