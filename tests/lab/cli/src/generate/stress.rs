//! The `stress` profile: large and deep meshes, old radios and UDP floods.
//!
//! Nodes are placed on a plane, each within range of a parent. Distance sets each link's rate.

use super::{Direction, GenerateArgs, Kind};
use anyhow::{Result, anyhow, ensure};
use clap::ValueEnum;
use fastrand::Rng;
use meshpace_air::Phy;

/// Radios decode each other up to a distance of 1, and sense each other up to this.
const SENSE_RANGE: f64 = 2.0;
/// Up to this distance a link has the top rate.
const NEAR: f64 = 0.3;
/// Bulk flows start after the probe has measured the idle mesh.
const IDLE_S: u32 = 3;

struct Place {
    x: f64,
    y: f64,
    /// From this node to the gateway.
    path: Vec<usize>,
}

pub fn scenario(args: &GenerateArgs, seed: u64) -> Result<String> {
    ensure!(
        args.hidden
            .is_none_or(|chance| (0.0..=1.0).contains(&chance)),
        "--hidden is a chance from 0 to 1"
    );
    ensure!(
        args.min_nodes.is_none(),
        "--min-nodes needs --profile everyday; for a stress mesh, give --nodes"
    );
    let rng = &mut Rng::with_seed(seed);
    let nodes = args
        .nodes
        .unwrap_or(rng.u32(3..=30).max(args.flows.unwrap_or(0) + 1)) as usize;
    let depth = args.depth.unwrap_or(rng.u32(1..=5)) as usize;
    let hidden = args.hidden.unwrap_or(rng.f64() * 0.2);
    let flows = args
        .flows
        .map_or(rng.usize(2..=8).min(nodes - 1), |flows| flows as usize);
    ensure!(
        flows < nodes,
        "--flows must be below --nodes: each flow has a node of its own"
    );
    let (phy, rates) = radio(args, rng)?;
    let places = place(nodes, depth, rng);
    let (links, senses) = pairs(&places, &rates, hidden, rng);
    let node = |index| {
        format!(
            "{{ name = {}{} }}",
            name(index),
            if index == 0 { ", gateway = true" } else { "" }
        )
    };
    let lists = [
        ("node", (0..nodes).map(node).collect()),
        ("link", links),
        ("sense", senses),
        ("flow", traffic(args, &places, flows, rng)),
    ];
    let duration_s = args.duration_s.unwrap_or(40);
    let warmup_s = duration_s / 2;
    let mut text = format!(
        "description = \"A random mesh of {nodes} nodes, from seed {seed}.\"\n\
         phy = \"{phy}\"\nduration_s = {duration_s}\nwarmup_s = {warmup_s}\n"
    );
    for (key, entries) in lists.iter().filter(|(_, entries)| !entries.is_empty()) {
        text += &format!("\n{key} = [\n  {},\n]\n", entries.join(",\n  "));
    }
    Ok(text)
}

/// A PHY's name, and its rates within the bounds, slowest first.
fn radio(args: &GenerateArgs, rng: &mut Rng) -> Result<(&'static str, Vec<f64>)> {
    let all = [("a", Phy::A), ("b", Phy::B), ("g", Phy::G), ("n", Phy::N)];
    let allowed = args
        .phy
        .map_or(&all[..], |phy| std::slice::from_ref(&all[phy as usize]));
    let bounds = args.min_mbps.unwrap_or(1.0)..=args.max_mbps.unwrap_or(300.0);
    let with_rates = allowed.iter().map(|&(name, phy)| {
        let mut rates: Vec<_> = phy
            .rates()
            .iter()
            .map(|rate| (rate.mbps() * 10.0).round() / 10.0)
            .collect();
        rates.retain(|mbps| bounds.contains(mbps));
        rates.sort_by(f64::total_cmp);
        rates.dedup();
        (name, rates)
    });
    let usable: Vec<_> = with_rates.filter(|(_, rates)| !rates.is_empty()).collect();
    rng.choice(usable).ok_or_else(|| {
        anyhow!("no rate lies between --min-mbps and --max-mbps; widen them, or change --phy")
    })
}

/// The first nodes form a chain, so that the mesh is as deep as asked.
fn place(nodes: usize, depth: usize, rng: &mut Rng) -> Vec<Place> {
    let mut places = vec![Place {
        x: 0.0,
        y: 0.0,
        path: vec![0],
    }];
    for node in 1..nodes {
        let open: Vec<_> = places
            .iter()
            .filter(|place| place.path.len() <= depth)
            .collect();
        let parent = if node <= depth {
            &places[node - 1]
        } else {
            open[rng.usize(..open.len())]
        };
        // A relay's children lie further out than it does.
        let spread = if parent.path.len() == 1 { 1.0 } else { 0.4 };
        let angle = parent.y.atan2(parent.x) + (rng.f64() - 0.5) * spread * std::f64::consts::TAU;
        let distance = NEAR + (1.0 - NEAR) * rng.f64();
        let path = [&[node], &parent.path[..]].concat();
        places.push(Place {
            x: parent.x + distance * angle.cos(),
            y: parent.y + distance * angle.sin(),
            path,
        });
    }
    places
}

/// The `link` and `sense` entries.
fn pairs(
    places: &[Place],
    rates: &[f64],
    hidden: f64,
    rng: &mut Rng,
) -> (Vec<String>, Vec<String>) {
    let (mut links, mut senses) = (Vec::new(), Vec::new());
    for (a, here) in places.iter().enumerate() {
        for (b, there) in places[..a].iter().enumerate() {
            let distance = (here.x - there.x).hypot(here.y - there.y);
            let (on_route, obstructed) = (here.path[1] == b, rng.f64() < hidden);
            let between = format!("between = {}", names(&[a, b]));
            if on_route || (distance <= 1.0 && !obstructed) {
                let nearness = (1.0 - distance) / (1.0 - NEAR);
                let mbps = rates[((nearness * rates.len() as f64) as usize).min(rates.len() - 1)];
                links.push(format!("{{ {between}, mbps = {mbps} }}"));
            } else if distance <= SENSE_RANGE && !obstructed {
                senses.push(format!("{{ {between} }}"));
            }
        }
    }
    (links, senses)
}

/// Bulk flows for some nodes, always including a deepest one, which also gets a probe.
fn traffic(args: &GenerateArgs, places: &[Place], count: usize, rng: &mut Rng) -> Vec<String> {
    let direction = args
        .direction
        .unwrap_or(Direction::value_variants()[rng.usize(..3)]);
    let kind = args.kind.unwrap_or(Kind::value_variants()[rng.usize(..3)]);
    let mut users: Vec<_> = places[1..].iter().collect();
    rng.shuffle(&mut users);
    let deepest = (0..users.len())
        .max_by_key(|&index| users[index].path.len())
        .unwrap_or(0);
    users.swap(0, deepest);
    let mut flows = vec![format!(
        "{{ name = \"probe\", kind = \"probe\", path = {} }}",
        names(&users[0].path)
    )];
    for user in &users[..count] {
        let mut path = user.path.clone();
        let way = match (direction, rng.bool()) {
            (Direction::Up, _) | (Direction::Mixed, true) => "up",
            _ => {
                path.reverse();
                "down"
            }
        };
        let kind = match (kind, rng.bool()) {
            (Kind::Tcp, _) | (Kind::Mixed, true) => "tcp",
            _ => "udp",
        };
        let (node, path) = (user.path[0], names(&path));
        flows.push(format!(
            "{{ name = \"{way}{node}\", kind = \"{kind}\", path = {path}, start_s = {IDLE_S} }}"
        ));
    }
    flows
}

fn name(node: usize) -> String {
    if node == 0 {
        "\"gw\"".into()
    } else {
        format!("\"n{node}\"")
    }
}

fn names(nodes: &[usize]) -> String {
    format!(
        "[{}]",
        nodes
            .iter()
            .map(|&node| name(node))
            .collect::<Vec<_>>()
            .join(", ")
    )
}
