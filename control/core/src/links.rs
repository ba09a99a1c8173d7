//! Numbers the radio's peers for the datapath, and follows how each link fares.

mod memory;

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::{
    Nanos,
    link::{LinkId, LinkState, MAX_LINKS},
    mred::{Backlog, Price, Queue},
};

pub(crate) use self::memory::MemoryLinks;
use crate::{Mac, Platform, Rate, Station};

/// The ratio of attempts to deliveries is taken over about this many frames.
const RETRY_MEMORY: f64 = 200.0;
/// A link that delivers nothing counts as needing this many attempts.
const MOST_ATTEMPTS: f64 = 50.0;

/// The maps of next hops. Like the rest of [`Platform`], no call fails.
pub trait LinkPlatform {
    /// Gives a next hop its number, or with `None` takes it away.
    fn set_link_id(&mut self, mac: Mac, link: Option<LinkId>);
    /// A next hop's counters.
    fn link_state(&self, link: LinkId) -> LinkState;
    /// Replaces a next hop's price.
    fn set_price(&mut self, link: LinkId, price: Price);
    /// Describes the interface's queue to the datapath.
    fn set_link_queue(&mut self, queue: Queue);
    /// What the datapath has seen of that queue.
    fn backlog_state(&self) -> Backlog;
    /// The speed that the driver of a wired interface reports.
    fn wire_speed(&self) -> Option<Rate>;
}

/// The way to one radio peer.
pub(crate) struct Link {
    pub id: LinkId,
    pub station: Station,
    /// Recent attempts and deliveries, fading as new ones come.
    recent: (f64, f64),
}

#[derive(Default)]
pub(crate) struct Links {
    pub by_peer: BTreeMap<Mac, Link>,
}

impl Links {
    /// Asks the radio for its peers. Those past the table's size get no entry.
    pub fn refresh(&mut self, _now: Nanos, platform: &mut dyn Platform) {
        let stations = platform.stations();
        let listed: BTreeSet<_> = stations.iter().map(|station| station.mac).collect();
        for (mac, _) in self.by_peer.extract_if(.., |mac, _| !listed.contains(mac)) {
            platform.set_link_id(mac, None);
        }
        let used: BTreeSet<_> = self.by_peer.values().map(|link| link.id).collect();
        let mut free = (1..MAX_LINKS).map(LinkId).filter(|id| !used.contains(id));
        for station in stations {
            if let Some(link) = self.by_peer.get_mut(&station.mac) {
                link.follow(station);
            } else if let Some(id) = free.next() {
                platform.set_link_id(station.mac, Some(id));
                let link = Link {
                    id,
                    station,
                    recent: (0.0, 0.0),
                };
                self.by_peer.insert(link.station.mac, link);
            }
        }
    }
}

impl Link {
    /// The mean number of attempts for each delivered frame, lately.
    pub fn attempts(&self) -> f64 {
        // A few imagined successes keep one unlucky frame from condemning a new link.
        let (attempts, delivered) = self.recent;
        ((attempts + 5.0) / (delivered + 5.0)).clamp(1.0, MOST_ATTEMPTS)
    }

    fn follow(&mut self, station: Station) {
        let gained = |field: fn(&Station) -> u32| gain(field(&self.station), field(&station));
        let frames = gained(|s| s.tx_packets);
        let (retries, failed) = (gained(|s| s.tx_retries), gained(|s| s.tx_failed));
        let kept = (-frames / RETRY_MEMORY).exp();
        self.recent = (
            kept * self.recent.0 + frames + retries,
            kept * self.recent.1 + (frames - failed).max(0.0),
        );
        self.station = station;
    }
}

/// What a counter gained. It may wrap, or restart when its station is replaced.
fn gain(before: u32, after: u32) -> f64 {
    let gained = after.wrapping_sub(before);
    f64::from(if gained > u32::MAX / 2 { after } else { gained })
}
