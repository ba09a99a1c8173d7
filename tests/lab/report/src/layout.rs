//! Places a graph's nodes so that distances on the page follow distances in hops (stress majorisation).

use std::collections::VecDeque;

const ROUNDS: usize = 150;
/// Steps of this many radians spread the starting points evenly, with no three in line.
const GOLDEN_ANGLE: f64 = 2.399_963;

pub(crate) type Point = (f64, f64);

/// Positions in hops, wider than tall, with the least x and y at 0.
pub(crate) fn place(nodes: usize, edges: &[[usize; 2]]) -> Vec<Point> {
    let distances = hop_distances(nodes, edges);
    let mut points = first_guess(&distances);
    for _ in 0..ROUNDS {
        for node in 0..nodes {
            let (mut x, mut y, mut weights) = (0.0, 0.0, 0.0);
            for other in (0..nodes).filter(|&other| other != node) {
                let (dx, dy) = (
                    points[node].0 - points[other].0,
                    points[node].1 - points[other].1,
                );
                let wanted = distances[node][other];
                let (stretch, weight) = (wanted / dx.hypot(dy).max(1e-9), wanted.powi(-2));
                x += weight * (points[other].0 + stretch * dx);
                y += weight * (points[other].1 + stretch * dy);
                weights += weight;
            }
            if weights > 0.0 {
                points[node] = (x / weights, y / weights);
            }
        }
    }
    lay_flat(&mut points);
    points
}

/// Parts that nothing joins are put one hop further apart than the longest path.
fn hop_distances(nodes: usize, edges: &[[usize; 2]]) -> Vec<Vec<f64>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for &[a, b] in edges {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let from = |start: usize| {
        let mut hops = vec![None; nodes];
        let mut frontier = VecDeque::from([(start, 0_u32)]);
        while let Some((node, distance)) = frontier.pop_front() {
            if hops[node].is_none() {
                hops[node] = Some(distance);
                frontier.extend(neighbours[node].iter().map(|&next| (next, distance + 1)));
            }
        }
        hops
    };
    let hops: Vec<Vec<Option<u32>>> = (0..nodes).map(from).collect();
    let apart = hops
        .iter()
        .flatten()
        .flatten()
        .max()
        .map_or(1, |longest| longest + 1);
    hops.iter()
        .map(|row| {
            row.iter()
                .map(|hops| f64::from(hops.unwrap_or(apart)))
                .collect()
        })
        .collect()
}

/// Distances from landmarks that are far apart give a start with few folds.
fn first_guess(distances: &[Vec<f64>]) -> Vec<Point> {
    let nodes = 0..distances.len();
    let farthest_from = |landmarks: &[usize]| {
        let nearest = |node: usize| {
            landmarks
                .iter()
                .map(|&landmark| distances[landmark][node])
                .fold(f64::INFINITY, f64::min)
        };
        nodes
            .clone()
            .max_by(|&a, &b| nearest(a).total_cmp(&nearest(b)))
            .unwrap_or(0)
    };
    let east = farthest_from(&[0]);
    let west = farthest_from(&[east]);
    let north = farthest_from(&[east, west]);
    let guess = |node: usize| {
        let (sin, cos) = (node as f64 * GOLDEN_ANGLE).sin_cos();
        let to = &distances[node];
        (
            (to[west] - to[east]) / 2.0 + 0.3 * cos,
            to[north] / 2.0 + 0.3 * sin,
        )
    };
    nodes.clone().map(guess).collect()
}

/// Turns the longest axis horizontal.
fn lay_flat(points: &mut [Point]) {
    let count = points.len() as f64;
    let centre = points.iter().fold((0.0, 0.0), |sum, point| {
        (sum.0 + point.0 / count, sum.1 + point.1 / count)
    });
    let offsets = points
        .iter()
        .map(|point| (point.0 - centre.0, point.1 - centre.1));
    let (skew, spread) = offsets.fold((0.0, 0.0), |sum: Point, (x, y)| {
        (sum.0 + 2.0 * x * y, sum.1 + x * x - y * y)
    });
    let (sin, cos) = (skew.atan2(spread) / 2.0).sin_cos();
    points
        .iter_mut()
        .for_each(|point| *point = (point.0 * cos + point.1 * sin, point.1 * cos - point.0 * sin));
    let corner = points
        .iter()
        .fold((f64::INFINITY, f64::INFINITY), |least, point| {
            (least.0.min(point.0), least.1.min(point.1))
        });
    points
        .iter_mut()
        .for_each(|point| *point = (point.0 - corner.0, point.1 - corner.1));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_lies_flat_and_in_order() {
        let points = place(6, &[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]);
        for (hops, point) in (0..).zip(&points) {
            assert!(
                (point.0 - f64::from(hops)).abs() < 0.1 && point.1 < 0.5,
                "{points:?}"
            );
        }
    }

    #[test]
    fn no_two_nodes_of_a_cell_or_of_separate_parts_coincide() {
        let cell: Vec<_> = (0..8).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
        for edges in [&cell[..], &[[0, 1]], &[]] {
            let points = place(8, edges);
            assert!(
                cell.iter().all(|&[a, b]| (points[a].0 - points[b].0)
                    .hypot(points[a].1 - points[b].1)
                    > 0.3),
                "{points:?}"
            );
        }
    }
}
