//! Freifunk's `meshviewer.json`.

use super::fields::{flag, quality, word};
use super::{Edge, Medium, Node};
use crate::notes::Notes;
use serde_json::Value;

pub fn read(nodes: &[Value], links: &[Value], notes: &mut Notes) -> (Vec<Node>, Vec<Edge>) {
    let nodes = nodes.iter().filter_map(|entry| node(entry, notes));
    let nodes = nodes.collect();
    (
        nodes,
        links.iter().map(|entry| edge(entry, notes)).collect(),
    )
}

fn node(entry: &Value, notes: &mut Notes) -> Option<Node> {
    let node = Node::new(&entry["node_id"], &[&entry["hostname"]], notes)?;
    let online = flag(&entry["is_online"]).unwrap_or_else(|| {
        notes.assume("nodes without `is_online` are online", &node.name);
        true
    });
    Some(Node {
        online,
        has_uplink: flag(&entry["is_gateway"]) == Some(true),
        next_hop: word(&entry["gateway_nexthop"]),
        aliases: word(&entry["mac"]).into_iter().collect(),
        ..node
    })
}

fn edge(entry: &Value, notes: &mut Notes) -> Edge {
    let kind = word(&entry["type"]);
    Edge {
        ends: [word(&entry["source"]), word(&entry["target"])],
        medium: match kind.as_deref() {
            Some("wifi") => {
                Medium::Wifi(quality([&entry["source_tq"], &entry["target_tq"]], notes))
            }
            Some("vpn") => Medium::Tunnel,
            _ => Medium::Cable,
        },
        kind,
    }
}
