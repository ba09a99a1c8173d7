//! meshpace on one end of a wire.

use super::World;
use crate::software::{Factory, Host, Recipient, Setup, Software, Station, Survey, Verdict};
use crate::{Error, Packet};
use meshpace_air::NodeId;

/// A wire has no stations, and what runs on it sends no messages.
struct NoRadio;

impl Host for NoRadio {
    fn send(&mut self, _to: Recipient, _port: u16, _dscp: u8, _bytes: &[u8]) {}

    fn stations(&self) -> Vec<Station> {
        Vec::new()
    }

    fn survey(&self) -> Option<Survey> {
        None
    }

    fn rts_threshold(&self) -> Option<u32> {
        None
    }

    fn set_rts_threshold(&mut self, _bytes: Option<u32>) {}
}

impl World<'_> {
    /// One entry for each line, in the order in which they were laid.
    pub(super) fn wire_software(
        &mut self,
        factory: Factory,
    ) -> Result<Vec<Option<Box<dyn Software>>>, Error> {
        let (scenario, policy) = (self.scenario, self.spec.policy);
        let ends = scenario
            .wires
            .iter()
            .flat_map(|wire| wire.between.map(|node| (wire, node)));
        ends.map(|(wire, node)| {
            let Some(config) = scenario.wire_daemon_config(wire, policy) else {
                return Ok(None);
            };
            let setup = Setup {
                policy: policy.name(),
                gateway: false,
                config,
                seed: self.rng.u64(..),
                addresses: self.nodes[node].addresses,
                routes: Vec::new(),
                default_route: None,
                neighbours: Vec::new(),
                running: true,
                can_monitor: false,
            };
            let name = &scenario.nodes[node].name;
            let refuse = |why| Error::new(format!("meshpace on a wire of {name:?}: {why}"));
            factory(&setup).map(Some).map_err(refuse)
        })
        .collect()
    }

    /// False if the packet is dropped. As in the `vm` engine, the line does the waiting.
    pub(super) fn admit_to_line(
        &mut self,
        line: usize,
        next_hop: NodeId,
        packet: &mut Packet,
    ) -> bool {
        let mac = self.mac(Some(next_hop));
        let Some(software) = &mut self.line_software[line] else {
            return true;
        };
        // Only packets see what the daemon did, so it can catch up just before each.
        while let Some(due) = software.next_wake().filter(|&due| due <= self.now) {
            software.wake(due, &mut NoRadio);
        }
        match software.egress(self.now, packet, mac) {
            Verdict::Send(departure) if departure.mark_ce => packet.mark_congested(),
            verdict => verdict != Verdict::Drop,
        }
    }
}
