//! Turns a map into one scenario for each of its clouds.

use crate::cloud::{Cloud, Link, neighbours};
use crate::evening::{Evening, MOST_VM_NODES};
use crate::map::Map;
use crate::names::{Names, slug};
use crate::notes::Notes;
use crate::routes;
use anyhow::{Context, Result};
use fastrand::Rng;
use meshpace_formats::Scenario;
use std::cmp::Reverse;

pub const MAX_MAP_BYTES: u64 = 64 << 20;
const MAX_CLOUD_NODES: usize = 300;
const MAX_CLOUD_LINKS: usize = 10_000;
/// The most that [`Scenario::load`] reads.
const MAX_SCENARIO_BYTES: usize = 1 << 20;
const DRAWN: [&str; 3] = [
    "all radios of a cloud are 802.11n and share one channel",
    "signals are drawn from link qualities, and chance decides which unlinked nodes sense each other",
    "each cloud carries 2 to 5 TCP transfers, a call and 3 pages, and no uplink is the bottleneck",
];

pub struct Import {
    pub format: &'static str,
    /// The largest first.
    pub clouds: Vec<ImportedCloud>,
    pub notes: Notes,
}

pub struct ImportedCloud {
    pub cloud: Cloud,
    /// Lower-case ASCII, and unique in the import.
    pub file_name: String,
    pub scenario: String,
}

/// Reads a `meshviewer.json` or a NetJSON `NetworkGraph`. The seed draws what maps do not hold.
pub fn import(text: &str, seed: u64) -> Result<Import> {
    let mut notes = Notes::default();
    let map = Map::read(text, &mut notes)?;
    let groups = groups(&map, &mut notes);
    let digits = groups.len().to_string().len();
    let mut clouds = Vec::new();
    for (members, links) in groups {
        let first = &map.nodes[members[0]];
        let too_big = format!(
            "clouds over the limit of {MAX_CLOUD_NODES} nodes, {MAX_CLOUD_LINKS} links or 1 MiB"
        );
        let example = format!("{} nodes around {}", members.len(), first.name);
        if members.len() > MAX_CLOUD_NODES || links.len() > MAX_CLOUD_LINKS {
            notes.skip(&too_big, &example);
            continue;
        }
        let mut cloud = routes::cloud(&map, &members, links, &mut notes);
        rename(&mut cloud, &mut notes);
        let exit = &cloud.routers[cloud.exits().next().unwrap_or(0)].name;
        let description = format!("The cloud around {exit}: {}.", cloud.size());
        let rng = &mut Rng::with_seed(cloud_seed(seed, &first.id));
        let scenario = Evening::default().scenario(&cloud, &description, rng);
        if scenario.len() > MAX_SCENARIO_BYTES {
            notes.skip(&too_big, &example);
            continue;
        }
        let file_name = format!("cloud-{:0digits$}{}.toml", clouds.len() + 1, slug(exit));
        let parsed = Scenario::parse(&file_name, &scenario);
        if parsed.context("a cloud gave no valid scenario")?.sim_only {
            let what = format!("clouds of over {MOST_VM_NODES} nodes and servers run only in sim");
            notes.assume(&what, &file_name);
        }
        clouds.push(ImportedCloud {
            cloud,
            file_name,
            scenario,
        });
    }
    if !clouds.is_empty() {
        DRAWN
            .into_iter()
            .for_each(|what| notes.assume_everywhere(what));
    }
    Ok(Import {
        format: map.format,
        clouds,
        notes,
    })
}

/// Each cloud's nodes in order, and its links by places in that list. The largest come first.
fn groups(map: &Map, notes: &mut Notes) -> Vec<(Vec<usize>, Vec<Link>)> {
    let links = map.wifi.iter();
    let links = Vec::from_iter(links.map(|(&ends, &quality)| Link { ends, quality }));
    let neighbours = neighbours(map.nodes.len(), &links);
    // Each node's group, and its place there.
    let mut places = vec![None; map.nodes.len()];
    let mut groups = Vec::new();
    for (start, node) in map.nodes.iter().enumerate() {
        if neighbours[start].is_empty() && node.online {
            notes.skip("online nodes without a working Wi-Fi link", &node.name);
        }
        if neighbours[start].is_empty() || places[start].is_some() {
            continue;
        }
        let (mut members, mut open) = (Vec::new(), vec![start]);
        while let Some(node) = open.pop() {
            if places[node].replace((0, 0)).is_none() {
                members.push(node);
                open.extend(&neighbours[node]);
            }
        }
        members.sort_unstable();
        for (place, &node) in members.iter().enumerate() {
            places[node] = Some((groups.len(), place));
        }
        groups.push((members, Vec::new()));
    }
    for link in links {
        if let [Some((group, a)), Some((_, b))] = link.ends.map(|end| places[end]) {
            let ends = [a, b];
            groups[group].1.push(Link { ends, ..link });
        }
    }
    groups.sort_by_key(|(members, _)| Reverse(members.len()));
    groups
}

fn rename(cloud: &mut Cloud, notes: &mut Notes) {
    let mut names = Names::default();
    for router in &mut cloud.routers {
        let name = names.claim(&router.name);
        if name != router.name {
            notes.assume(
                "nodes whose name is taken or unprintable get another",
                &name,
            );
        }
        router.name = name;
    }
}

/// A cloud keeps its traffic when other clouds of the map change. The hash is FNV-1a.
fn cloud_seed(seed: u64, id: &str) -> u64 {
    let bytes = seed.to_le_bytes().into_iter().chain(id.bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
