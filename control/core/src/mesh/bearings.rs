//! What one radio's agent tells the daemon, which also serves the node's other radios.

use std::net::IpAddr;

use meshpace_common::{
    maps::{Direction, FlowId, NodeId},
    packet::Address,
};

use super::membership::Membership;
use crate::{protocol::Envelope, units::Mac};

/// What an agent has learned from the other nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bearings {
    /// The batman-adv originators that have announced themselves.
    pub originators: Vec<Mac>,
    /// On a gateway, the addresses of the other gateways.
    pub other_gateways: Vec<IpAddr>,
    /// The next node on the way out, if this radio leads there.
    pub router: Option<IpAddr>,
}

/// How surely a message is for one radio of a node. The greatest claim wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Claim {
    is_recipient: bool,
    /// Radio links on this channel lead to the sender.
    shares_air: bool,
    is_peer: bool,
    /// The way to the sender's node starts on this radio.
    leads_there: bool,
}

impl Membership {
    pub fn bearings(&self) -> Bearings {
        let directory = &self.directory;
        let originator = |name: &IpAddr| Address::from(*name).mac().map(Mac);
        let gateways = directory.gateways().filter(|_| self.gateway);
        let next_hop = directory.next_hop(FlowId::new(NodeId::LOCAL, Direction::Up));
        Bearings {
            originators: self.routable.keys().filter_map(originator).collect(),
            other_gateways: gateways
                .filter_map(|(_, name)| self.routable(name))
                .collect(),
            router: next_hop.and_then(|_| self.routable(directory.uplink_address()?)),
        }
    }

    /// The claim of the radio `own`. `None` if the message names another.
    pub fn claim(&self, own: Mac, bytes: &[u8], is_station: &dyn Fn(Mac) -> bool) -> Option<Claim> {
        let (Some(envelope), Some(channel)) = (Envelope::read(bytes), &self.channel) else {
            return Some(Claim::default());
        };
        let (sender, recipient) = (envelope.sender, envelope.recipient);
        let next_hop = || {
            let name = envelope.announcement.as_ref()?.prefixes.first()?.addr();
            self.directory.node(self.directory.owner(name))?.next_hop
        };
        recipient.is_none_or(|radio| radio == own).then(|| Claim {
            is_recipient: recipient.is_some(),
            shares_air: is_station(sender) || self.census.as_ref().is_some_and(|c| c.knows(sender)),
            is_peer: channel.has_peer(sender),
            leads_there: next_hop().is_some(),
        })
    }
}
