//! Turns a status snapshot into Prometheus metrics.

use meshpace_core::{
    Hearing, SuccessorStatus,
    status::{FlowStatus, InterfaceStatus, LinkStatus, Metric, Metrics, Status},
};

use super::families::Families;

/// Labels each metric with an interface's name.
struct OfInterface<'a>(&'a mut Families, &'a str);

impl Metrics for OfInterface<'_> {
    fn add(&mut self, labels: &[(&str, &str)], metrics: &[Metric]) {
        let labels = [&[("interface", self.1)], labels].concat();
        for (name, help, value) in metrics {
            self.0.add(name, help, &labels, *value);
        }
    }
}

/// The page that `/metrics` serves for this status.
pub fn render(status: &Status) -> anyhow::Result<String> {
    let mut families = Families::default();
    let version = [("version", status.version.as_str())];
    families.add("build_info", "The daemon's version.", &version, 1.0);
    for status in &status.interfaces {
        let out = &mut OfInterface(&mut families, &status.name);
        interface(status, out);
        status.flows.iter().for_each(|each| flow(each, out));
        status.links.iter().for_each(|each| link(each, out));
        for each in &status.successors {
            successor(each, out);
        }
        status.policy_metrics(out);
    }
    families.encode()
}

#[rustfmt::skip]
fn interface(status: &InterfaceStatus, out: &mut dyn Metrics) {
    let role = if status.gateway { "gateway" } else { "member" };
    let info = [("policy", status.policy.name()), ("mode", &status.mode), ("role", role)];
    out.add(&info, &[("interface_info", "How the interface is run.", 1.0)]);
    out.add(&[], &[
        ("warnings", "Warnings that `meshpace status` shows.", status.warnings.len() as f64),
        ("peers", "Nodes that have proved that they hold the key.", status.peers.len() as f64),
        ("overflow_prefixes", "Prefixes that share a flow because the node table is full.", status.overflow_prefixes as f64),
    ]);
    for (check, passes) in &status.checks {
        out.add(&[("check", check)], &[("check_failed", "1 while a check of the system fails.", f64::from(!passes))]);
    }
    for (fate, count) in &status.messages {
        out.add(&[("fate", fate)], &[("control_messages_total", "Control messages by fate.", *count as f64)]);
    }
    for (kind, count) in &status.packets {
        let help = "Control, unknown and truncated packets at egress.";
        out.add(&[("kind", kind)], &[("special_packets_total", help, *count as f64)]);
    }
    if let Some(radio) = &status.radio {
        out.add(&[], &[
            ("radio_busy_ratio", "Share of time in which the radio held a frame.", radio.busy),
            ("radio_queue_delay_seconds", "Mean wait in the radio's queue.", radio.queue_delay_ms / 1e3),
        ]);
    }
}

#[rustfmt::skip]
fn flow(flow: &FlowStatus, out: &mut dyn Metrics) {
    let labels = [("node", flow.node.as_str()), ("direction", &flow.direction)];
    out.add(&labels, &[
        ("flow_rate_bytes_per_second", "IP rate over the last second.", flow.rate_bps / 8.0),
        ("flow_queue_delay_seconds", "Mean wait in the paced queue.", flow.queue_delay_ms / 1e3),
        ("flow_dropped_packets_total", "Packets dropped at egress.", flow.drops as f64),
        ("flow_marked_packets_total", "Packets marked with ECN.", flow.marks as f64),
        ("flow_sent_bytes_total", "IP bytes sent.", flow.sent_bytes as f64),
        ("flow_received_bytes_total", "IP bytes received.", flow.received_bytes as f64),
    ]);
    out.add(&labels, &known(&[
        ("flow_limit_bytes_per_second", "The limit that this node enforces.", flow.limit_bps.map(|bits| bits / 8.0)),
        ("flow_allocation_bytes_per_second", "The rate that this gateway allocated.", flow.allocation_bps.map(|bits| bits / 8.0)),
    ]));
}

#[rustfmt::skip]
fn link(link: &LinkStatus, out: &mut dyn Metrics) {
    let labels = [("from", link.from.as_str()), ("to", &link.to), ("source", link.source.name())];
    out.add(&labels, &[("link_info", "Where a link's figures come from.", 1.0)]);
    out.add(&labels[..2], &[
        ("link_phy_bytes_per_second", "The PHY rate that the driver reports.", link.phy_bps / 8.0),
        ("link_service_seconds", "A frame's mean service time.", link.service_ms / 1e3),
        ("link_load_bytes_per_second", "IP rate sent over the link.", link.load_bps / 8.0),
        ("link_attempt_loss_ratio", "Share of attempts that fail.", link.attempt_loss),
        ("link_loss_ratio", "Share of frames given up.", link.loss),
        ("link_capacity_bytes_per_second", "IP rate with the radio to itself.", link.capacity_bps / 8.0),
        ("link_residual_bytes_per_second", "IP rate that it could add.", link.residual_bps / 8.0),
    ]);
}

#[rustfmt::skip]
fn successor(next: &SuccessorStatus, out: &mut dyn Metrics) {
    let labels = [("successor", next.mac.as_str()), ("node", &next.node), ("direction", &next.direction)];
    let heard = f64::from(next.hearing == Hearing::Forwarding);
    out.add(&labels, &known(&[
        ("successor_heard", "1 while the next hop is heard to forward the flow.", Some(heard)),
        ("successor_backlog_packets", "The flow's mean backlog at the next hop.", next.backlog_packets),
        ("successor_sojourn_seconds", "A packet's mean time at the next hop.", next.sojourn_ms.map(|ms| ms / 1e3)),
        ("successor_match_ratio", "Share of the flow's packets that the next hop was heard to forward.", Some(next.match_ratio)),
        ("successor_window_slots", "The contention window kept for the next hop.", next.window),
    ]));
}

/// A figure that is not known has no series.
fn known(metrics: &[(&'static str, &'static str, Option<f64>)]) -> Vec<Metric> {
    let known = |&(name, help, value): &(_, _, Option<f64>)| Some((name, help, value?));
    metrics.iter().filter_map(known).collect()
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
