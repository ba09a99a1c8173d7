//! Random clouds with the sizes, routes and link qualities of seven Freifunk communities' maps.

use crate::cloud::{Cloud, Link, Router, neighbours};
use crate::evening::pick;
use fastrand::Rng;

/// The clouds in a hundred that have each number of nodes. The maps' rare larger ones are left out.
const SIZES: [(usize, f64); 17] = [
    (2, 57.0),
    (3, 20.0),
    (4, 9.0),
    (5, 4.0),
    (6, 2.0),
    (7, 1.2),
    (8, 1.0),
    (9, 1.3),
    (10, 1.0),
    (11, 0.7),
    (12, 0.8),
    (13, 0.4),
    (14, 0.5),
    (15, 0.3),
    (16, 0.4),
    (17, 0.2),
    (18, 0.2),
];
pub const LARGEST: usize = SIZES[SIZES.len() - 1].0;
/// Each cloud draws its chance that a further node is an exit from this range.
const EXIT_CHANCE: [f64; 2] = [0.1, 0.65];
/// The hops that a node would have, if there were always a node one hop nearer to attach to.
const HOPS: [(usize, f64); 4] = [(1, 53.0), (2, 30.0), (3, 14.0), (4, 3.0)];
/// The chance of a further link between nodes that are two, three or more links apart.
const LINK_CHANCES: [f64; 3] = [0.65, 0.35, 0.15];
/// Quantiles of the quality in the worse direction, for links on a route and for the others.
const ROUTE_QUALITY: &Quantiles = &[
    (0.0, 0.1),
    (0.05, 0.45),
    (0.1, 0.6),
    (0.25, 0.76),
    (0.5, 0.88),
    (0.75, 0.95),
    (1.0, 1.0),
];
const OTHER_QUALITY: &Quantiles = &[(0.0, 0.0), (0.1, 0.03), (0.25, 0.4), (0.5, 0.7), (1.0, 1.0)];
/// Quantiles of how much better the better direction is.
const QUALITY_GAP: &Quantiles = &[(0.0, 0.0), (0.5, 0.06), (0.9, 0.2), (1.0, 0.4)];
/// batman-adv's default: each further hop leaves this share of a route's quality.
const HOP_PENALTY: f64 = 1.0 - 30.0 / 255.0;

type Quantiles = [(f64, f64)];

/// What is not left to chance.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bounds {
    /// At least 2.
    pub nodes: Option<usize>,
    /// At most [`LARGEST`].
    pub least_nodes: Option<usize>,
    /// At least 1.
    pub most_hops: Option<usize>,
}

pub fn draw(bounds: Bounds, rng: &mut Rng) -> Cloud {
    let too_small = SIZES.partition_point(|&(size, _)| Some(size) < bounds.least_nodes);
    let drawn = weighted(&SIZES[too_small..], rng);
    let size = bounds.nodes.unwrap_or(drawn);
    let exit_chance = EXIT_CHANCE[0] + rng.f64() * (EXIT_CHANCE[1] - EXIT_CHANCE[0]);
    let exits = 1 + (2..size).filter(|_| rng.f64() < exit_chance).count();
    let mut cloud = routes(size, exits, bounds.most_hops.unwrap_or(usize::MAX), rng);
    let route_qualities: Vec<_> = (0..size).map(|at| route_quality(&cloud, at)).collect();
    let spare_link = |ends: [usize; 2], rng: &mut Rng| {
        // A link that made a better route would be on it.
        let most = |from: usize, via: usize| {
            let penalty = if via < exits { 1.0 } else { HOP_PENALTY };
            route_qualities[from] / (route_qualities[via] * penalty)
        };
        let [a, b] = ends;
        let quality = quality(OTHER_QUALITY, rng).min(most(a, b)).min(most(b, a));
        Link { ends, quality }
    };
    let exit_of: Vec<_> = (0..size).filter_map(|at| cloud.route(at).pop()).collect();
    // Each exit's tree touches an earlier one, or they would be two clouds.
    for exit in 1..exits {
        let (own, earlier): (Vec<_>, Vec<_>) = (0..size)
            .filter(|&at| exit_of[at] <= exit)
            .partition(|&at| exit_of[at] == exit);
        let ends = [pick(&earlier, rng), pick(&own, rng)];
        cloud.links.push(spare_link(ends, rng));
    }
    let tree = neighbours(size, &cloud.links);
    for a in 0..size {
        for (b, &apart) in distances(&tree, a)[..a].iter().enumerate() {
            if apart > 1 && rng.f64() < LINK_CHANCES[(apart - 2).min(LINK_CHANCES.len() - 1)] {
                cloud.links.push(spare_link([b, a], rng));
            }
        }
    }
    cloud
}

/// The exits come first. There is one link for each other router, in their order.
fn routes(size: usize, exits: usize, most_hops: usize, rng: &mut Rng) -> Cloud {
    let mut cloud = Cloud::default();
    let mut by_hops = vec![Vec::from_iter(0..exits)];
    for router in 0..size {
        let next_hop = (router >= exits).then(|| {
            let hops = weighted(&HOPS, rng).min(by_hops.len()).min(most_hops);
            by_hops.resize(by_hops.len().max(hops + 1), Vec::new());
            by_hops[hops].push(router);
            pick(&by_hops[hops - 1], rng)
        });
        cloud.links.extend(next_hop.map(|next_hop| Link {
            ends: [next_hop, router],
            quality: quality(ROUTE_QUALITY, rng),
        }));
        let name = format!("n{router}");
        cloud.routers.push(Router { name, next_hop });
    }
    cloud
}

fn route_quality(cloud: &Cloud, router: usize) -> f64 {
    let route = cloud.route(router);
    let used = cloud.links.iter().filter(|l| route.contains(&l.ends[1]));
    let relays = route.len().saturating_sub(2);
    used.map(|link| link.quality).product::<f64>() * HOP_PENALTY.powi(relays as i32)
}

fn distances(tree: &[Vec<usize>], from: usize) -> Vec<usize> {
    let mut distances = vec![0; tree.len()];
    let mut open = vec![(from, from)];
    while let Some((at, before)) = open.pop() {
        for &next in tree[at].iter().filter(|&&next| next != before) {
            distances[next] = distances[at] + 1;
            open.push((next, at));
        }
    }
    distances
}

/// The mean of both directions.
fn quality(worse: &Quantiles, rng: &mut Rng) -> f64 {
    let worse = sample(worse, rng);
    let better = (worse + sample(QUALITY_GAP, rng)).min(1.0);
    (worse + better) / 2.0
}

fn sample(quantiles: &Quantiles, rng: &mut Rng) -> f64 {
    let share = rng.f64();
    let above = quantiles.partition_point(|&(point, _)| point <= share);
    let ((from, low), (to, high)) = (quantiles[above - 1], quantiles[above]);
    low + (high - low) * (share - from) / (to - from)
}

fn weighted(choices: &[(usize, f64)], rng: &mut Rng) -> usize {
    let mut left = rng.f64() * choices.iter().map(|(_, weight)| weight).sum::<f64>();
    let chosen = choices.iter().find(|(_, weight)| {
        left -= weight;
        left < 0.0
    });
    chosen.unwrap_or(&choices[0]).0
}
