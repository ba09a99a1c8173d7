//! Figures about what happens to packets after their first hop.

use super::{View, ratio};
use meshpace_formats::{Flow, NodeId};
use std::collections::BTreeSet;

impl View<'_> {
    /// The nodes that pass packets on by radio, and are where no flow enters the air.
    fn relays(&self) -> BTreeSet<NodeId> {
        let scenario = self.scenario;
        let senders = |flow: &Flow| -> Vec<NodeId> {
            let hops = flow.path.windows(2);
            hops.filter(|hop| scenario.wire_between(hop[0], hop[1]).is_none())
                .map(|hop| hop[0])
                .collect()
        };
        let paths: Vec<_> = scenario.flows.iter().map(senders).collect();
        let later = paths.iter().flat_map(|path| path.iter().skip(1)).copied();
        later
            .filter(|node| paths.iter().all(|path| path.first() != Some(node)))
            .collect()
    }

    fn delivered_packets_per_s(&self) -> f64 {
        let flows = self.scenario.flows.iter().zip(&self.result.flows);
        flows
            .map(|(flow, result)| {
                self.window.mean(&result.series_mbps) * 1e6 / f64::from(8 * flow.payload)
            })
            .sum()
    }

    /// By Little's law.
    pub(super) fn relay_delay_ms(&self) -> Option<f64> {
        let queue = |node: NodeId| self.window.mean(&self.result.nodes[node].queue_series);
        let queued: f64 = self.relays().into_iter().map(queue).sum();
        ratio(Some(1e3 * queued), Some(self.delivered_packets_per_s()))
    }

    pub(super) fn relay_loss(&self) -> Option<f64> {
        let losses = |node: NodeId| self.window.mean(&self.result.nodes[node].loss_series);
        let lost: f64 = self.relays().into_iter().map(losses).sum();
        ratio(Some(lost), Some(lost + self.delivered_packets_per_s()))
    }

    /// The worst relay's error, where 1 is the larger of 2 packets and 10% of its queue.
    /// It covers the whole run, as the daemons' sums do.
    pub(super) fn backlog_error(&self, node: Option<NodeId>) -> Option<f64> {
        let error = |node: NodeId| {
            let mac = self.scenario.addresses(node).mac;
            let mac = mac.map(|byte| format!("{byte:02x}")).join(":");
            let statuses = self.result.nodes.iter().filter_map(|n| n.status.as_ref());
            let estimated = statuses
                .filter_map(|status| status["interfaces"][0]["successors"].as_array())
                .flatten()
                .filter(|successor| successor["mac"] == mac)
                .filter_map(|successor| successor["backlog_packet_seconds"].as_f64())
                .reduce(|a, b| a + b)?;
            let series = &self.result.nodes[node].queue_series;
            let actual: f64 = series.iter().sum();
            Some((estimated - actual).abs() / (0.1 * actual).max(2.0 * series.len() as f64))
        };
        let nodes = node.map_or_else(|| Vec::from_iter(self.relays()), |node| vec![node]);
        super::extreme(&nodes, f64::max, error)
    }
}
