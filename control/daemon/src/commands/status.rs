//! The status as text for people.

use meshpace_core::{
    Rate,
    status::{FlowStatus, InterfaceStatus, Status},
};

use super::output::table;

pub fn render(status: &Status) -> String {
    status
        .interfaces
        .iter()
        .map(interface)
        .collect::<Vec<_>>()
        .join("\n")
}

fn interface(status: &InterfaceStatus) -> String {
    let role = if status.gateway { "gateway" } else { "member" };
    let mut lines = vec![format!(
        "{}: {role}, policy {}, {}, {} peers",
        status.name,
        status.policy,
        status.mode,
        status.peers.len()
    )];
    lines.extend(
        status
            .activity
            .iter()
            .map(|activity| format!("  {activity}")),
    );
    if let Some(radio) = &status.radio {
        lines.push(format!(
            "  radio: {:.0}% busy, {:.1} ms of queue",
            100.0 * radio.busy,
            radio.queue_delay_ms
        ));
    }
    lines.extend(
        status
            .warnings
            .iter()
            .map(|warning| format!("  warning: {warning}")),
    );
    lines.push(String::new());
    if status.flows.is_empty() {
        lines.push("  No flow has had traffic in the last 30 s.".into());
    } else {
        let heading = [
            "NODE",
            "WAY",
            "RATE",
            if status.mode == "observing" {
                "WOULD LIMIT"
            } else {
                "LIMIT"
            },
            "QUEUE",
            "DROPS",
            "LIMITED BY",
        ]
        .map(String::from);
        lines.extend(table(
            &[vec![heading], status.flows.iter().map(flow).collect()].concat(),
        ));
    }
    if !status.successors.is_empty() {
        let heading = ["NEXT HOP", "NODE", "WAY", "BACKLOG", "MATCHED", "WINDOW"].map(String::from);
        let rows = status.successors.iter().map(successor).collect();
        lines.push(String::new());
        lines.extend(table(&[vec![heading], rows].concat()));
    }
    lines.join("\n") + "\n"
}

fn flow(flow: &FlowStatus) -> [String; 7] {
    let reason = match (flow.limit_source, flow.allocation_bps) {
        (Some(source), _) => source.to_string(),
        (None, Some(_)) => "this gateway's allocation, at the sender".into(),
        (None, None) => String::new(),
    };
    [
        flow.node.clone(),
        flow.direction.clone(),
        Rate(flow.rate_bps).to_string(),
        flow.limit_bps
            .or(flow.allocation_bps)
            .map_or_else(|| "none".into(), |limit| Rate(limit).to_string()),
        format!("{:.1} ms", flow.queue_delay_ms),
        flow.drops.to_string(),
        reason,
    ]
}

fn successor(successor: &meshpace_core::SuccessorStatus) -> [String; 6] {
    let estimate = successor.backlog_packets.zip(successor.sojourn_ms);
    [
        successor.mac.clone(),
        successor.node.clone(),
        successor.direction.clone(),
        estimate.map_or_else(
            || successor.hearing.to_string(),
            |(packets, ms)| format!("{packets:.1} packets, {ms:.0} ms"),
        ),
        format!("{:.0}%", 100.0 * successor.match_ratio),
        successor
            .window
            .map_or_else(String::new, |slots| format!("{slots:.0}")),
    ]
}
