//! Runs each node's [`Software`], and sends its messages.

use super::kernel::{Kernel, Outgoing};
use super::network::Endpoints;
use super::{Node, Task, World};
use crate::driver::{self, DriverView};
use crate::packet::Body;
use crate::software::{Factory, Host, NextHop, Recipient, Route, Setup, Software};
use crate::{Error, UDP};
use meshpace_air::{Nanos, NodeId};
use meshpace_formats::{DaemonAction, Policy};
use std::net::{IpAddr, Ipv6Addr};

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// What fits one frame over IPv6. The simulator does not fragment: larger datagrams are lost.
const MAX_DATAGRAM: usize = 1452;

impl World<'_> {
    pub(super) fn install_software(&mut self, factory: Factory) -> Result<(), Error> {
        let Policy::Meshpace(policy) = self.spec.policy else {
            return Ok(());
        };
        for node in 0..self.scenario.radios() {
            let Some(config) = self.scenario.daemon_config(node) else {
                continue;
            };
            let driver = self.scenario.nodes[node].driver;
            let setup = Setup {
                policy,
                gateway: self.scenario.nodes[node].gateway,
                config,
                seed: self.rng.u64(..),
                addresses: self.nodes[node].addresses,
                routes: self.routing_table(node),
                default_route: self
                    .routes
                    .default_route(node)
                    .map(|via| self.next_hop(node, via)),
                neighbours: self.nodes[node]
                    .neighbours
                    .iter()
                    .map(|&peer| self.nodes[peer].addresses)
                    .collect(),
                running: self.scenario.daemon_runs_at_start(node),
                can_monitor: driver::has_monitor(driver),
            };
            let name = &self.scenario.nodes[node].name;
            let software = factory(&setup)
                .map_err(|why| Error::new(format!("meshpace on node {name:?}: {why}")))?;
            self.nodes[node].software_alarm.set(
                0,
                software.next_wake(),
                &mut self.agenda,
                Task::Wake(node),
            );
            self.nodes[node].driver = Some(DriverView::new(node, driver));
            self.set_monitor(node, software.monitors());
            self.software[node] = Some(software);
        }
        Ok(())
    }

    fn set_monitor(&mut self, node: NodeId, wanted: bool) {
        let is_open = wanted && driver::has_monitor(self.scenario.nodes[node].driver);
        self.nodes[node].monitor_is_open = is_open;
        self.air.set_monitor(self.now, node, is_open);
    }

    fn routing_table(&self, node: NodeId) -> Vec<Route> {
        let mut table = Vec::new();
        for (to, far) in self.nodes.iter().enumerate() {
            let Some(via) = self.routes.next_hop(node, to) else {
                continue;
            };
            let next_hop = self.next_hop(node, via);
            table.extend([false, true].map(|ipv6| Route {
                destination: far.addresses.ip(ipv6),
                next_hop,
            }));
        }
        table
    }

    fn next_hop(&self, node: NodeId, via: NodeId) -> NextHop {
        match self.line_to(node, via) {
            Some(_) => NextHop::Wire,
            None => NextHop::Radio(self.nodes[via].addresses),
        }
    }

    pub(super) fn on_software_alarm(&mut self, node: NodeId) {
        if self.nodes[node].software_alarm.rings(self.now) {
            self.call(node, |software, now, host| {
                if software.next_wake().is_some_and(|due| due <= now) {
                    software.wake(now, host);
                }
            });
        }
    }

    pub(super) fn signal(&mut self, node: NodeId, action: DaemonAction) {
        self.call(node, |software, now, host| {
            software.signal(now, action, host)
        });
    }

    pub(super) fn on_control(&mut self, node: NodeId, from: IpAddr, bytes: &[u8]) {
        self.call(node, |software, now, host| {
            software.datagram(now, from, bytes, host)
        });
    }

    fn call(&mut self, node: NodeId, action: impl FnOnce(&mut dyn Software, Nanos, &mut dyn Host)) {
        let Some(software) = self.software[node].as_deref_mut() else {
            return;
        };
        let mut kernel = Kernel {
            now: self.now,
            node,
            nodes: &self.nodes,
            air: &mut self.air,
            outbox: Vec::new(),
        };
        action(software, self.now, &mut kernel);
        let (outbox, monitors) = (kernel.outbox, software.monitors());
        // A moment later at the earliest, so that time moves on whatever the software asks for.
        let next_wake = software.next_wake().map(|due| due.max(self.now + 1));
        self.nodes[node].software_alarm.set(
            self.now,
            next_wake,
            &mut self.agenda,
            Task::Wake(node),
        );
        self.set_monitor(node, monitors);
        for datagram in outbox
            .into_iter()
            .filter(|datagram| datagram.bytes.len() <= MAX_DATAGRAM)
        {
            self.send_control(node, datagram);
        }
    }

    fn send_control(
        &mut self,
        node: NodeId,
        Outgoing {
            to,
            port,
            dscp,
            bytes,
        }: Outgoing,
    ) {
        let (destination, on_link) = match to {
            Recipient::Link => (ALL_NODES.into(), true),
            Recipient::Address(ip) => (
                ip,
                matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local()),
            ),
        };
        let address = |node: &Node| match on_link {
            true => node.addresses.link_local().into(),
            false => node.addresses.ip(destination.is_ipv6()),
        };
        let receiver = self
            .nodes
            .iter()
            .position(|node| address(node) == destination);
        if receiver.is_none() && to != Recipient::Link {
            return;
        }
        let mut ends = Endpoints {
            from: (node, address(&self.nodes[node]), port),
            to: (receiver, destination, port),
            protocol: UDP,
            dscp,
            hash: ((node as u32) << 16 | receiver.map_or(0xffff, |to| to as u32))
                .wrapping_mul(0x9e37_79b1),
            packets: self.rng.u16(..),
        };
        let packet = ends.packet(&mut self.rng, bytes.len() as u16, Body::Control(bytes));
        if receiver == Some(node) {
            self.arrive(node, packet);
        } else if on_link {
            self.egress(node, receiver, packet);
        } else {
            self.forward(node, packet);
        }
    }

    /// Notes each flow's limit where it enters the mesh and, at the end, each daemon's status.
    pub(super) fn sample_software(&mut self) {
        for (index, flow) in self.scenario.flows.iter().enumerate() {
            let Some(hop) = flow
                .path
                .windows(2)
                .find(|hop| self.line_to(hop[0], hop[1]).is_none())
            else {
                continue;
            };
            let Some(software) = &self.software[hop[0]] else {
                continue;
            };
            let [from, to] = [flow.source(), flow.destination()]
                .map(|end| self.nodes[end].addresses.ip(flow.ipv6));
            let limit = software.limit_mbps(self.now, from, to, self.mac(Some(hop[1])));
            self.flows[index].limit(self.now, limit);
        }
        if self.now / meshpace_air::SECOND + 1 == u64::from(self.scenario.duration_s) {
            for (node, software) in self.nodes.iter_mut().zip(&self.software) {
                node.record.status = software
                    .as_ref()
                    .and_then(|software| software.status(self.now));
            }
        }
    }
}
