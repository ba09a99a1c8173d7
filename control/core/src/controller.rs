//! What a policy implements, and what it is given to work with.

use meshpace_common::{
    Nanos,
    maps::{FlowId, NodeId},
};

use crate::{
    Destination, Mac, NodeRule, Platform, Policy, Settings, directory::Directory, ee,
    limits::Limits, links::Links, meter::Reading, mred::Mred, protocol::Section,
    status::InterfaceStatus,
};

pub(crate) trait Controller {
    /// When [`Self::on_timer`] is next due.
    fn next_wake(&self) -> Nanos;
    fn on_timer(&mut self, context: &mut Context<'_>);
    /// Takes one section of an authentic, fresh message. Most kinds are not its own.
    fn on_section(&mut self, _context: &mut Context<'_>, _from: Mac, _section: &Section) {}
    /// Adds what it knows to the status.
    fn describe(&self, _now: Nanos, _status: &mut InterfaceStatus) {}
}

/// The controllers that make up a policy.
pub(crate) fn for_policy(settings: &Settings) -> Vec<Box<dyn Controller>> {
    match settings.policy {
        Policy::Auto => vec![crate::auto::controller(settings)],
        Policy::Ee => vec![
            ee::controller(settings),
            Box::<crate::hop::HopByHop>::default(),
        ],
        Policy::Wgpd => vec![Box::<crate::wgpd::Wgpd>::default()],
        Policy::EzFlow => vec![Box::<crate::hop::EzFlow>::default()],
        Policy::Capest => vec![Box::new(crate::capest::Capest::new(settings))],
        Policy::Mred => vec![Box::new(Mred::new(settings))],
    }
}

pub(crate) struct Context<'a> {
    pub now: Nanos,
    /// The address of this node's radio.
    pub mac: Mac,
    pub settings: &'a Settings,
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

    /// The operator's rule for a node.
    pub fn rule(&self, node: NodeId) -> Option<&NodeRule> {
        self.settings
            .nodes
            .iter()
            .find(|rule| self.directory.owner(rule.address) == node)
    }
}
