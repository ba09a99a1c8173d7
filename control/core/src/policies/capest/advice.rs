//! Path advice (§6.2): what each of several paths would carry, from the measured links.

use std::{collections::BTreeSet, net::IpAddr};

use serde::Serialize;

use crate::description::{LinkSource, LinkStatus};

/// No more candidates are compared, and none has more nodes.
pub const MOST: usize = 64;

/// The candidates, in the order given.
#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    /// The index of the one that carries most.
    pub best: usize,
    /// What each would carry.
    pub paths: Vec<PathAdvice>,
}

impl Advice {
    /// How to get better advice, where some of this rests on guesses.
    pub fn hint(&self) -> Option<&'static str> {
        let guessed = self.paths.iter().any(|path| path.unmeasured_hops > 0);
        guessed.then_some("Some hops are idle and were judged by their PHY rate: set probe_ms under [capest] on their senders.")
    }
}

/// One candidate.
#[derive(Clone, Debug, Serialize)]
pub struct PathAdvice {
    /// Its nodes, as given.
    pub nodes: Vec<String>,
    /// The IP rate that traffic between its ends would get if all of it took this path.
    pub capacity_bps: f64,
    /// What it carries of that traffic now.
    pub carried_bps: f64,
    /// The sender and receiver of its tightest hop.
    pub bottleneck: [String; 2],
    /// Hops that were judged by their PHY rate alone.
    pub unmeasured_hops: usize,
}

/// Compares paths, each a list of nodes named by IP or link-layer address.
pub fn advise(links: &[LinkStatus], candidates: &[Vec<String>]) -> Result<Advice, String> {
    if candidates.len() > MOST {
        return Err(format!(
            "there are over {MOST} paths: compare fewer at a time"
        ));
    }
    let paths = candidates.iter().map(|nodes| judge(links, nodes));
    let paths = paths.collect::<Result<Vec<_>, _>>()?;
    let by_capacity =
        |a: &usize, b: &usize| paths[*a].capacity_bps.total_cmp(&paths[*b].capacity_bps);
    let best = (0..paths.len()).rev().max_by(by_capacity);
    let best = best.ok_or("there is no path to judge: name at least one")?;
    Ok(Advice { best, paths })
}

fn judge(links: &[LinkStatus], nodes: &[String]) -> Result<PathAdvice, String> {
    let path = nodes.join(",");
    if !(2..=MOST).contains(&nodes.len()) {
        return Err(format!(
            "{path:?} is no path: list 2 to {MOST} nodes with commas, such as 10.0.0.2,10.0.0.1"
        ));
    }
    let hops = nodes.windows(2).map(|ends| find(links, &ends[0], &ends[1]));
    let hops = hops.collect::<Result<Vec<_>, _>>()?;
    let (first, last) = (hops[0], hops[hops.len() - 1]);
    let visited: BTreeSet<_> = hops
        .iter()
        .map(|hop| &hop.to)
        .chain([&first.from])
        .collect();
    if visited.len() < nodes.len() {
        return Err(format!("{path:?} visits a node twice: remove the loop"));
    }

    // The traffic between the ends would move with the route, so its time counts as free.
    let moved = |link: &LinkStatus| -> f64 {
        let flows = link.flows.iter().filter(|flow| {
            let owner = if flow.direction == "down" {
                &last.to_address
            } else {
                &first.from_address
            };
            owner.as_ref() == Some(&flow.node)
        });
        flows.fold(0.0, |sum, flow| sum + flow.rate_bps)
    };
    // Not `load_bps`, which may come from an older report than the flows.
    let all = |link: &LinkStatus| link.flows.iter().map(|flow| flow.rate_bps).sum::<f64>();
    let available = |hop: &LinkStatus| {
        let radio = links.iter().filter(|link| link.from == hop.from);
        let kept = radio.map(|link| link.busy * (1.0 - moved(link) / all(link).max(1.0)).max(0.0));
        ((1.0 - kept.sum::<f64>()) * hop.capacity_bps).max(1.0)
    };
    let available: Vec<_> = hops.iter().map(|hop| available(hop)).collect();
    let heard: BTreeSet<_> = links
        .iter()
        .flat_map(|link| [(&link.from, &link.to), (&link.to, &link.from)])
        .collect();
    let conflict = |a: usize, b: usize| {
        let ends = |hop: usize| [&hops[hop].from, &hops[hop].to];
        ends(a)
            .iter()
            .any(|x| ends(b).iter().any(|y| x == y || heard.contains(&(*x, *y))))
    };
    // Hops that all disturb each other take turns.
    let shared = (0..hops.len()).map(|start| {
        let mut together = vec![start];
        for hop in start + 1..hops.len() {
            if together.iter().all(|&other| conflict(other, hop)) {
                together.push(hop);
            }
        }
        1.0 / together
            .iter()
            .map(|&hop| 1.0 / available[hop])
            .sum::<f64>()
    });
    let carried = hops
        .iter()
        .map(|hop| moved(hop))
        .fold(f64::INFINITY, f64::min);
    let tightest = (0..hops.len())
        .min_by(|&a, &b| available[a].total_cmp(&available[b]))
        .unwrap_or(0);
    Ok(PathAdvice {
        nodes: nodes.to_vec(),
        capacity_bps: shared.fold(f64::INFINITY, f64::min).max(carried).round(),
        carried_bps: carried,
        bottleneck: [tightest, tightest + 1].map(|node| nodes[node].clone()),
        unmeasured_hops: hops
            .iter()
            .filter(|hop| hop.source == LinkSource::PhyRate)
            .count(),
    })
}

fn find<'a>(links: &'a [LinkStatus], from: &str, to: &str) -> Result<&'a LinkStatus, String> {
    let is = |name: &str, mac: &str, address: &Option<String>| {
        let typed = name
            .parse::<IpAddr>()
            .ok()
            .map(|address| address.to_string());
        mac.eq_ignore_ascii_case(name) || (typed.is_some() && typed == *address)
    };
    let mut leaving = links
        .iter()
        .filter(|link| is(from, &link.from, &link.from_address))
        .peekable();
    if leaving.peek().is_none() {
        return Err(format!(
            "no link from {from:?} is known: use an address that `meshpace links` shows, on the gateway that runs --policy capest"
        ));
    }
    leaving
        .find(|link| is(to, &link.to, &link.to_address))
        .ok_or_else(|| {
            format!("{from:?} has no link to {to:?}: `meshpace links` lists its neighbours")
        })
}

#[cfg(test)]
mod tests {

    use super::*;

    /// A chain of 6 Mbit/s links from node 1 to node 6, and one of 1 Mbit/s between its ends.
    fn ring() -> Vec<LinkStatus> {
        let link = |from: u8, to: u8, capacity_bps| LinkStatus {
            from: format!("02:0a:00:00:00:0{from}"),
            to: format!("02:0a:00:00:00:0{to}"),
            from_address: Some(format!("10.0.0.{from}")),
            to_address: Some(format!("10.0.0.{to}")),
            capacity_bps,
            ..LinkStatus::default()
        };
        (1..6)
            .map(|node| link(node, node + 1, 6e6))
            .chain([link(1, 6, 1e6)])
            .collect()
    }

    fn ask(paths: &[&str]) -> Result<Advice, String> {
        let nodes = |path: &&str| {
            path.split(',')
                .map(|node| node.replace('#', "10.0.0."))
                .collect()
        };
        advise(&ring(), &paths.iter().map(nodes).collect::<Vec<_>>())
    }

    #[test]
    fn hops_in_earshot_take_turns() {
        let advice = ask(&["#1,#6", "#1,#2,#3,#4,#5,#6", "02:0A:00:00:00:02,#3,#4"]).unwrap();
        let capacities: Vec<_> = advice.paths.iter().map(|path| path.capacity_bps).collect();
        assert_eq!((advice.best, capacities), (2, vec![1e6, 2e6, 3e6]));
    }

    #[test]
    fn a_path_that_cannot_be_judged_is_refused_with_the_cause() {
        for (path, cause) in [
            ("#1", "is no path"),
            ("#9,#1", "no link from"),
            ("#1,#3", "has no link to"),
        ] {
            assert!(ask(&[path]).unwrap_err().contains(cause), "{path}");
        }
    }
}
