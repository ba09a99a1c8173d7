//! The status as text for people.

use meshpace_core::{
    Rate,
    status::{FlowStatus, InterfaceStatus, Status},
};

use super::output::{counted, narrow_table, wrap};

pub fn render(status: &Status) -> String {
    format!("{}\n\n{}", verdict(status), interfaces(status))
}

/// Whether all is well.
pub fn verdict(status: &Status) -> String {
    let all = || status.interfaces.iter();
    let waiting = all().filter(|each| each.mode == "waiting").count();
    match all().map(|each| each.warnings.len()).sum() {
        _ if waiting > 0 => format!("Not running on {}.", counted(waiting, "interface")),
        0 => "All is well.".into(),
        count => format!("Running, with {}.", counted(count, "warning")),
    }
}

pub fn interfaces(status: &Status) -> String {
    let interfaces: Vec<_> = status.interfaces.iter().map(interface).collect();
    interfaces.join("\n")
}

fn interface(status: &InterfaceStatus) -> String {
    let role = if status.gateway { "gateway" } else { "member" };
    let peers = counted(status.peers.len(), "peer");
    let mut lines = vec![format!(
        "{}: {role}, policy {}, {}, {peers}",
        status.name, status.policy, status.mode
    )];
    lines.extend(status.activity.iter().flat_map(|text| wrap("  ", text)));
    if let Some(lanes) = status.lanes.as_ref().filter(|lanes| lanes.steering) {
        let counts = lanes
            .lanes
            .iter()
            .map(|lane| format!("{} as {}, ", lane.packets, lane.name));
        let text = format!(
            "packets: {}{} dropped as redundant",
            counts.collect::<String>(),
            lanes.thinned_acks
        );
        lines.extend(wrap("  ", &text));
    }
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
            .flat_map(|warning| wrap("  ", &format!("warning: {warning}"))),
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
        lines.extend(narrow_table(
            &[vec![heading], status.flows.iter().map(flow).collect()].concat(),
        ));
    }
    if !status.successors.is_empty() {
        let heading = ["NEXT HOP", "NODE", "WAY", "BACKLOG", "MATCHED", "WINDOW"].map(String::from);
        let rows = status.successors.iter().map(successor).collect();
        lines.push(String::new());
        lines.extend(narrow_table(&[vec![heading], rows].concat()));
    }
    lines.join("\n") + "\n"
}

fn flow(flow: &FlowStatus) -> [String; 7] {
    let reason = match (flow.limit_source, flow.allocation_bps) {
        (Some(source), _) => source.to_string(),
        (None, Some(_)) => "asked of the sender".into(),
        (None, None) if flow.unenforced_limit_bps.is_some() => "its sender must limit it".into(),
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

#[cfg(test)]
mod tests {
    use meshpace_core::status::{LimitSource, PeerStatus};

    use super::*;

    #[test]
    fn it_begins_with_a_verdict_fits_80_columns_and_loses_nothing() {
        let long = "fd00:1111:2222:3333:4444:5555:6666:7777";
        let flow = |node: &str| FlowStatus {
            node: node.into(),
            direction: "across".into(),
            rate_bps: 123e6,
            limit_bps: Some(456e6),
            limit_source: Some(LimitSource::Forecast),
            drops: u32::MAX.into(),
            ..FlowStatus::default()
        };
        let command = "`iw dev mesh0 set mesh_param mesh_fwding=0`";
        let mut status = Status::default();
        status.interfaces.push(InterfaceStatus {
            activity: vec!["light traffic goes first; ".repeat(9)],
            flows: vec![flow(long), flow("10.0.0.2")],
            peers: vec![PeerStatus::default()],
            ..InterfaceStatus::default()
        });
        assert!(render(&status).starts_with("All is well.\n"));
        let warning = format!("{} {} {command}", "/long".repeat(40), "word ".repeat(4));
        status.interfaces[0].warnings.push(warning);
        let text = render(&status);
        assert!(text.starts_with("Running, with 1 warning.\n"), "{text}");
        assert!(text.lines().all(|line| line.len() < 80), "{text}");
        for part in [
            long,
            command,
            "1 peer\n",
            "456.00 Mbit/s",
            "4294967295",
            "air, estimated",
        ] {
            assert!(text.contains(part), "{part} in {text}");
        }
    }
}
