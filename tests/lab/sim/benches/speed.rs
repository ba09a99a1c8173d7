//! The wall time of 60 simulated seconds on saturated 802.11a meshes at 54 Mbit/s.

use meshpace_formats::{Policy, RunSpec, Scenario};
use std::error::Error;
use std::time::Instant;

/// A grid with the gateway in a corner. Every other node sends to it along the grid's lines.
fn grid(columns: usize, rows: usize, kind: &str) -> String {
    let nodes = columns * rows;
    let mut text = String::from("phy = 'a'\nduration_s = 60\n");
    for node in 0..nodes {
        text += &format!("[[node]]\nname = '{node}'\ngateway = {}\n", node == 0);
        for other in 0..node {
            match (node % columns).abs_diff(other % columns) + (node / columns - other / columns) {
                1 => text += &format!("[[link]]\nbetween = ['{node}', '{other}']\nmbps = 54\n"),
                2 => text += &format!("[[sense]]\nbetween = ['{node}', '{other}']\n"),
                _ => {}
            }
        }
    }
    for node in 1..nodes {
        let closer =
            |&at: &usize| (at > 0).then(|| at - if at % columns > 0 { 1 } else { columns });
        let path: Vec<_> = std::iter::successors(Some(node), closer)
            .map(|at| at.to_string())
            .collect();
        let offered = if kind == "udp" { "mbps = 10" } else { "" };
        text +=
            &format!("[[flow]]\nname = '{node}'\nkind = '{kind}'\npath = {path:?}\n{offered}\n");
    }
    text
}

fn main() -> Result<(), Box<dyn Error>> {
    for (columns, rows) in [(5, 2), (10, 10)] {
        for (kind, policy) in [
            ("udp", Policy::Fifo),
            ("udp", Policy::Stock),
            ("tcp", Policy::Stock),
        ] {
            let scenario = Scenario::parse("grid", &grid(columns, rows, kind))?;
            let started = Instant::now();
            let result = meshpace_sim::run(&scenario, &RunSpec::new(policy, 1))?;
            let seconds = started.elapsed().as_secs_f64();
            let total: f64 = result.flows.iter().map(|flow| flow.goodput_mbps).sum();
            println!(
                "{:3} nodes, {kind}, {policy:5}: {seconds:5.2} s ({total:.1} Mbit/s delivered)",
                columns * rows
            );
        }
    }
    Ok(())
}
