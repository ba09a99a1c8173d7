//! The distributed form (§6.1), for meshes with no gateway.
//!
//! Each radio works out the highest level that its neighbourhood can bear. Those
//! ceilings spread two hops by broadcast, and the lowest on a flow's path travels
//! back to its source. A ceiling starts from measured rates, not from the last
//! ceiling, so a late or lost message slows the search and does not wind it up.

use std::{collections::VecDeque, net::IpAddr};

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use super::{
    flows::{DEEPEST_CUT, MOST_MADE_UP, STEEPEST_RISE},
    messages::{Hop, Load, PROBE, Passage, Rumour, Summary},
    neighbourhood::{EVEN, LEAST_USE, spare},
    window::{Window, enforce},
};
use crate::{
    controller::Context,
    coordination::{Expiring, grants::Lease},
    protocol::{Destination, Section},
    settings::Preset,
    units::{FlowName, Mac, Rate},
};

const RUMOUR_LIFETIME: Nanos = 6 * SECOND;
const PARTNER_LIFETIME: Nanos = 30 * SECOND;
/// An idle node keeps its sessions alive, as a new flow's collisions would hinder a handshake.
const GREETING_GAP: Nanos = 10 * SECOND;
/// So many rumours are broadcast at first, to find partners, and then one in so many.
const FIRST_BROADCASTS: u64 = 8;
const LIMIT_LIFETIME: Nanos = 3 * SECOND;

struct Tuning {
    tick: Nanos,
    /// A measurement covers this many ticks.
    window: usize,
    /// The part of the way to its path's level that a source goes in one tick.
    pace: f64,
    /// α of equation (4).
    gain: f64,
    /// Losses on the way are made up for until only this share arrives.
    least_arriving: f64,
}

fn tuning(context: &Context<'_>) -> &'static Tuning {
    match context.settings.preset {
        // Rumours collide like data, and a full step would be taken once for each tick of a window.
        Preset::Default => &Tuning {
            tick: SECOND,
            window: 4,
            pace: 0.4,
            gain: 0.5,
            least_arriving: 1.0 - MOST_MADE_UP,
        },
        Preset::Paper => &Tuning {
            tick: 500 * MILLISECOND,
            window: 8,
            pace: 0.25,
            gain: 1.0,
            least_arriving: LEAST_USE,
        },
    }
}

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
    rumours: Expiring<Mac, Rumour>,
    /// Neighbours that took part lately.
    partners: Expiring<IpAddr, ()>,
    next_greeting: Nanos,
    /// Rumours sent since this node was last idle.
    told: u64,
    lease: Lease,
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
            let now = context.now;
            self.partners.renew(rumour.address, now + PARTNER_LIFETIME);
            self.rumours.insert(from, rumour, now + RUMOUR_LIFETIME);
        }
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let tick = tuning(context).tick;
        self.next_tick = now + context.rng.u64(3 * tick / 4..5 * tick / 4);
        self.rumours.expire(now);
        self.partners.expire(now);
        let present = Window::open(context);
        let load = self
            .windows
            .front()
            .map(|oldest| oldest.until(&present, context, &self.lease.rates));
        self.windows.push_back(present);
        if self.windows.len() > tuning(context).window {
            self.windows.pop_front();
        }
        let load = load.unwrap_or_default();
        let Some(address) = context.directory.own_address() else {
            return;
        };
        let rumour = self.rumour(context, address, &load);
        self.follow(context, &load, &rumour);
        // A node that neither sends nor receives a flow has nothing to add.
        if is_bound(rumour.own.ceiling) || !load.hops.is_empty() {
            // Hidden senders ruin most broadcasts, so those who take part get the radio's retries.
            self.told += 1;
            let is_new = self.told < FIRST_BROADCASTS;
            let partners = self.partners.iter().map(|(partner, ())| *partner);
            let mut all: Vec<_> = partners.map(Destination::Address).collect();
            if is_new || self.told.is_multiple_of(FIRST_BROADCASTS) {
                // A neighbour that is jammed for want of this rumour hears no broadcast.
                let peers = context.links.by_peer.keys();
                let silent = peers.filter(|peer| self.rumours.get(peer).is_none());
                all.extend(silent.map(|peer| Destination::Peer(*peer)));
                all.push(Destination::Neighbours);
            }
            for to in all {
                context.send(to, rumour.encode());
            }
        } else if now >= self.next_greeting {
            (self.next_greeting, self.told) = (now + GREETING_GAP, 0);
            context.send(Destination::Neighbours, Section::empty(PROBE));
        }
    }

    fn rumour(&self, context: &Context<'_>, address: IpAddr, load: &Load) -> Rumour {
        let at_receiver = |hop: &Hop| self.rumours.get(&hop.peer);
        let onward = |hop: &Hop| {
            let mut passages = at_receiver(hop)?.flows.iter();
            passages.find(|passage| {
                context.directory.flow(passage.flow) == context.directory.flow(hop.flow)
            })
        };
        let arriving = |hop: &Hop| {
            let onward = onward(hop).map_or(hop.served, |passage| passage.arriving);
            Rate(
                onward
                    .0
                    .clamp(tuning(context).least_arriving * hop.served.0, hop.served.0),
            )
        };
        let of_hop = |hop: &Hop| {
            let weight = weight(context, hop.flow);
            let air = hop.served.0 / hop.speed.0;
            let (full_level, top) = (Rate(hop.speed.0 / weight), Rate(arriving(hop).0 / weight));
            match hop.light {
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
        let heard = || self.rumours.values();
        let neighbours = heard().map(|rumour| rumour.own).fold(NOTHING, Summary::and);

        let receivers = load
            .hops
            .iter()
            .filter_map(at_receiver)
            .map(|rumour| rumour.around);
        let near = receivers.fold(own.and(neighbours), Summary::or);
        let spare = spare(load, near.air, context.settings.preset);
        let is_hungry = |hop: &Hop| match hop.starts_here {
            // TCP that the air holds back leaves its limit unused.
            true => !hop.light && (hop.hungry || (hop.responsive && spare <= 0.0)),
            false => heard().flat_map(|rumour| &rumour.flows).any(|passage| {
                passage.hungry
                    && passage.peer == context.mac
                    && context.directory.flow(passage.flow) == context.directory.flow(hop.flow)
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
        if near.top.0 > 0.0 && !load.hops.is_empty() && !load.blind {
            let level = base + tuning(context).gain * spare * near.full_level.0;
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
        let origins = origins
            .filter(|(hop, passage)| hop.starts_here && !hop.light && is_bound(passage.level));
        let rates = origins.filter_map(|(hop, passage)| {
            let (level, arriving) = (passage.level, passage.arriving);
            let flow = context.directory.flow(hop.flow)?;

            let old = self
                .lease
                .rates
                .get(&flow)
                .unwrap_or(&hop.served)
                .0
                .max(Rate::MIN.0);
            // Fairness is in what arrives, so a flow's losses on the way are made up for.
            let share = level.0 * weight(context, hop.flow)
                / (arriving.0 / old).clamp(tuning(context).least_arriving, 1.0);
            let allowed = share.max(context.floor(flow.node()));
            Some((
                flow,
                Rate(
                    old * (allowed / old)
                        .min(STEEPEST_RISE)
                        .powf(tuning(context).pace),
                ),
            ))
        });
        (self.lease.rates, self.lease.until) = (rates.collect(), context.now + LIMIT_LIFETIME);
        enforce(context, &self.lease);
    }
}

/// Whether some radio has set this ceiling. The highest rate is rounded on the wire.
fn is_bound(ceiling: Rate) -> bool {
    ceiling.0 < Rate::MAX.0 / 2.0
}

fn weight(context: &Context<'_>, flow: FlowName) -> f64 {
    context.weight(context.directory.owner(flow.node))
}
