//! What overhearing shows of each next hop.

use meshpace_core::{Hearing, status::InterfaceStatus};

use super::Families;

impl Families {
    pub(super) fn add_successors(&mut self, status: &InterfaceStatus) {
        for successor in &status.successors {
            let labels = [
                ("interface", status.name.as_str()),
                ("successor", &successor.mac),
                ("node", &successor.node),
                ("direction", &successor.direction),
            ];
            let mut add = |name, help, value: Option<f64>| {
                if let Some(value) = value {
                    self.add(name, help, &labels, value);
                }
            };
            add(
                "successor_heard",
                "1 while the next hop is heard to forward the flow.",
                Some(f64::from(successor.hearing == Hearing::Forwarding)),
            );
            add(
                "successor_backlog_packets",
                "The flow's mean backlog at the next hop.",
                successor.backlog_packets,
            );
            add(
                "successor_sojourn_seconds",
                "A packet's mean time at the next hop.",
                successor.sojourn_ms.map(|ms| ms / 1e3),
            );
            add(
                "successor_match_ratio",
                "Share of the flow's packets that the next hop was heard to forward.",
                Some(successor.match_ratio),
            );
            add(
                "successor_window_slots",
                "EZ-flow's contention window.",
                successor.window,
            );
        }
    }
}
