//! The distributed form (§6.1), for meshes with no gateway.
//!
//! Each radio works out the highest level that its neighbourhood can bear. Those
//! ceilings spread two hops by broadcast, and the lowest on a flow's path travels
//! back to its source. A ceiling starts from measured rates, not from the last
//! ceiling, so a late or lost message slows the search and does not wind it up.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use super::{
    messages::{FlowName, Hop, Load, PROBE, Passage, Rumour, Summary, section},
    neighbourhood::{EVEN, LEAST_USE, MODELLED_FULL, STEEPEST_RISE},
    window::{Rates, Window, enforce},
};
use crate::{
    controller::Context,
    protocol::{Destination, Section},
    units::{Mac, Rate},
};

const TICK: Nanos = 500 * MILLISECOND;
/// A measurement covers this many ticks.
const WINDOW_TICKS: usize = 8;
const RUMOUR_LIFETIME: Nanos = 6 * SECOND;
const PARTNER_LIFETIME: Nanos = 30 * SECOND;
/// An idle node keeps its sessions alive, as a new flow's collisions would hinder a handshake.
const GREETING_GAP: Nanos = 10 * SECOND;
/// So many rumours are broadcast at first, to find partners, and then one in so many.
const FIRST_BROADCASTS: u64 = 8;
const LIMIT_LIFETIME: Nanos = 3 * SECOND;
/// The part of the way to its path's level that a source goes in one tick.
const PACE: f64 = 0.25;
const DEEPEST_CUT: f64 = 0.5;

const NOTHING: Summary = Summary {
    air: 0.0,
    full_level: Rate::MAX,
    top: Rate(0.0),
    ceiling: Rate::MAX,
};

#[derive(Default)]
pub(super) struct Gossip {
    pub next_tick: Nanos,
    windows: VecDeque<Window>,
    rumours: BTreeMap<Mac, (Rumour, Nanos)>,
    /// Neighbours that took part lately, and when.
    partners: BTreeMap<IpAddr, Nanos>,
    next_greeting: Nanos,
    /// Rumours sent since this node was last idle.
    told: u64,
    rates: Rates,
}

impl Summary {
    fn and(self, other: Self) -> Self {
        Self {
            air: self.air + other.air,
            full_level: Rate(1.0 / (1.0 / self.full_level.0 + 1.0 / other.full_level.0)),
            top: Rate(self.top.0.max(other.top.0)),
            ceiling: Rate(self.ceiling.0.min(other.ceiling.0)),
        }
    }

    /// For two sets that overlap by an unknown amount.
    fn or(self, other: Self) -> Self {
        Self {
            air: self.air.max(other.air),
            full_level: Rate(self.full_level.0.min(other.full_level.0)),
            ..self.and(other)
        }
    }
}

impl Gossip {
    pub fn on_section(&mut self, context: &Context<'_>, from: Mac, section: &Section) {
        if let Some(rumour) = Rumour::decode(section) {
            self.partners.insert(rumour.address, context.now);
            self.rumours.insert(from, (rumour, context.now));
        }
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        self.next_tick = now + context.rng.u64(3 * TICK / 4..5 * TICK / 4);
        self.rumours
            .retain(|_, (_, at)| now < *at + RUMOUR_LIFETIME);
        self.partners.retain(|_, at| now < *at + PARTNER_LIFETIME);
        let present = Window::open(context);
        let load = self
            .windows
            .front()
            .map(|oldest| oldest.until(&present, context, &self.rates));
        self.windows.push_back(present);
        if self.windows.len() > WINDOW_TICKS {
            self.windows.pop_front();
        }
        let load = load.unwrap_or_default();
        let Some(address) = context.directory.own_address() else {
            return;
        };
        let rumour = self.rumour(context, address, &load);
        self.follow(context, &load, &rumour);
        // A node that neither sends nor receives a flow has nothing to add.
        if rumour.own.ceiling < Rate(Rate::MAX.0 / 2.0) || !load.hops.is_empty() {
            // Hidden senders ruin most broadcasts, so those who take part get the radio's retries.
            self.told += 1;
            let is_new = self.told < FIRST_BROADCASTS;
            let everyone = (is_new || self.told.is_multiple_of(FIRST_BROADCASTS))
                .then_some(Destination::Neighbours);
            let destinations = self
                .partners
                .keys()
                .copied()
                .map(Destination::Address)
                .chain(everyone);
            context
                .outbox
                .extend(destinations.map(|to| (to, rumour.encode())));
        } else if now >= self.next_greeting {
            (self.next_greeting, self.told) = (now + GREETING_GAP, 0);
            context
                .outbox
                .push((Destination::Neighbours, section(PROBE, Vec::new())));
        }
    }

    fn rumour(&self, context: &Context<'_>, address: IpAddr, load: &Load) -> Rumour {
        let at_receiver = |hop: &Hop| self.rumours.get(&hop.peer).map(|(rumour, _)| rumour);
        let onward = |hop: &Hop| {
            let mut passages = at_receiver(hop)?.flows.iter();
            passages.find(|passage| passage.flow.id(context) == hop.flow.id(context))
        };
        let arriving = |hop: &Hop| {
            let onward = onward(hop).map_or(hop.served, |passage| passage.arriving);
            Rate(onward.0.clamp(LEAST_USE * hop.served.0, hop.served.0))
        };
        let of_hop = |hop: &Hop| {
            let weight = weight(context, hop.flow);
            let air = hop.served.0 / hop.speed.0;
            let (full_level, top) = (Rate(hop.speed.0 / weight), Rate(arriving(hop).0 / weight));
            match hop.small_packets {
                true => Summary { air, ..NOTHING },
                false => Summary {
                    air,
                    full_level,
                    top,
                    ..NOTHING
                },
            }
        };
        let mut own = load.hops.iter().map(of_hop).fold(NOTHING, Summary::and);
        let heard = || self.rumours.values().map(|(rumour, _)| rumour);
        let neighbours = heard().map(|rumour| rumour.own).fold(NOTHING, Summary::and);

        let receivers = load
            .hops
            .iter()
            .filter_map(at_receiver)
            .map(|rumour| rumour.around);
        let near = receivers.fold(own.and(neighbours), Summary::or);
        let spare = if load.sees_deferral {
            load.spare
        } else {
            MODELLED_FULL - near.air
        };
        let is_hungry = |hop: &Hop| match hop.starts_here {
            true => hop.hungry && !hop.small_packets,
            false => heard().flat_map(|rumour| &rumour.flows).any(|passage| {
                passage.hungry
                    && passage.peer == context.mac
                    && passage.flow.id(context) == hop.flow.id(context)
            }),
        };
        // As in equation (4), neighbours rise past this radio's own flows only by what is spare.
        let held = load
            .hops
            .iter()
            .filter(|hop| is_hungry(hop))
            .map(|hop| of_hop(hop).top.0);
        let lowest = held.fold(near.top.0, f64::min);
        let base = near.top.0.min(EVEN * lowest);
        if near.top.0 > 0.0 && !load.hops.is_empty() {
            let level = base + spare * near.full_level.0;
            own.ceiling = Rate(level.max(DEEPEST_CUT * near.top.0));
        }
        let ceiling = own.ceiling;
        // A link's ceiling also holds around its receiver, which says so on its behalf.
        let for_senders = heard().flat_map(|rumour| {
            let incoming = rumour
                .flows
                .iter()
                .any(|passage| passage.peer == context.mac);
            incoming.then_some(rumour.ceiling.0)
        });
        own.ceiling = Rate(for_senders.fold(ceiling.0, f64::min));
        let around = own.and(neighbours);
        let flows = load.hops.iter().map(|hop| {
            let around_receiver =
                at_receiver(hop).map_or(Rate::MAX, |rumour| rumour.around.ceiling);
            let beyond = onward(hop)
                .map_or(Rate::MAX, |passage| passage.level)
                .0
                .min(around_receiver.0);
            Passage {
                flow: hop.flow,
                peer: hop.peer,
                level: Rate(around.ceiling.0.min(beyond)),
                arriving: arriving(hop),
                hungry: is_hungry(hop),
            }
        });
        let flows = flows.collect();
        Rumour {
            address,
            own,
            around,
            ceiling,
            flows,
        }
    }

    fn follow(&mut self, context: &mut Context<'_>, load: &Load, rumour: &Rumour) {
        let origins = load.hops.iter().zip(&rumour.flows);
        let origins = origins.filter(|(hop, _)| hop.starts_here && !hop.small_packets);
        let rates = origins.filter_map(
            |(
                hop,
                Passage {
                    level, arriving, ..
                },
            )| {
                let flow = hop.flow.id(context)?;
                let least = context.rule(flow.node()).and_then(|rule| rule.min_rate);
                let old = self
                    .rates
                    .get(&flow)
                    .unwrap_or(&hop.served)
                    .0
                    .max(Rate::MIN.0);
                // Fairness is in what arrives, so a flow's losses on the way are made up for.
                let share =
                    level.0 * weight(context, hop.flow) / (arriving.0 / old).clamp(LEAST_USE, 1.0);
                let allowed = share.max(least.unwrap_or(Rate::MIN).0);
                Some((
                    flow,
                    Rate(old * (allowed / old).min(STEEPEST_RISE).powf(PACE)),
                ))
            },
        );
        self.rates = rates.collect();
        enforce(context, &self.rates, context.now + LIMIT_LIFETIME);
    }
}

fn weight(context: &Context<'_>, flow: FlowName) -> f64 {
    let rule = context.rule(context.directory.owner(flow.node));
    rule.and_then(|rule| rule.weight).unwrap_or(1.0)
}
