//! How long the air model takes for 60 s of saturated meshes.

use std::time::Instant;

use meshpace_air::{Error, Link, Phy, SECOND, Saturation, Topology};

fn main() -> Result<(), Error> {
    for (phy, mbps, columns, rows) in [
        (Phy::A, 54.0, 5, 2),
        (Phy::N, 130.0, 5, 2),
        (Phy::A, 54.0, 10, 10),
    ] {
        let topology = grid(phy, Link::fixed(phy.rate(mbps)?), columns, rows);
        let paths = (1..columns * rows)
            .map(|node| path_to_corner(node, columns))
            .collect();
        let run = Saturation {
            paths,
            frame_bytes: 1536,
            warmup: 0,
            duration: 60 * SECOND,
            seed: 1,
        };
        let start = Instant::now();
        run.run(&topology)?;
        println!(
            "{phy:?} at {mbps} Mbit/s, {} nodes: {:.2?}",
            columns * rows,
            start.elapsed()
        );
    }
    Ok(())
}

/// Nodes decode their neighbours and sense those two steps away.
fn grid(phy: Phy, link: Link, columns: usize, rows: usize) -> Topology {
    let mut topology = Topology::new(phy, columns * rows);
    for a in 0..columns * rows {
        for b in 0..a {
            match (a % columns).abs_diff(b % columns) + (a / columns).abs_diff(b / columns) {
                1 => topology.connect(a, b, link),
                2 => topology.senses.push((a, b)),
                _ => {}
            }
        }
    }
    topology
}

fn path_to_corner(node: usize, columns: usize) -> Vec<usize> {
    let next = |&node: &usize| node.checked_sub(if node >= columns { columns } else { 1 });
    std::iter::successors(Some(node), next).collect()
}
