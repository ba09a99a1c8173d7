//! What each link carries alone, and whether it carries anything.

use std::collections::BTreeMap;

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use crate::{platform::Station, units::Mac};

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
    counters: (u32, u32),
    sent: f64,
    failed: f64,
    failed_at: Nanos,
    listed_at: Nanos,
    backlog_bytes: f64,
}

#[derive(Default)]
pub(super) struct Links(BTreeMap<Mac, Link>);

impl Links {
    pub fn update(&mut self, now: Nanos, stations: &[Station]) {
        for station in stations {
            let Some(rate) = station.solo_rate() else {
                continue;
            };
            let counters = (station.tx_packets, station.tx_failed);
            let new = || Link {
                counters,
                ..Link::default()
            };
            let link = self.0.entry(station.mac).or_insert_with(new);
            let failed = counters.1.saturating_sub(link.counters.1);
            link.sent = MEMORY * link.sent + f64::from(counters.0.saturating_sub(link.counters.0));
            link.failed = MEMORY * link.failed + f64::from(failed);
            if failed > 0 {
                link.failed_at = now;
            }
            link.broken |= link.failed >= (BROKEN.0 * MEMORY).max(BROKEN.1 * link.sent);
            link.broken &= now < link.failed_at + MENDED_AFTER;
            (link.rate, link.counters, link.listed_at) = (rate.0 / 8.0, counters, now);
            link.backlog_bytes = station.backlog_bytes.into();
        }
        self.0.retain(|_, link| {
            if link.listed_at != now {
                (link.broken, link.backlog_bytes) = (true, 0.0);
            }
            now < link.listed_at + FORGET_AFTER
        });
    }

    pub fn get(&self, mac: Mac) -> Option<&Link> {
        self.0.get(&mac)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The time that the radio needs for what the stations' queues hold.
    pub fn backlog_seconds(&self) -> f64 {
        self.0
            .values()
            .map(|link| link.backlog_bytes / link.rate)
            .sum()
    }
}
