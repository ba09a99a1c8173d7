//! Measures one radio afresh over one iteration.

mod radio;
mod sent;

use std::collections::BTreeMap;

use meshpace_common::maps::{FlowId, RadioState};

use self::{radio::Radio, sent::Sent};
use super::messages::{Hop, Load};
use crate::{
    controller::{Context, Rates},
    coordination::grants::Lease,
    description::{LimitSource, LinkSource},
    platform::Station,
    sensing::{
        airtime::Exchange,
        links::tally::Tally,
        meter::{RadioLoad, Reading},
    },
    settings::Preset,
    units::{Mac, Rate, seconds},
};

/// A link that gives up this share of its frames is broken, and no rate would mend it.
const BROKEN: f64 = 0.75;
/// One that gives up this share can make TCP time out.
const JAMMED: f64 = 0.05;
/// The share of a radio's time that TCP is given. It never offers more than passes, so only a
/// share under 1 tells that the radio is full.
const FULL_FOR_TCP: f64 = 0.97;
/// That for datagrams. Service times scatter, and a radio that is never overloaded often idles.
const FULL_FOR_DATAGRAMS: f64 = 1.04;
/// Frames that wait this many seconds on average have missed two aggregates, so a queue stands.
const STANDING_WAIT: f64 = 0.01;
/// The same for mac80211's backlog, which begins only once the driver's own queue is full.
const STANDING_BACKLOG: f64 = 0.005;

pub(super) fn enforce(context: &mut Context<'_>, lease: &Lease) {
    let Lease { rates, until } = lease;
    context.limits.replace(LimitSource::Capest, rates, *until);
}

/// Whether the driver shows when each frame leaves.
pub(super) fn is_timed(context: &Context<'_>) -> bool {
    context.links.source() == LinkSource::TxStatus && context.platform.radio_state().frames > 0
}

/// Whether a link sends several frames in one turn. Only drivers that do so name no bitrate.
pub(super) fn aggregates(station: &Station) -> bool {
    Exchange::of(station).is_none_or(|exchange| exchange.aggregates())
}

/// The counters at one moment.
#[derive(Clone, Default)]
pub(super) struct Window {
    /// Each link's tally, and its backlog summed over time.
    links: BTreeMap<Mac, (Tally, f64)>,
    flows: BTreeMap<FlowId, Reading>,
    radio: RadioState,
}

impl Window {
    pub fn open(context: &mut Context<'_>) -> Self {
        context.links.refresh(context.now, context.platform);
        let links = context.links.by_peer.iter();
        let flows = context.directory.all_flows();
        Self {
            links: links
                .map(|(mac, link)| (*mac, (link.total, link.queued)))
                .collect(),
            flows: flows.map(|flow| (flow, context.read(flow))).collect(),
            radio: context.platform.radio_state(),
        }
    }

    /// The bulk that all flows have offered so far, in bytes.
    pub fn bulk_bytes(&self) -> u64 {
        self.flows.values().map(|flow| flow.state.bulk_bytes).sum()
    }

    /// What happened from this window's opening to that of `later`.
    pub fn until(&self, later: &Self, context: &Context<'_>, rates: &Rates) -> Load {
        let as_published = context.settings.preset == Preset::Paper;
        let sent = later.flows.iter().filter_map(|(flow, reading)| {
            Sent::between(context, *flow, self.flows.get(flow)?, reading, rates)
        });
        let sent: Vec<_> = sent.collect();
        let (mut radio, mut hops) = (Radio::default(), Vec::new());
        for (peer, link) in &context.links.by_peer {
            let Some((before, after)) = self.links.get(peer).zip(later.links.get(peer)) else {
                continue;
            };
            let tally = after.0.plus(-1.0, &before.0);
            if tally.bytes < 1.0 || tally.span <= 0.0 {
                continue;
            }
            let crossing = sent.iter().filter(|flow| flow.link == link.id);
            let offered: f64 = crossing.clone().map(|flow| flow.rate).sum();
            let overload = (offered * tally.span / (8.0 * tally.bytes)).max(1.0);
            let aggregates = !as_published && aggregates(&link.station);
            // No driver's count of retries can be trusted for the frames of an aggregate.
            let airtime = match link.capacity().filter(|_| aggregates) {
                Some(capacity) => 8.0 * tally.bytes / capacity.0,
                None => tally.airtime(&link.station).max(1e-9),
            };
            if tally.failed < BROKEN * tally.frames {
                // §3.3 charges the time that a lost frame still needed. By default it is charged once,
                // as airtime that delivered nothing.
                let unfinished = if as_published {
                    tally.unfinished(&link.station)
                } else {
                    0.0
                };
                radio.busy += tally.service / tally.span;
                radio.air += airtime / tally.span;
                radio.wanted_busy += (tally.service + unfinished) / tally.span * overload;
                radio.wanted_air += airtime / tally.span * overload;
                radio.bytes += tally.bytes;
                radio.queued += after.1 - before.1;
                radio.aggregates |= aggregates;
            }
            let arriving = (tally.delivered() / tally.frames).max(1.0 - BROKEN);
            // Connections also time out because a client has left, or a server is down.
            let is_jammed = tally.failed > JAMMED * tally.frames;
            hops.extend(crossing.map(|flow| Hop {
                peer: *peer,
                served: Rate(arriving * flow.rate / overload),
                speed: Rate(arriving * 8.0 * tally.bytes / airtime),
                stalls: flow.hop.stalls && is_jammed,
                light: flow.hop.light && !(flow.hop.stalls && is_jammed),
                ..flow.hop
            }));
        }
        let is_timed = is_timed(context);
        let load = if as_published {
            radio.by_service_time(is_timed, 1.0)
        } else if is_timed && !radio.aggregates {
            let has_tcp = hops.iter().any(|hop| hop.responsive);
            radio.by_service_time(
                true,
                if has_tcp {
                    FULL_FOR_TCP
                } else {
                    FULL_FOR_DATAGRAMS
                },
            )
        } else if is_timed {
            let timed = RadioLoad::between(&self.radio, &later.radio);
            radio.by_wait(seconds(timed.unwrap_or_default().wait) / STANDING_WAIT)
        } else {
            Load {
                blind: later.links.values().all(|(_, queued)| *queued == 0.0),
                // Little's law.
                ..radio.by_wait(radio.queued / radio.bytes.max(1.0) / STANDING_BACKLOG)
            }
        };
        Load { hops, ..load }
    }
}
