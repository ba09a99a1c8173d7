//! Numbers the radio's peers for the datapath, and measures the link to each.

mod air_use;
pub(crate) mod tally;
mod usual_rate;

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::{
    MILLISECOND, Nanos,
    link::{LinkId, LinkState, MAX_LINKS},
};

use self::{
    air_use::{AirClock, AirUse},
    tally::{Figures, Tally},
    usual_rate::UsualRate,
};
use super::airtime::{FRAMING, FULL_PACKET};
use crate::{
    description::{LinkSource, LinkStatus},
    platform::{Platform, Station, View},
    units::{Mac, Rate, seconds},
};

/// A link's recent figures fade over about this many frames or seconds, whichever come first.
const MEMORY: (f64, f64) = (1000.0, 15.0);
/// The choice of source rests on about this many frames.
const SOURCE_MEMORY: f64 = 100.0;
/// Callers within this time share one dump of the stations.
const FRESH_FOR: Nanos = 20 * MILLISECOND;

/// The way to one radio peer.
pub(crate) struct Link {
    pub id: LinkId,
    pub station: Station,
    /// Since the peer appeared.
    pub total: Tally,
    pub recent: Tally,
    /// The IP bytes sent to it, less those of frames that were given up.
    pub delivered_bytes: f64,
    /// Frames given up since the peer appeared, as far as the driver tells.
    pub given_up: f64,
    pub air: AirUse,
    /// Its backlog in mac80211, summed over time, in byte-seconds.
    pub queued: f64,
    state: LinkState,
    usual_rate: UsualRate,
}

#[derive(Default)]
pub(crate) struct Links {
    pub by_peer: BTreeMap<Mac, Link>,
    /// Rate control has lowered the usual rate of some link.
    pub has_slowed: bool,
    refreshed_at: Option<Nanos>,
    clock: AirClock,
    status_frames: u64,
    /// Of the frames that the stations counted lately, the share that brought no status.
    untimed: f64,
}

impl Link {
    /// The IP rate that it would carry with the air to itself, its losses included.
    pub fn capacity(&self) -> Option<Rate> {
        let modelled = self.station.solo_rate();
        let measured = self
            .air
            .rate()
            .filter(|_| self.carries_bulk() || modelled.is_none());
        match (modelled, measured) {
            // Any lower, and it would be the victim of collisions that is charged for them.
            (Some(model), Some(rate)) => Some(Rate(rate.0.clamp(model.0 / 2.0, model.0))),
            _ => modelled.or(measured),
        }
    }

    /// Whether its frames are large. Small ones are slow for reasons that bulk would not share.
    pub fn carries_bulk(&self) -> bool {
        self.recent.bytes >= FULL_PACKET / 2.0 * self.recent.frames
    }

    /// The share of its airtime that went on repeated attempts, if the driver lets that be told.
    pub fn waste(&self) -> Option<f64> {
        Some((1.0 - self.air.rate()?.0 / self.station.solo_rate()?.0).max(0.0))
    }

    /// The mean number of attempts for each delivered frame, lately.
    pub fn attempts(&self) -> f64 {
        self.recent.attempts()
    }
}

impl Links {
    /// Reads the radio's peers and their counters. Those past the table's size get no entry.
    pub fn refresh(&mut self, now: Nanos, platform: &mut dyn Platform) {
        if self.refreshed_at.is_some_and(|at| now < at + FRESH_FOR) {
            return;
        }
        let span = now - self.refreshed_at.replace(now).unwrap_or(now);
        let stations = platform.stations();
        self.number(&stations, platform);
        self.measure_air(&stations, platform, seconds(span));
        let known = stations.into_iter().filter_map(|mut station| {
            let link = self.by_peer.get_mut(&station.mac)?;
            station.bitrate = link.usual_rate.follow(&station);
            self.has_slowed |= station.bitrate.is_some() && station.bitrate < link.station.bitrate;
            let counted = counted(&link.station, &station, span);
            Some((station, counted))
        });
        let known: Vec<_> = known.collect();
        self.choose_source(known.iter().map(|(_, tally)| tally.frames).sum(), platform);

        // Counters do not show deferral. But a radio that stayed backlogged was never idle.
        let waits = |station: &Station| station.backlog_bytes > 0;
        let saturated = self.by_peer.values().any(|link| waits(&link.station))
            && known.iter().any(|(station, _)| waits(station));
        let modelled: f64 = known.iter().map(|(_, tally)| tally.service).sum();
        let timed = self.source() == LinkSource::TxStatus;
        for (station, mut tally) in known {
            let Some(link) = self.by_peer.get_mut(&station.mac) else {
                continue;
            };
            link.given_up += tally.failed;
            link.queued += f64::from(station.backlog_bytes) * tally.span;
            link.delivered_bytes +=
                tally.bytes * (1.0 - tally.failed / tally.frames.max(1.0)).max(0.0);
            let before = std::mem::replace(&mut link.state, platform.link_state(link.id));
            if timed {
                tally.frames = link.state.frames.saturating_sub(before.frames) as f64;
                tally.bytes = ip_bytes(
                    link.state.bytes.saturating_sub(before.bytes) as f64,
                    tally.frames,
                );
                tally.service = seconds(link.state.service.saturating_sub(before.service));
            } else if saturated && modelled > 0.0 {
                tally.service *= tally.span / modelled;
            }
            let kept = (-tally.frames / MEMORY.0 - tally.span / MEMORY.1).exp();
            link.recent = tally.plus(kept, &link.recent);
            link.total = tally.plus(1.0, &link.total);
            link.station = station;
        }
    }

    /// The frames that have been sent to all present peers, and how many of them were given up.
    pub fn frames(&self) -> (f64, f64) {
        self.by_peer
            .values()
            .fold((0.0, 0.0), |(sent, lost), link| {
                (sent + link.total.frames, lost + link.given_up)
            })
    }

    pub fn source(&self) -> LinkSource {
        if self.untimed < 0.5 {
            LinkSource::TxStatus
        } else {
            LinkSource::Nl80211
        }
    }

    pub fn figures(&self) -> Vec<(Mac, Figures)> {
        let figures = |link: &Link| link.recent.figures(&link.station, self.source());
        self.by_peer
            .iter()
            .map(|(mac, link)| (*mac, figures(link)))
            .collect()
    }

    pub fn describe(&self, own: Mac, view: &View) -> Vec<LinkStatus> {
        let address_of = |peer: &Mac| {
            let addresses = view.neighbours.iter().filter(|(_, mac)| mac == peer);
            addresses
                .map(|(address, _)| address)
                .min()
                .map(ToString::to_string)
        };
        let figures = self.figures();
        let rows = rows(own, &figures).zip(&self.by_peer);
        rows.map(|(row, (peer, link))| LinkStatus {
            from_address: view.addresses.first().map(ToString::to_string),
            to_address: address_of(peer),
            frames: Some(link.total.frames as u64),
            service_total_s: Some(link.total.service),
            ..row
        })
        .collect()
    }

    fn measure_air(&mut self, stations: &[Station], platform: &mut dyn Platform, span: f64) {
        let known = || {
            stations
                .iter()
                .filter(|new| self.by_peer.contains_key(&new.mac))
        };
        let pairs: Vec<_> = known()
            .map(|new| (&self.by_peer[&new.mac].station, new))
            .collect();
        let times = self
            .clock
            .seconds_sending(&pairs, span, &mut || platform.survey());
        let uses = pairs
            .iter()
            .zip(times)
            .filter_map(|((old, new), time)| Some((new.mac, counted(old, new, 0).bytes, time?)));
        for (mac, bytes, time) in uses.collect::<Vec<_>>() {
            self.by_peer
                .entry(mac)
                .and_modify(|link| link.air.add(bytes, time));
        }
    }

    fn number(&mut self, stations: &[Station], platform: &mut dyn Platform) {
        let mut listed: Vec<_> = stations.iter().map(|station| station.mac).collect();
        listed.sort_unstable();
        if listed.iter().eq(self.by_peer.keys()) {
            return;
        }
        for (mac, _) in self
            .by_peer
            .extract_if(.., |mac, _| listed.binary_search(mac).is_err())
        {
            platform.set_link_id(mac, None);
        }
        let used: BTreeSet<_> = self.by_peer.values().map(|link| link.id).collect();
        let mut free = (1..MAX_LINKS).map(LinkId).filter(|id| !used.contains(id));
        for station in stations {
            if !self.by_peer.contains_key(&station.mac)
                && let Some(id) = free.next()
            {
                platform.set_link_id(station.mac, Some(id));
                let link = Link {
                    id,
                    station: station.clone(),
                    total: Tally::default(),
                    recent: Tally::default(),
                    delivered_bytes: 0.0,
                    given_up: 0.0,
                    air: AirUse::default(),
                    queued: 0.0,
                    state: platform.link_state(id),
                    usual_rate: UsualRate::default(),
                };
                self.by_peer.insert(station.mac, link);
            }
        }
    }

    /// Some drivers return the status of only a few frames, which is as good as none.
    fn choose_source(&mut self, counted: f64, platform: &dyn Platform) {
        let before = std::mem::replace(&mut self.status_frames, platform.radio_state().frames);
        if counted > 0.0 {
            let timed = self.status_frames.saturating_sub(before) as f64;
            let kept = (-counted / SOURCE_MEMORY).exp();
            self.untimed = kept * self.untimed + (1.0 - kept) * (1.0 - timed / counted).max(0.0);
        }
    }
}

/// What a station's counters gained. They may wrap, or restart when the station is replaced.
fn counted(before: &Station, after: &Station, span: Nanos) -> Tally {
    let gained = |field: fn(&Station) -> u32| {
        let gained = field(after).wrapping_sub(field(before));
        f64::from(if gained > u32::MAX / 2 {
            field(after)
        } else {
            gained
        })
    };
    let frames = gained(|s| s.tx_packets);
    let (retries, failed) = (gained(|s| s.tx_retries), gained(|s| s.tx_failed));
    let mut tally = Tally {
        span: seconds(span),
        frames,
        retries,
        failed: if counts_retries_as_failures(after) {
            (failed - retries).max(0.0)
        } else {
            failed
        },
        bytes: ip_bytes(gained(|s| s.tx_bytes), frames),
        service: 0.0,
    };
    if frames + retries > 0.0 {
        tally.service = tally.modelled(after);
    }
    tally
}

/// mt7915 adds every retry to its failures. Elsewhere a frame is tried several times before it
/// fails, so failures are the fewer.
fn counts_retries_as_failures(station: &Station) -> bool {
    station.tx_retries > 0 && station.tx_failed >= station.tx_retries
}

fn ip_bytes(frame_bytes: f64, frames: f64) -> f64 {
    (frame_bytes - FRAMING * frames).max(0.0)
}

/// All links of one radio, which share its time.
pub(crate) fn rows(from: Mac, links: &[(Mac, Figures)]) -> impl Iterator<Item = LinkStatus> {
    let idle = (1.0 - links.iter().map(|(_, link)| link.busy).sum::<f64>()).max(0.0);
    links.iter().map(move |(to, link)| LinkStatus {
        from: from.to_string(),
        to: to.to_string(),
        source: link.source,
        phy_bps: link.phy.0.round(),
        service_ms: 1e3 * link.service,
        load_bps: link.load.0.round(),
        attempt_loss: link.attempt_loss,
        loss: link.loss,
        capacity_bps: link.capacity.0.round(),
        residual_bps: (idle * link.capacity.0).round(),
        busy: link.busy,
        ..LinkStatus::default()
    })
}
