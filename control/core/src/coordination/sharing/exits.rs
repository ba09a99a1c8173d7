//! How exits with no cable between them yield to each other over the air.
//!
//! Each exit keeps its own flows. One whose flow is short of air sends the others a plea. They
//! answer with an account of their flows, and hold those to any rates that the plea names. So the
//! pleading exit can judge its experiment by everybody's delivery.

use std::collections::BTreeMap;

use meshpace_common::Nanos;

use super::{
    demand::{Demand, Demands, Shares},
    messages::{GRANT_LIFETIME, RtsWish},
    tuning::*,
};
use crate::{
    controller::Context,
    coordination::Expiring,
    protocol::{Destination, Kind, Reader, Section, Writer},
    units::{FlowName, Mac, Rate},
};

const PLEA: Kind = 24;
const ACCOUNT: Kind = 25;
/// No more exits are asked, and no more flows taken from each.
const MAX_EXITS: usize = 8;
const MAX_FLOWS: usize = 64;
/// Weights travel as rates of this many times their value.
const WEIGHT_UNIT: f64 = 1e8;

#[derive(Default)]
pub(super) struct Exits {
    /// The other exits' flows.
    accounts: Expiring<Mac, Demands>,
    /// What they ask of this one's.
    pleas: Expiring<Mac, Shares>,
    /// Until then one of them wants this exit's senders to use RTS.
    pub rts_until: Nanos,
    /// When each was last sent a plea, and whether that named rates.
    pleaded: BTreeMap<Mac, (Nanos, bool)>,
}

impl Exits {
    pub fn on_section(&mut self, now: Nanos, from: Mac, section: &Section) {
        if let Some(rates) = Reader::open(section, PLEA).and_then(|mut reader| reader.rates()) {
            let rates = rates
                .into_iter()
                .take(MAX_FLOWS)
                .map(|(name, rate)| (name, rate.0));
            self.pleas
                .insert(from, rates.collect(), now + GRANT_LIFETIME / 2);
        } else if let Some(RtsWish(is_wanted)) = RtsWish::decode(section) {
            self.rts_until = if is_wanted {
                now + GRANT_LIFETIME / 2
            } else {
                0
            };
        } else if let Some(demands) = decode_account(section, now) {
            self.accounts.insert(from, demands, now + GRANT_LIFETIME);
        }
    }

    /// Answers those who ask. Returns the other exits' flows.
    pub fn tick(&mut self, context: &mut Context<'_>, own: &Demands) -> Demands {
        self.accounts.expire(context.now);
        self.pleas.expire(context.now);
        for (exit, _) in self.pleas.iter().filter(|_| !own.is_empty()) {
            context.send(Destination::Peer(*exit), encode_account(own));
        }
        self.accounts
            .values()
            .flatten()
            .map(|(name, demand)| (*name, demand.clone()))
            .collect()
    }

    /// The exit with the lowest address among those that ask this one to hold back.
    pub fn pleader(&self) -> Option<Mac> {
        self.pleas
            .iter()
            .find(|(_, rates)| !rates.is_empty())
            .map(|(exit, _)| *exit)
    }

    /// The rates that it asks for.
    pub fn asked(&self) -> Shares {
        self.pleader()
            .and_then(|exit| self.pleas.get(&exit))
            .cloned()
            .unwrap_or_default()
    }

    /// Asks the other exits for their accounts, and to keep to their part of `limits`.
    pub fn plead(
        &mut self,
        context: &mut Context<'_>,
        limits: &Shares,
        is_asking: bool,
        rts: bool,
    ) {
        let (now, before) = (context.now, std::mem::take(&mut self.pleaded));
        for (exit, address) in context.directory.gateways().take(MAX_EXITS) {
            let flows = self.accounts.get(&exit).into_iter().flat_map(Demands::keys);
            let rates: Vec<_> = flows
                .filter_map(|name| Some((*name, Rate(*limits.get(name)?))))
                .collect();
            let (at, had_rates) = before.get(&exit).copied().unwrap_or_default();
            let is_due = !rates.is_empty() || had_rates || (is_asking && now >= at + STEP / 2);
            if is_due {
                if had_rates || !rates.is_empty() {
                    context.send(Destination::Address(address), RtsWish(rts).encode());
                }
                context.send(
                    Destination::Address(address),
                    Writer::default().rates(&rates).finish(PLEA),
                );
            }
            self.pleaded
                .insert(exit, (if is_due { now } else { at }, !rates.is_empty()));
        }
    }
}

fn encode_account(demands: &Demands) -> Section {
    let mut writer = Writer::default();
    for (name, demand) in demands.iter().take(MAX_FLOWS) {
        writer
            .flow(*name)
            .flags(&[demand.floods, demand.stalls, demand.is_jammed]);
        for rate in [
            demand.weight * WEIGHT_UNIT,
            demand.floor,
            demand.ceiling,
            demand.alone,
            demand.delivered,
        ] {
            writer.rate(Rate(rate));
        }
    }
    writer.finish(ACCOUNT)
}

fn decode_account(section: &Section, now: Nanos) -> Option<Demands> {
    let flow = |reader: &mut Reader<'_>| -> Option<(FlowName, Demand)> {
        let (name, [floods, stalls, is_jammed]) = (reader.flow()?.0, reader.flags()?);
        let mut bounded = || Some(reader.rate()?.0.clamp(Rate::MIN.0, Rate::MAX.0));
        let demand = Demand {
            // The exact value matters: any other weight is taken for an operator's rule.
            weight: (bounded()? / WEIGHT_UNIT * 100.0)
                .round()
                .clamp(1.0, 10_000.0)
                / 100.0,
            floor: Some(bounded()?)
                .filter(|floor| *floor > 1.01 * Rate::MIN.0)
                .unwrap_or(Rate::MIN.0),
            ceiling: bounded()?,
            alone: bounded()?,
            delivered: reader.rate()?.0.min(Rate::MAX.0),
            measured_from: now.saturating_sub(TICK),
            floods,
            stalls,
            is_jammed,
        };
        Some((name, demand))
    };
    let flows = Reader::open(section, ACCOUNT)?.list(flow)?;
    Some(flows.into_iter().take(MAX_FLOWS).collect())
}

#[cfg(test)]
mod tests {
    use meshpace_common::maps::Direction;

    use super::*;

    #[test]
    fn an_account_keeps_the_operators_defaults_exact() {
        let name = FlowName {
            node: [10, 0, 0, 2].into(),
            direction: Direction::Down,
        };
        for weight in [0.01, 1.0, 2.5, 100.0] {
            let demand = Demand {
                weight,
                floor: Rate::MIN.0,
                ceiling: 8_388_608.0,
                alone: 16_777_216.0,
                delivered: 0.0,
                measured_from: 0,
                floods: false,
                is_jammed: true,
                stalls: true,
            };
            let account = encode_account(&Demands::from([(name, demand.clone())]));
            let read = decode_account(&account, 0).unwrap().remove(&name).unwrap();
            assert!(
                (read.weight / weight - 1.0).abs() < 1e-3
                    && (read.weight == 1.0) == (weight == 1.0)
            );
            assert_eq!(Demand { weight, ..read }, demand);
        }
    }
}
