//! What a daemon can ask of its node's kernel.

use super::Node;
use super::radio::Payload;
use crate::software::{Host, Recipient, Station, Survey};
use meshpace_air::{Air, Nanos, NodeId};
use std::rc::Rc;

pub struct Outgoing {
    pub to: Recipient,
    pub port: u16,
    pub dscp: u8,
    pub bytes: Rc<[u8]>,
}

pub struct Kernel<'a> {
    pub now: Nanos,
    pub node: NodeId,
    pub nodes: &'a [Node],
    pub air: &'a mut Air<Payload>,
    pub outbox: Vec<Outgoing>,
}

impl Host for Kernel<'_> {
    fn send(&mut self, to: Recipient, port: u16, dscp: u8, bytes: &[u8]) {
        self.outbox.push(Outgoing {
            to,
            port,
            dscp,
            bytes: bytes.into(),
        });
    }

    fn stations(&self) -> Vec<Station> {
        let node = &self.nodes[self.node];
        let station = |&peer: &NodeId| {
            let mac = self.nodes[peer].addresses.mac;
            node.driver.as_ref()?.station(self.air, peer, mac)
        };
        node.neighbours.iter().filter_map(station).collect()
    }

    fn survey(&self) -> Option<Survey> {
        let driver = self.nodes[self.node].driver.as_ref()?;
        driver.survey(self.air, self.now)
    }

    fn rts_threshold(&self) -> Option<u32> {
        self.air.rts_threshold(self.node)
    }

    fn set_rts_threshold(&mut self, bytes: Option<u32>) {
        self.air.set_rts_threshold(self.now, self.node, bytes);
    }
}
