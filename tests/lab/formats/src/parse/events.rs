//! Changes while running.

use super::mesh::{adjust, pair};
use super::problem::{Checked, Names, Problem, at_most, within};
use super::raw;
use crate::{Change, Event, Link, Scenario};

const MAX_EVENTS: usize = 10_000;

pub fn resolve(file: &raw::File, nodes: &Names, scenario: &Scenario) -> Checked<Vec<Event>> {
    at_most(&file.event, MAX_EVENTS, "events")?;
    let mut entries: Vec<_> = file.event.iter().collect();
    entries.sort_by(|a, b| {
        a.get_ref()
            .at_s
            .get_ref()
            .total_cmp(b.get_ref().at_s.get_ref())
    });
    let mut links: Vec<_> = scenario
        .links
        .iter()
        .map(|link| (link.clone(), true))
        .collect();
    let mut events = Vec::new();
    for entry in entries {
        let raw = entry.get_ref();
        let at_s = within(&raw.at_s, "at_s", 0.0..=f64::from(scenario.duration_s))?;
        let numbers = [
            &raw.mbps,
            &raw.snr_db,
            &raw.loss,
            &raw.reverse_mbps,
            &raw.reverse_snr_db,
            &raw.reverse_loss,
        ];
        let changes_link = raw.up.is_some() || numbers.iter().any(|number| number.is_some());
        let change = match (&raw.between, &raw.node, raw.daemon) {
            (Some(between), None, None) if changes_link => {
                link_change(raw, between, nodes, scenario, &mut links)?
            }
            (None, Some(name), Some(action)) if !changes_link => {
                let node = nodes.find(name)?;
                if scenario.nodes[node].meshpace.is_none() {
                    return Err(Problem::at(
                        name,
                        format!("{:?} runs no meshpace", name.get_ref()),
                    ));
                }
                Change::Daemon { node, action }
            }
            _ => {
                return Err(
                    Problem::at(entry, "an event changes one link or one daemon").hint(
                        "give `between` with mbps, snr_db, loss or up; or `node` with `daemon`",
                    ),
                );
            }
        };
        events.push(Event { at_s, change });
    }
    Ok(events)
}

/// `links` holds each link as the earlier events left it, and whether it is up.
fn link_change(
    raw: &raw::Event,
    between: &raw::NameList,
    nodes: &Names,
    scenario: &Scenario,
    links: &mut [(Link, bool)],
) -> Checked<Change> {
    let [a, b] = pair(between, nodes)?;
    let index = scenario.link_between(a, b).ok_or_else(|| {
        Problem::at(between, "these nodes have no link to change")
            .hint("list it under `link`; an event at 0 s with up = false starts it broken")
    })?;
    let keys = raw::Link {
        between: between.clone(),
        mbps: raw.mbps.clone(),
        snr_db: raw.snr_db.clone(),
        loss: raw.loss.clone(),
        reverse_mbps: raw.reverse_mbps.clone(),
        reverse_snr_db: raw.reverse_snr_db.clone(),
        reverse_loss: raw.reverse_loss.clone(),
    };
    let (link, up) = &mut links[index];
    adjust(link, usize::from(link.between[1] == a), &keys, scenario.phy)?;
    *up = raw.up.unwrap_or(*up);
    Ok(Change::Link {
        index,
        link: link.clone(),
        up: *up,
    })
}
