//! Finds the exits and the routes of one cloud in a map.

use crate::cloud::{Cloud, Link, Router};
use crate::map::{Map, pair};
use crate::notes::Notes;

/// What the map says of a router's way to the Internet.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Exit,
    /// Over a working Wi-Fi link to this router of the cloud.
    Via(usize),
    Unknown,
}

/// `members` are the cloud's nodes in the map, in order. `links` go by places in that list.
pub fn cloud(map: &Map, members: &[usize], links: Vec<Link>, notes: &mut Notes) -> Cloud {
    let name = |router: usize| &map.nodes[members[router]].name;
    let ways = members.iter().map(|&node| way(map, members, node, notes));
    let mut ways: Vec<_> = ways.collect();
    if !ways.contains(&Way::Exit) {
        let exit = best_connected(members.len(), &links);
        let what = "clouds without an exit have one at their best connected node";
        notes.assume(what, name(exit));
        ways[exit] = Way::Exit;
    } else if ways.iter().all(|&way| way == Way::Exit) {
        let exit = best_connected(members.len(), &links);
        let what = "clouds of only exits, whose links carry nothing, lose all uplinks but one";
        notes.assume(what, name(exit));
        ways.fill(Way::Unknown);
        ways[exit] = Way::Exit;
    }
    let mut routers = Vec::new();
    for (router, next_hop) in next_hops(&ways, &links).into_iter().enumerate() {
        if next_hop.is_some_and(|via| ways[router] != Way::Via(via)) {
            let what = "nodes without a usable next hop take the route with the fewest retries";
            notes.assume(what, name(router));
        }
        let name = name(router).clone();
        routers.push(Router { name, next_hop });
    }
    Cloud { routers, links }
}

fn way(map: &Map, members: &[usize], node: usize, notes: &mut Notes) -> Way {
    let entry = &map.nodes[node];
    let by_uplink = if entry.has_uplink {
        Way::Exit
    } else {
        Way::Unknown
    };
    let Some(address) = &entry.next_hop else {
        return by_uplink;
    };
    // Maps often leave out the servers at which tunnels end.
    let Some(next) = map.find(address) else {
        return Way::Exit;
    };
    let ends = pair(node, next);
    match members.binary_search(&next) {
        Ok(router) if map.wifi.contains_key(&ends) => {
            if map.wired.contains(&ends) {
                let what = "nodes with both Wi-Fi and another link to their next hop use the Wi-Fi";
                notes.assume(what, &entry.name);
            }
            Way::Via(router)
        }
        _ if map.wired.contains(&ends) => Way::Exit,
        Err(_) if !map.listed_wifi.contains(&ends) => Way::Exit,
        _ => by_uplink,
    }
}

fn best_connected(count: usize, links: &[Link]) -> usize {
    let mut sums = vec![0.0; count];
    for link in links {
        link.ends.iter().for_each(|&end| sums[end] += link.quality);
    }
    let best = (0..count).min_by(|&a, &b| sums[b].total_cmp(&sums[a]));
    best.unwrap_or(0)
}

/// Grows the routes from the exits, so that none can loop.
fn next_hops(ways: &[Way], links: &[Link]) -> Vec<Option<usize>> {
    let exit_cost = |&way: &Way| (way == Way::Exit).then_some(0.0);
    let mut costs: Vec<_> = ways.iter().map(exit_cost).collect();
    let mut next_hops = vec![None; ways.len()];
    loop {
        let hops = links.iter().flat_map(
            |&Link {
                 ends: [a, b],
                 quality,
             }| { [(a, b, quality), (b, a, quality)] },
        );
        let open = hops.filter(|&(router, ..)| costs[router].is_none());
        let offers = open.filter_map(|(router, via, quality)| {
            // A router leaves the next hop that the map gives it only if that leads to no exit.
            let overrules = !matches!(ways[router], Way::Unknown) && ways[router] != Way::Via(via);
            Some((overrules, costs[via]? + quality.powi(-2), router, via))
        });
        let Some((_, cost, router, via)) =
            offers.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
        else {
            return next_hops;
        };
        (costs[router], next_hops[router]) = (Some(cost), Some(via));
    }
}
