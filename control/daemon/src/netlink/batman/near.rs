//! Picks from a city's originators those that may share this node's air.

use std::cmp::Reverse;

use meshpace_core::{Mac, Originator};

/// batman-adv's best way to an originator.
pub struct Route {
    pub node: Originator,
    pub neighbour: Mac,
    /// It falls with each hop.
    pub quality: u32,
}

/// The gateways, the `announced` nodes, and those that lie before the gateways, in that order.
pub fn choose(
    mut routes: Vec<Route>,
    is_gateway: &dyn Fn(Mac) -> bool,
    announced: &[Mac],
    room: usize,
) -> Vec<Originator> {
    let mut horizons = Vec::new();
    for route in &mut routes {
        route.node.gateway = is_gateway(route.node.mac);
        if route.node.gateway {
            horizons.push((route.neighbour, route.quality, route.node.is_by_air()));
        }
    }
    // An exit must name all who use it, also those on the way to another exit.
    if horizons.iter().any(|(.., by_air)| !by_air) {
        horizons.retain(|(.., by_air)| !by_air);
    }
    let is_known = |node: &Originator| node.gateway || announced.contains(&node.mac);
    routes.retain(|route| {
        let hides =
            |&(neighbour, quality, _): &_| neighbour == route.neighbour && route.quality < quality;
        is_known(&route.node) || !horizons.iter().any(hides)
    });
    routes.sort_by_key(|Route { node, quality, .. }| {
        let rank = (node.gateway, is_known(node), node.is_by_air(), *quality);
        (Reverse(rank), node.mac)
    });
    routes
        .into_iter()
        .take(room)
        .map(|route| route.node)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERVER: u16 = 0;

    fn mac(number: u16) -> Mac {
        let [high, low] = number.to_be_bytes();
        Mac([2, 0, 0, 0, high, low])
    }

    fn route(number: u16, neighbour: u16, quality: u32) -> Route {
        let node = Originator {
            mac: mac(number),
            next_hop: Some(mac(neighbour)),
            ..Originator::default()
        };
        Route {
            node,
            neighbour: mac(neighbour),
            quality,
        }
    }

    fn chosen(routes: impl Iterator<Item = Route>, announced: &[Mac], room: usize) -> Vec<Mac> {
        let nodes = choose(
            routes.collect(),
            &|node| node == mac(SERVER),
            announced,
            room,
        );
        nodes.iter().map(|node| node.mac).collect()
    }

    #[test]
    fn two_thousand_originators_behind_the_server_are_left_out() {
        // The exit, a node with a poor link to it, and a poorly linked one on the other side.
        let cloud = [
            route(SERVER, 1, 200),
            route(1, 1, 230),
            route(2, 1, 90),
            route(3, 3, 60),
        ];
        let city = (100..2100).map(|number| route(number, 1, 190 - u32::from(number % 100)));
        let kept = chosen(city.chain(cloud), &[mac(2)], 384);
        assert_eq!(kept, [SERVER, 2, 1, 3].map(mac));
    }

    #[test]
    fn a_large_mesh_keeps_its_gateways_and_its_nearest_nodes() {
        let routes = (0..1000).map(|number| route(number, 1, number.into()));
        assert_eq!(chosen(routes, &[], 3), [SERVER, 999, 998].map(mac));
    }
}
