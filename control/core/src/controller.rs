//! What a policy implements, and what it is given to work with.

mod limits;
mod needs;

use meshpace_common::{
    Nanos,
    maps::{FlowId, NodeId},
};

pub(crate) use self::limits::{LEASE, Limits, Rates};
pub use self::needs::{Monitor, Needs};
use crate::{
    description::Description,
    mesh::Directory,
    platform::Platform,
    protocol::{Destination, Section},
    sensing::{
        links::{Link, Links},
        meter::Reading,
    },
    settings::{Common, NodeRule},
    units::{Mac, Rate},
};

pub(crate) trait Controller {
    /// When [`Self::on_timer`] is next due.
    fn next_wake(&self) -> Nanos;
    fn on_timer(&mut self, context: &mut Context<'_>);
    /// Takes one section of an authentic, fresh message. Most kinds are not its own.
    fn on_section(&mut self, _context: &mut Context<'_>, _from: Mac, _section: &Section) {}
    /// Follows a rest in a trial, which has undone what it had set on the radio.
    fn on_resume(&mut self, _context: &mut Context<'_>) {}
    /// Whether it needs a monitor for now, though its policy's [`Needs`] name none.
    fn wants_radio_timed(&self) -> bool {
        false
    }
    /// Adds what it knows to the status.
    fn describe(&self, _now: Nanos, _status: &mut Description) {}
}

pub(crate) struct Context<'a> {
    pub now: Nanos,
    /// The address of this node's radio.
    pub mac: Mac,
    pub settings: &'a Common,
    pub directory: &'a Directory,
    pub platform: &'a mut dyn Platform,
    pub limits: &'a mut Limits,
    pub links: &'a mut Links,
    pub rng: &'a mut fastrand::Rng,
    /// Sections to send. Those for one destination share a message.
    pub outbox: &'a mut Vec<(Destination, Section)>,
}

impl Context<'_> {
    pub fn read(&self, flow: FlowId) -> Reading {
        let limit = self.limits.applied(flow).map(|applied| applied.rate);
        Reading::new(self.now, self.platform.flow_state(flow), limit)
    }

    /// The link that a flow's bulk really took, or else the one that the routes name.
    pub fn link_of(&self, flow: FlowId, reading: &Reading) -> Option<&Link> {
        let [_, _, seen @ ..] = reading.state.bulk_next_hop.to_be_bytes();
        let peers = &self.links.by_peer;
        peers
            .get(&self.directory.station(Mac(seen)))
            .or_else(|| peers.get(&self.directory.next_hop(flow)?))
    }

    pub fn send(&mut self, to: Destination, section: Section) {
        self.outbox.push((to, section));
    }

    /// A flow's share relative to others.
    pub fn weight(&self, node: NodeId) -> f64 {
        self.rule(node).and_then(|rule| rule.weight).unwrap_or(1.0)
    }

    /// The least that a flow is allocated, in bit/s.
    pub fn floor(&self, node: NodeId) -> f64 {
        let least = self.rule(node).and_then(|rule| rule.min_rate);
        least.unwrap_or(Rate::MIN).0
    }

    /// The operator's rule for a node.
    pub fn rule(&self, node: NodeId) -> Option<&NodeRule> {
        self.settings.nodes.get(self.directory.rule_of(node)?)
    }
}
