//! `meshpace links` and `meshpace paths`.

use anyhow::{Error, Result};
use meshpace_core::{
    Rate, advice,
    status::{LinkSource, LinkStatus, Status},
};
use serde_json::json;

use super::output::{narrow_table, table};

pub fn links(status: &Status, as_json: bool) -> String {
    if as_json {
        let interfaces = status.interfaces.iter();
        let interfaces = interfaces.map(|each| json!({ "name": each.name, "links": each.links }));
        return format!(
            "{}\n",
            json!({ "interfaces": interfaces.collect::<Vec<_>>() })
        );
    }
    let heading = [
        "FROM", "TO", "PHY RATE", "SERVICE", "LOAD", "RETRIED", "LOST", "CAPACITY", "RESIDUAL",
        "SOURCE",
    ];
    let mut lines = Vec::new();
    for interface in &status.interfaces {
        lines.push(format!("{}:", interface.name));
        if interface.links.is_empty() {
            lines.push("  It has no radio peers.".into());
        } else {
            let rows = [heading.map(String::from)]
                .into_iter()
                .chain(interface.links.iter().map(row));
            lines.extend(table(&rows.collect::<Vec<_>>()));
        }
    }
    lines.join("\n") + "\n"
}

/// The columns that fit beside the flows in `top`.
pub fn brief(status: &Status) -> String {
    let links = status.interfaces.iter().flat_map(|each| &each.links);
    let rows = links
        .map(row)
        .map(|[from, to, phy, _, load, _, lost, capacity, ..]| {
            [from, to, phy, load, capacity, lost]
        });
    let heading = ["FROM", "TO", "PHY RATE", "LOAD", "CAPACITY", "LOST"].map(String::from);
    let rows: Vec<_> = [heading].into_iter().chain(rows).collect();
    if rows.len() == 1 {
        return "  There are no radio peers.".into();
    }
    narrow_table(&rows).join("\n")
}

fn row(link: &LinkStatus) -> [String; 10] {
    let measured = |text: String| {
        if link.source == LinkSource::PhyRate {
            "-".into()
        } else {
            text
        }
    };
    [
        link.from_address.as_ref().unwrap_or(&link.from).clone(),
        link.to_address.as_ref().unwrap_or(&link.to).clone(),
        Rate(link.phy_bps).to_string(),
        measured(format!("{:.2} ms", link.service_ms)),
        Rate(link.load_bps).to_string(),
        measured(format!("{:.0}%", 100.0 * link.attempt_loss)),
        measured(format!("{:.1}%", 100.0 * link.loss)),
        Rate(link.capacity_bps).to_string(),
        Rate(link.residual_bps).to_string(),
        link.source.name().into(),
    ]
}

/// Each candidate lists its nodes with commas.
pub fn paths(status: &Status, candidates: &[String], as_json: bool) -> Result<String> {
    let links = status.interfaces.iter().flat_map(|each| each.links.clone());
    let nodes = |path: &String| {
        let names = path.split([',', ' ']).filter(|name| !name.is_empty());
        names.map(String::from).collect()
    };
    let candidates: Vec<_> = candidates.iter().map(nodes).collect();
    let advice = advice::advise(&links.collect::<Vec<_>>(), &candidates).map_err(Error::msg)?;
    if as_json {
        return Ok(serde_json::to_string(&advice)? + "\n");
    }
    let heading = ["", "CAPACITY", "CARRIES", "TIGHTEST HOP", "PATH"].map(String::from);
    let rows = advice.paths.iter().enumerate().map(|(index, path)| {
        [
            if index == advice.best { "best" } else { "" }.into(),
            Rate(path.capacity_bps).to_string(),
            Rate(path.carried_bps).to_string(),
            path.bottleneck.join(" > "),
            path.nodes.join(","),
        ]
    });
    let mut lines: Vec<_> = table(&[heading].into_iter().chain(rows).collect::<Vec<_>>()).collect();
    lines.extend(advice.hint().map(String::from));
    Ok(lines.join("\n") + "\n")
}
