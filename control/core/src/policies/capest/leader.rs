//! Which of several gateways a node follows.
//!
//! One that holds the `coordinator` address comes first, and then the one with the lowest
//! link-layer address. A gateway that no longer answers gives way to any other.

use std::net::IpAddr;

use meshpace_common::{Nanos, SECOND};

use crate::{controller::Context, coordination::Discovery, units::Mac};

/// A gateway calls idle nodes more than twice as often.
const LIFETIME: Nanos = 60 * SECOND;
/// After so many alarms in a row without a poll, the gateway is dead or out of reach.
const MOST_UNANSWERED: u32 = 5;

#[derive(Default)]
pub(super) struct Leader {
    gateway: Discovery,
    /// It holds the `coordinator` address.
    is_appointed: bool,
}

/// On a gateway that has one, the `coordinator` address. It need not be the one that holds it.
pub(super) fn shared_address(context: &Context<'_>) -> Option<IpAddr> {
    let address = context.directory.own_address();
    address.filter(|_| context.settings.gateway && address == context.directory.uplink_address())
}

impl Leader {
    pub fn get(&self, now: Nanos) -> Option<Mac> {
        self.gateway.within(now, LIFETIME)
    }

    /// Whether a poll from this gateway would be followed.
    pub fn gives_way_to(&self, now: Nanos, gateway: Mac, is_appointed: bool) -> bool {
        let outranks = |leader| (!is_appointed, gateway) <= (!self.is_appointed, leader);
        self.gateway.unanswered >= MOST_UNANSWERED || self.get(now).is_none_or(outranks)
    }

    /// Takes a poll's sender, and says whether the poll is to be followed. `stands` is set on a
    /// gateway that could lead.
    pub fn on_poll(&mut self, now: Nanos, from: Mac, is_appointed: bool, stands: bool) -> bool {
        // A new holder of the address means that the last one has lost it.
        let follows = (is_appointed && !stands) || self.gives_way_to(now, from, is_appointed);
        if follows {
            self.gateway.follow(now, from);
            (self.gateway.unanswered, self.is_appointed) = (0, is_appointed);
        }
        follows
    }

    pub fn on_alarm_sent(&mut self) {
        self.gateway.unanswered += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOW: Mac = Mac([2, 0, 0, 0, 0, 1]);
    const HIGH: Mac = Mac([2, 0, 0, 0, 0, 2]);

    #[test]
    fn the_lowest_address_leads_until_it_stops_answering() {
        let mut leader = Leader::default();
        assert!(leader.on_poll(0, HIGH, false, false));
        assert!(leader.on_poll(0, LOW, false, false));
        for _ in 0..MOST_UNANSWERED {
            assert!(!leader.on_poll(0, HIGH, false, false));
            leader.on_alarm_sent();
        }
        assert!(leader.on_poll(0, HIGH, false, false));
    }

    #[test]
    fn the_coordinator_address_comes_first_and_is_followed_when_it_moves() {
        let mut leader = Leader::default();
        assert!(leader.on_poll(0, LOW, false, false));
        assert!(leader.on_poll(0, HIGH, true, false));
        assert!(!leader.on_poll(0, LOW, false, false));
        assert!(leader.on_poll(0, LOW, true, false));
        // Of two gateways that each hold such an address, only one steps back.
        assert!(!leader.on_poll(0, HIGH, true, true));
        assert!(leader.on_poll(0, HIGH, true, false));
    }
}
