//! Merges the limits that are asked for, and keeps the datapath's copies alive.

use std::collections::{BTreeMap, BTreeSet};

use meshpace_common::{
    Nanos, SECOND,
    maps::{FlowId, Limit},
};

use crate::{description::LimitSource, platform::Platform, units::Rate};

/// How long the datapath keeps a limit that is not renewed.
pub(crate) const LEASE: Nanos = 3 * SECOND;

const SOURCES: usize = LimitSource::LAST as usize + 1;

pub(crate) type Rates = BTreeMap<FlowId, Rate>;

#[derive(Clone, Copy)]
struct Request {
    source: LimitSource,
    rate: Rate,
    until: Nanos,
}

/// The limit in force for a flow.
#[derive(Clone, Copy)]
pub(crate) struct Applied {
    pub rate: Rate,
    pub source: LimitSource,
    room: u32,
    expires: Nanos,
}

#[derive(Default)]
pub(crate) struct Limits {
    requests: BTreeMap<FlowId, [Option<Request>; SOURCES]>,
    /// Which sources may have a request, so that withdrawing none costs no pass over all flows.
    asking: [bool; SOURCES],
    applied: BTreeMap<FlowId, Applied>,
    /// Packets that a relayed flow may queue, and until when.
    rooms: BTreeMap<FlowId, (u32, Nanos)>,
    /// In an open mesh: the only flows that may be limited for others' sake, and how far.
    floors: Option<Rates>,
    /// Those that have been, at any moment since the floors were set.
    held: BTreeSet<FlowId>,
    /// The flows whose next hop is heard to forward them, so that backlogs set their pace.
    pub paced_by_next_hop: BTreeSet<FlowId>,
    /// Until then a flush has nothing to do, so that a message does not cost a pass over all flows.
    settled_until: Nanos,
}

impl Limits {
    /// Asks for a limit. Of a flow's sources, the lowest wins.
    fn request(&mut self, flow: FlowId, source: LimitSource, rate: Rate, until: Nanos) {
        if rate.0.is_nan() {
            return;
        }
        let rate = Rate(rate.0.clamp(Rate::MIN.0, Rate::MAX.0));
        self.settled_until = 0;
        self.asking[source as usize] = true;
        self.requests.entry(flow).or_default()[source as usize] = Some(Request {
            source,
            rate,
            until,
        });
    }

    /// Lets a flow queue this many full packets under whatever limit it has.
    pub fn make_room(&mut self, flow: FlowId, packets: u32, until: Nanos) {
        self.rooms.insert(flow, (packets, until));
    }

    /// Takes back all that `source` asked for.
    fn withdraw_all(&mut self, source: LimitSource) {
        if !std::mem::take(&mut self.asking[source as usize]) {
            return;
        }
        for requests in self.requests.values_mut() {
            if requests[source as usize].take().is_some() {
                self.settled_until = 0;
            }
        }
    }

    /// Replaces all that `source` asked for.
    pub fn replace(&mut self, source: LimitSource, rates: &Rates, until: Nanos) {
        self.withdraw_all(source);
        for (flow, rate) in rates {
            self.request(*flow, source, *rate, until);
        }
    }

    /// Replaces the allocation, of which only the part `throttle` is let through for now.
    pub fn allocate(&mut self, rates: &Rates, throttle: f64, until: Nanos) {
        self.replace(LimitSource::Allocation, rates, until);
        let cut = rates.iter().filter(|_| throttle < 1.0);
        let cut = cut.map(|(flow, rate)| (*flow, Rate(rate.0 * throttle)));
        self.replace(LimitSource::RadioBacklog, &cut.collect(), until);
    }

    /// From now on only these flows are limited, and to no less. The operator's own rules still hold.
    pub fn allow_only(&mut self, floors: Rates) {
        (self.floors, self.settled_until) = (Some(floors), 0);
        self.held.clear();
    }

    /// Whether it has had a limit other than the operator's since [`Self::allow_only`], however briefly.
    pub fn was_held(&self, flow: FlowId) -> bool {
        self.held.contains(&flow)
    }

    /// Whether the gateway has given it a limit, be that the lowest or not.
    pub fn is_allocated(&self, flow: FlowId) -> bool {
        let requests = self.requests.get(&flow);
        requests.is_some_and(|each| each[LimitSource::Allocation as usize].is_some())
    }

    pub fn applied(&self, flow: FlowId) -> Option<Applied> {
        self.applied.get(&flow).copied()
    }

    /// Writes the limits that changed or would soon expire.
    pub fn flush(&mut self, now: Nanos, queue_target: Nanos, platform: &mut dyn Platform) {
        if now < self.settled_until {
            return;
        }
        self.settled_until = now + LEASE / 8;
        self.rooms.retain(|_, (_, until)| *until > now);
        let applied = &mut self.applied;
        self.requests.retain(|flow, requests| {
            for request in requests.iter_mut() {
                request.take_if(|request| request.until <= now);
            }
            let allowed = |request: &Request| match &self.floors {
                Some(floors) if request.source != LimitSource::MaxRate => Some(Request {
                    rate: Rate(request.rate.0.max(floors.get(flow)?.0)),
                    ..*request
                }),
                _ => Some(*request),
            };
            let lowest = requests
                .iter()
                .flatten()
                .filter_map(allowed)
                .min_by(|a, b| a.rate.0.total_cmp(&b.rate.0));
            let Some(Request {
                source,
                rate,
                until,
            }) = lowest
            else {
                if applied.remove(flow).is_some() {
                    platform.set_limit(*flow, Limit::default());
                }
                return requests.iter().any(Option::is_some);
            };
            if self.floors.is_some() && source != LimitSource::MaxRate {
                self.held.insert(*flow);
            }
            self.settled_until = self.settled_until.min(until);
            let expires = until.min(now + LEASE);
            let room = self.rooms.get(flow).map_or(0, |(packets, _)| *packets);
            let current = |old: &Applied| {
                old.rate == rate
                    && old.source == source
                    && old.room == room
                    && old.expires.abs_diff(expires) < LEASE / 4
            };
            if !applied.get(flow).is_some_and(current) {
                let limit =
                    |rate: Rate| Limit::new(rate.0 as u64, queue_target, expires).with_room(room);
                // Departure times cannot be taken back, so a passing cut must not lengthen the queue.
                let lasting = requests[LimitSource::Allocation as usize]
                    .as_ref()
                    .and_then(allowed)
                    .filter(|_| source == LimitSource::RadioBacklog);
                let target = limit(lasting.map_or(rate, |request| request.rate)).target;
                platform.set_limit(
                    *flow,
                    Limit {
                        target,
                        ..limit(rate)
                    },
                );
                applied.insert(
                    *flow,
                    Applied {
                        rate,
                        source,
                        room,
                        expires,
                    },
                );
            }
            true
        });
    }
}
