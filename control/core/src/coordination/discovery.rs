//! How a member and its gateway find each other.
//!
//! A member follows the gateway whose grants it hears. If it hears none it may report to its next
//! router, which either is the gateway or refers it there. The gateway calls whom that misses.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use meshpace_common::{
    Nanos,
    maps::{Direction, FlowId},
};

use crate::{
    controller::Context,
    protocol::{Destination, Kind, Reader, Section, Writer},
    sensing::meter::Reading,
    units::{Mac, Rate},
};

const REFERRAL: Kind = 20;
/// A node that sends this much and no report is told where the gateway is.
const WORTH_POLLING: Rate = Rate(32_000.0);

/// A handshake takes one, and one may be lost. A router without meshpace answers none.
const ASKS_OF_A_NEW_ROUTER: u32 = 3;

/// What a member knows of the gateway.
#[derive(Default)]
pub(crate) struct Discovery {
    /// The sender of the latest grant, and when that came.
    contact: Option<(Mac, Nanos)>,
    /// Where reports go.
    pub address: Option<IpAddr>,
    /// The next router has said that it is no gateway.
    pub referred: bool,
    /// Reports that asked for an answer and have had none.
    pub unanswered: u32,
    /// Neighbours that asked for the gateway before it was known.
    askers: BTreeSet<Mac>,
    /// The next router, as last seen.
    uplink: Option<IpAddr>,
    /// How many more reports go to it because it is new.
    asks_left: u32,
}

impl Discovery {
    /// Takes the sender of a grant for the gateway.
    pub fn follow(&mut self, now: Nanos, from: Mac) {
        self.contact = Some((from, now));
    }

    /// Another next router may lead to another gateway, while the old one still answers.
    pub fn follow_route(&mut self, uplink: Option<IpAddr>) {
        let has_moved = std::mem::replace(&mut self.uplink, uplink) != uplink;
        if has_moved && uplink.and(self.address).is_some() {
            (self.contact, self.asks_left) = (None, ASKS_OF_A_NEW_ROUTER);
        }
    }

    /// The gateway, if it was heard within `span`.
    pub fn within(&self, now: Nanos, span: Nanos) -> Option<Mac> {
        let (mac, at) = self.contact?;
        (now < at + span).then_some(mac)
    }

    /// Where the next report goes. Once grants have lapsed the gateway may have changed, so
    /// now and then that is the next router again.
    pub fn destination(&mut self, now: Nanos, lifetime: Nanos) -> Option<Destination> {
        let lapsed = self.within(now, lifetime).is_none();
        let asks = self.address.is_none() || (self.unanswered % 4 == 3 && lapsed);
        let uplink = self.uplink.filter(|_| asks || self.asks_left > 0);
        self.asks_left = self.asks_left.saturating_sub(1);
        uplink.or(self.address).map(Destination::Address)
    }

    /// Takes the gateway's address, and passes it to those who asked before it was known.
    pub fn learn(&mut self, context: &mut Context<'_>, gateway: IpAddr) {
        (self.address, self.unanswered) = (Some(gateway), 0);
        for asker in std::mem::take(&mut self.askers) {
            self.refer(context, asker);
        }
    }

    /// Answers a node that has sent its report to this one, which is no gateway.
    pub fn refer(&mut self, context: &mut Context<'_>, asker: Mac) {
        let mut writer = Writer::default();
        if let Some(gateway) = self.address {
            writer.address(gateway);
        } else {
            self.askers.insert(asker);
        }
        context.send(Destination::Peer(asker), writer.finish(REFERRAL));
    }

    /// Takes a referral. `None` for any other section, else whether it led to a new gateway.
    pub fn on_referral(
        &mut self,
        context: &mut Context<'_>,
        section: &Section,
        lifetime: Nanos,
    ) -> Option<bool> {
        let named = Reader::open(section, REFERRAL)?.address();
        (self.referred, self.asks_left) = (true, 0);
        let is_new = named != self.address && self.within(context.now, lifetime).is_none();
        let learnt = named.filter(|_| is_new).map(|new| self.learn(context, new));
        Some(learnt.is_some())
    }
}

/// On the gateway: members whose next router runs no meshpace, and so cannot refer them here.
/// Each has its latest reading and a count of the calls that were due.
#[derive(Default)]
pub(crate) struct SilentSenders(BTreeMap<FlowId, (Reading, u32)>);

impl SilentSenders {
    /// Those to call in this round, given the upstream flows of the nodes that report.
    pub fn due(&mut self, context: &Context<'_>, mut known: Vec<FlowId>) -> Vec<IpAddr> {
        known.sort_unstable();
        let directory = context.directory;
        let is_silent = |flow: &FlowId| known.binary_search(flow).is_err();
        self.0
            .retain(|flow, _| directory.node(flow.node()).is_some() && is_silent(flow));
        let flows = directory.flows(Direction::Up).filter(is_silent);
        let due = flows.filter_map(|flow| {
            let reading = context.read(flow);
            let (before, calls) = self.0.entry(flow).or_insert((reading, 0));
            let arrived = reading.since(&std::mem::replace(before, reading));
            *calls += (arrived.received() >= WORTH_POLLING).then_some(1)?;
            // Ever more seldom, as it may run no meshpace.
            (calls.is_power_of_two() || calls.is_multiple_of(64))
                .then_some(directory.name(flow)?.node)
        });
        due.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_next_router_is_asked_for_its_gateway_though_the_old_gateway_still_answers() {
        let [old, new, gateway] = [1, 2, 9].map(|host| IpAddr::from([10, 0, 0, host]));
        let mut member = Discovery::default();
        member.follow_route(Some(old));
        member.address = Some(gateway);
        let mut reports = |uplink| {
            member.follow_route(Some(uplink));
            [0; 4].map(|now| {
                member.follow(now, Mac::default());
                member.destination(now, 1).unwrap()
            })
        };
        assert_eq!(reports(old), [gateway; 4].map(Destination::Address));
        let asked = [new, new, new, gateway];
        assert_eq!(reports(new), asked.map(Destination::Address));
    }
}
