//! Caps what an open node reads, as anyone in range may send it anything.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{Nanos, SECOND};

/// In a second, from all senders together and from each.
const MESSAGES: usize = 200;
const MESSAGES_OF_ONE: usize = 30;
/// A longer message counts as several, as hashing it costs that much more.
const MESSAGE_BYTES: usize = 1500;

#[derive(Default)]
pub(super) struct Quota {
    renews_at: Nanos,
    used: usize,
    /// It has at most [`MESSAGES`] entries.
    used_by: BTreeMap<IpAddr, usize>,
}

impl Quota {
    /// Whether a message of this length may be read.
    pub fn admits(&mut self, now: Nanos, from: IpAddr, bytes: usize) -> bool {
        if now >= self.renews_at {
            *self = Self {
                renews_at: now + SECOND,
                ..Self::default()
            };
        }
        let cost = bytes.div_ceil(MESSAGE_BYTES).max(1);
        let own = self.used_by.get(&from).unwrap_or(&0) + cost;
        let fits = self.used + cost <= MESSAGES && own <= MESSAGES_OF_ONE;
        if fits {
            self.used += cost;
            self.used_by.insert(from, own);
        }
        fits
    }
}
