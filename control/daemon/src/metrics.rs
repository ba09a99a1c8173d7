//! Turns a status snapshot into Prometheus metrics.

mod families;
mod http;
mod links;
mod successors;
mod wgpd;

use meshpace_core::status::{FlowStatus, InterfaceStatus, Status};

use self::families::Families;
pub use self::http::{Endpoint, Server};

impl Families {
    fn add_interface(&mut self, status: &InterfaceStatus) {
        let interface = ("interface", status.name.as_str());
        let role = if status.gateway { "gateway" } else { "member" };
        let info = [
            interface,
            ("policy", status.policy.name()),
            ("mode", &status.mode),
            ("role", role),
        ];
        self.add("interface_info", "How the interface is run.", &info, 1.0);
        self.add(
            "warnings",
            "Warnings that `meshpace status` shows.",
            &[interface],
            status.warnings.len() as f64,
        );
        self.add(
            "peers",
            "Nodes that have proved that they hold the key.",
            &[interface],
            status.peers.len() as f64,
        );
        self.add(
            "overflow_prefixes",
            "Prefixes that share a flow because the node table is full.",
            &[interface],
            status.overflow_prefixes as f64,
        );
        for (fate, count) in &status.messages {
            self.add(
                "control_messages_total",
                "Control messages by fate.",
                &[interface, ("fate", fate)],
                *count as f64,
            );
        }
        for (kind, count) in &status.packets {
            self.add(
                "special_packets_total",
                "Control, unknown and truncated packets at egress.",
                &[interface, ("kind", kind)],
                *count as f64,
            );
        }
        if let Some(radio) = &status.radio {
            self.add(
                "radio_busy_ratio",
                "Share of time in which the radio held a frame.",
                &[interface],
                radio.busy,
            );
            self.add(
                "radio_queue_delay_seconds",
                "Mean wait in the radio's queue.",
                &[interface],
                radio.queue_delay_ms / 1e3,
            );
        }
        self.add_successors(status);
        self.add_wgpd(status);
        self.add_links(status);
        for flow in &status.flows {
            self.add_flow(
                &[
                    interface,
                    ("node", &flow.node),
                    ("direction", &flow.direction),
                ],
                flow,
            );
        }
    }

    fn add_flow(&mut self, labels: &[(&str, &str)], flow: &FlowStatus) {
        self.add(
            "flow_rate_bytes_per_second",
            "IP rate over the last second.",
            labels,
            flow.rate_bps / 8.0,
        );
        if let Some(limit) = flow.limit_bps {
            self.add(
                "flow_limit_bytes_per_second",
                "The limit that this node enforces.",
                labels,
                limit / 8.0,
            );
        }
        if let Some(allocation) = flow.allocation_bps {
            self.add(
                "flow_allocation_bytes_per_second",
                "The rate that this gateway allocated.",
                labels,
                allocation / 8.0,
            );
        }
        self.add(
            "flow_queue_delay_seconds",
            "Mean wait in the paced queue.",
            labels,
            flow.queue_delay_ms / 1e3,
        );
        self.add(
            "flow_dropped_packets_total",
            "Packets dropped at egress.",
            labels,
            flow.drops as f64,
        );
        self.add(
            "flow_marked_packets_total",
            "Packets marked with ECN.",
            labels,
            flow.marks as f64,
        );
        self.add(
            "flow_sent_bytes_total",
            "IP bytes sent.",
            labels,
            flow.sent_bytes as f64,
        );
        self.add(
            "flow_received_bytes_total",
            "IP bytes received.",
            labels,
            flow.received_bytes as f64,
        );
    }
}

fn render(status: &Status) -> anyhow::Result<String> {
    let mut families = Families::default();
    families.add(
        "build_info",
        "The daemon's version.",
        &[("version", &status.version)],
        1.0,
    );
    status
        .interfaces
        .iter()
        .for_each(|interface| families.add_interface(interface));
    families.encode()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flows_are_in_base_units_and_names_stay_text() {
        let flow = FlowStatus {
            node: "10.0.0.2".into(),
            direction: "up".into(),
            rate_bps: 8e6,
            queue_delay_ms: 15.0,
            drops: 3,
            ..FlowStatus::default()
        };
        let interface = InterfaceStatus {
            name: "me\"sh".into(),
            flows: vec![flow],
            ..InterfaceStatus::default()
        };
        let text = render(&Status {
            version: "1".into(),
            interfaces: vec![interface],
        })
        .unwrap();
        let labels = r#"{interface="me\"sh",node="10.0.0.2",direction="up"}"#;
        assert!(
            text.contains(&format!(
                "meshpace_flow_rate_bytes_per_second{labels} 1000000\n"
            )),
            "{text}"
        );
        assert!(text.contains(&format!(
            "meshpace_flow_queue_delay_seconds{labels} 0.015\n"
        )));
        assert!(text.contains(&format!(
            "counter\nmeshpace_flow_dropped_packets_total{labels} 3\n"
        )));
        assert!(
            !text.contains("flow_limit"),
            "a flow with no limit has no such series"
        );
    }
}
