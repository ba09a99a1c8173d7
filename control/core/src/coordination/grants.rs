//! Grants: the rates that a gateway gives a node to enforce, until they lapse or are renewed.

use meshpace_common::{Nanos, maps::FlowId};

use crate::{
    controller::Rates,
    description::{Description, direction_name},
    mesh::Directory,
    units::{FlowName, Rate},
};

/// A rate is sent before its renewal if it has moved by this factor and by a few packets a second.
const RATE_NEWS: (f64, Rate) = (1.04, Rate(40_000.0));

/// The grant that a node enforces.
#[derive(Default)]
pub(crate) struct Lease {
    pub rates: Rates,
    pub until: Nanos,
}

impl Lease {
    /// Drops the rates if their time is up, and says whether it is.
    pub fn expire(&mut self, now: Nanos) -> bool {
        if now >= self.until {
            self.rates.clear();
        }
        now >= self.until
    }
}

/// On the gateway: the grant that a member was last sent, and when.
#[derive(Default)]
pub(crate) struct Renewal {
    pub rates: Rates,
    pub at: Option<Nanos>,
}

impl Renewal {
    /// Whether `rates` are news, or the last grant was sent no later than `stale`.
    pub fn is_due(&self, rates: &Rates, stale: Option<Nanos>) -> bool {
        let close = |((a, old), (b, new)): ((&FlowId, &Rate), (&FlowId, &Rate))| {
            let ratio = (old.0 / new.0).max(new.0 / old.0);
            a == b
                && (ratio < RATE_NEWS.0 || (ratio < 1.5 && (old.0 - new.0).abs() < RATE_NEWS.1.0))
        };
        let same = self.rates.len() == rates.len() && self.rates.iter().zip(rates).all(close);
        !same || self.at <= stale
    }
}

/// Rates as they are sent.
pub(crate) fn named(directory: &Directory, rates: &Rates) -> Vec<(FlowName, Rate)> {
    let name = |(flow, rate): (&FlowId, &Rate)| Some((directory.name(*flow)?, *rate));
    rates.iter().filter_map(name).collect()
}

/// Rates as they are enforced. Those of unknown nodes are left out.
pub(crate) fn numbered(directory: &Directory, rates: &[(FlowName, Rate)]) -> Rates {
    let number = |(name, rate): &(FlowName, Rate)| Some((directory.flow(*name)?, *rate));
    rates.iter().filter_map(number).collect()
}

/// Shows beside each flow what the gateway has granted it.
pub(crate) fn describe(rates: &[(FlowName, Rate)], status: &mut Description) {
    for (name, rate) in rates {
        let (node, direction) = (name.node.to_string(), direction_name(name.direction));
        let rows = status.flows.iter_mut();
        for row in rows.filter(|row| row.node == node && row.direction == direction) {
            row.allocation_bps = Some(rate.0.round());
        }
    }
}
