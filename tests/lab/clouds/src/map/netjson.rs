//! NetJSON's `NetworkGraph`. It has no standard for media, exits or qualities, only habits.

use super::fields::{flag, number, quality, word};
use super::{Edge, Medium, Node};
use crate::cloud::USUAL_QUALITY;
use crate::notes::Notes;
use serde_json::Value;

const WIFI_WORDS: [&str; 6] = ["wifi", "wi-fi", "wireless", "wlan", "802.11", "radio"];
const TUNNEL_WORDS: [&str; 3] = ["vpn", "tun", "wireguard"];
const UPLINK_KEYS: [&str; 3] = ["gateway", "is_gateway", "uplink"];
const QUALITY_KEYS: [[&str; 2]; 3] = [
    ["link_quality", "neighbor_link_quality"],
    ["lq", "nlq"],
    ["source_tq", "target_tq"],
];

pub fn read(
    nodes: &[Value],
    links: &[Value],
    metric: Option<String>,
    notes: &mut Notes,
) -> (Vec<Node>, Vec<Edge>) {
    let costs = links.iter().filter_map(|link| number(&link["cost"]));
    let scale = Scale::of(&metric.unwrap_or_default(), costs.collect());
    let nodes = nodes.iter().filter_map(|entry| node(entry, notes));
    let nodes = nodes.collect();
    let edges = links.iter().map(|entry| Edge {
        ends: [word(&entry["source"]), word(&entry["target"])],
        medium: medium(entry, scale, notes),
        kind: kind(entry),
    });
    (nodes, edges.collect())
}

fn node(entry: &Value, notes: &mut Notes) -> Option<Node> {
    let properties = &entry["properties"];
    let names = [&entry["label"], &properties["hostname"]];
    let aliases = entry["local_addresses"].as_array().into_iter().flatten();
    let says = |key: &str| flag(&properties[key]);
    Some(Node {
        online: !is_down(properties) && says("is_online").or(says("online")) != Some(false),
        has_uplink: UPLINK_KEYS.iter().any(|key| says(key) == Some(true)),
        aliases: aliases.filter_map(word).collect(),
        ..Node::new(&entry["id"], &names, notes)?
    })
}

fn kind(link: &Value) -> Option<String> {
    let properties = &link["properties"];
    let places = [&properties["type"], &properties["link_type"], &link["type"]];
    places.into_iter().find_map(word)
}

fn medium(entry: &Value, scale: Option<Scale>, notes: &mut Notes) -> Medium {
    let properties = &entry["properties"];
    let has = |kind: &str, words: &[&str]| words.iter().any(|word| kind.contains(word));
    match kind(entry) {
        None => notes.assume("links without a `type` are Wi-Fi", ""),
        Some(kind) if kind == "rf" || has(&kind, &WIFI_WORDS) => {}
        Some(kind) if has(&kind, &TUNNEL_WORDS) && !is_down(properties) => return Medium::Tunnel,
        Some(_) => return Medium::Cable,
    }
    let is_endless = word(&entry["cost"]).is_some_and(|cost| cost.starts_with("inf"));
    if is_down(properties) || is_endless {
        return Medium::Wifi(Some(0.0));
    }
    let stated = |keys: &[&str; 2]| quality(keys.map(|key| &properties[key]), notes);
    let stated = QUALITY_KEYS.iter().find_map(stated);
    Medium::Wifi(stated.or_else(|| match scale.zip(number(&entry["cost"])) {
        Some((scale, cost)) => {
            notes.assume(&format!("links whose quality is {}", scale.formula()), "");
            scale.quality(cost)
        }
        None => {
            let what = "links without a cost in ETX, TQ or Babel's metric have a quality of";
            notes.assume(&format!("{what} {USUAL_QUALITY}"), "");
            Some(USUAL_QUALITY)
        }
    }))
}

fn is_down(properties: &Value) -> bool {
    word(&properties["status"]).is_some_and(|status| status == "down" || status == "offline")
}

/// How a cost follows from a link's quality. Each holds the cost of a perfect link.
#[derive(Clone, Copy)]
enum Scale {
    /// Expected transmissions, which count the losses of both directions.
    Etx(f64),
    Quality(f64),
    InverseQuality(f64),
}

impl Scale {
    /// Programs write one metric on several scales, so the median cost decides between those.
    fn of(metric: &str, mut costs: Vec<f64>) -> Option<Self> {
        costs.retain(|&cost| cost > 0.0);
        costs.sort_by(f64::total_cmp);
        let (median, highest) = (*costs.get(costs.len() / 2)?, *costs.last()?);
        Some(match metric {
            "tq" if highest <= 1.0 => Self::Quality(1.0),
            "tq" if median >= 20.0 => Self::Quality(255.0),
            "tq" => Self::InverseQuality(1.0),
            "babel" | "rxcost" => Self::InverseQuality(256.0),
            _ if metric.starts_with("etx") && costs[0] >= 1024.0 => Self::Etx(1024.0),
            _ if metric.starts_with("etx") => Self::Etx(1.0),
            _ => return None,
        })
    }

    fn quality(self, cost: f64) -> Option<f64> {
        let quality = match self {
            Self::Etx(best) => (best / cost).sqrt(),
            Self::Quality(best) => cost / best,
            Self::InverseQuality(best) => best / cost,
        };
        (quality.is_finite() && cost >= 0.0).then(|| quality.min(1.0))
    }

    fn formula(self) -> String {
        match self {
            Self::Etx(best) => format!("the square root of {best} / cost"),
            Self::Quality(best) => format!("cost / {best}"),
            Self::InverseQuality(best) => format!("{best} / cost"),
        }
    }
}
