//! A community's map, in either format, reduced to its online nodes and their Wi-Fi links.

mod fields;
mod meshviewer;
mod netjson;

use crate::names::printable;
use crate::notes::Notes;
use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use std::collections::{BTreeMap, HashMap, HashSet};

const MAX_NODES: usize = 100_000;
const MAX_LINKS: usize = 1_000_000;
const FORMATS: &str = "give a meshviewer.json or a NetJSON NetworkGraph";

pub struct Map {
    pub format: &'static str,
    /// In the order of their ids, so that the file's order does not matter.
    pub nodes: Vec<Node>,
    /// The quality of each working Wi-Fi link, by its ends. The lower end comes first.
    pub wifi: BTreeMap<[usize; 2], f64>,
    /// The pairs with a Wi-Fi link in the file, working or not.
    pub listed_wifi: HashSet<[usize; 2]>,
    /// The pairs with a cable or a tunnel.
    pub wired: HashSet<[usize; 2]>,
    by_address: HashMap<String, usize>,
}

#[derive(Default)]
pub struct Node {
    pub id: String,
    pub name: String,
    pub online: bool,
    /// The map calls it a gateway, or it has a tunnel.
    pub has_uplink: bool,
    /// The address of the first node on its way to the Internet.
    pub next_hop: Option<String>,
    /// Other addresses that links may call it by.
    aliases: Vec<String>,
}

struct Edge {
    ends: [Option<String>; 2],
    medium: Medium,
    /// What the file calls the medium.
    kind: Option<String>,
}

enum Medium {
    /// With its quality, if the map has one.
    Wifi(Option<f64>),
    Cable,
    Tunnel,
}

impl Map {
    pub fn read(text: &str, notes: &mut Notes) -> Result<Self> {
        ensure!(!text.trim().is_empty(), "the file is empty; {FORMATS}");
        let root = fields::parse(text).with_context(|| format!("this is not JSON; {FORMATS}"))?;
        let kind = fields::word(&root["type"]);
        ensure!(
            kind.as_deref() != Some("networkcollection"),
            "this is a NetJSON collection; save one of its graphs as a file of its own"
        );
        let (nodes, links) = (
            list(&root, "nodes", MAX_NODES)?,
            list(&root, "links", MAX_LINKS)?,
        );
        let (format, (nodes, edges)) = match kind.as_deref() {
            Some("networkgraph") => {
                let metric = fields::word(&root["metric"]);
                ("NetJSON", netjson::read(nodes, links, metric, notes))
            }
            _ if nodes.iter().any(|node| node.get("node_id").is_some()) => {
                ("meshviewer", meshviewer::read(nodes, links, notes))
            }
            _ => bail!(
                "no node has a `node_id`, and the file's `type` is not \"NetworkGraph\"; {FORMATS}"
            ),
        };
        let mut map = Self::with_nodes(format, nodes, notes);
        edges.iter().for_each(|edge| map.add(edge, notes));
        Ok(map)
    }

    pub fn find(&self, address: &str) -> Option<usize> {
        self.by_address.get(address).copied()
    }

    fn with_nodes(format: &'static str, mut nodes: Vec<Node>, notes: &mut Notes) -> Self {
        // Of two entries with one id, the online one counts.
        nodes.sort_by(|a, b| (&a.id, !a.online).cmp(&(&b.id, !b.online)));
        nodes.dedup_by(|later, first| {
            if later.id == first.id {
                notes.skip("repeated nodes", &later.name);
            }
            later.id == first.id
        });
        let mut by_address = HashMap::new();
        for (index, node) in nodes.iter().enumerate() {
            by_address.insert(node.id.clone(), index);
            for alias in &node.aliases {
                by_address.entry(alias.clone()).or_insert(index);
            }
            if !node.online {
                notes.skip("offline nodes", &node.name);
            }
        }
        Self {
            format,
            nodes,
            wifi: BTreeMap::new(),
            listed_wifi: HashSet::new(),
            wired: HashSet::new(),
            by_address,
        }
    }

    fn add(&mut self, edge: &Edge, notes: &mut Notes) {
        let [Some(source), Some(target)] = &edge.ends else {
            return notes.skip("links without a source or a target", "");
        };
        let ends = [source, target].map(|address| self.find(address));
        if matches!(edge.medium, Medium::Tunnel) {
            // A tunnel's far end is often a server that the map leaves out.
            let known = ends.into_iter().flatten();
            known.for_each(|node| self.nodes[node].has_uplink = true);
        }
        let [Some(a), Some(b)] = ends else {
            let unknown = if ends[0].is_none() { source } else { target };
            return notes.skip("links to unknown nodes", unknown);
        };
        let Medium::Wifi(quality) = edge.medium else {
            self.wired.insert(pair(a, b));
            let kind = edge.kind.as_deref().unwrap_or("no type");
            return notes.skip("links that are not Wi-Fi", kind);
        };
        self.listed_wifi.insert(pair(a, b));
        let reason = match quality {
            _ if a == b => "links from a node to itself",
            _ if !self.nodes[a].online || !self.nodes[b].online => "Wi-Fi links of offline nodes",
            None => "Wi-Fi links without a valid quality",
            Some(quality) if quality <= 0.0 => "Wi-Fi links that are down or have a quality of 0",
            Some(quality) => match self.wifi.insert(pair(a, b), quality) {
                None => return,
                Some(other) => {
                    self.wifi.insert(pair(a, b), quality.max(other));
                    "duplicate Wi-Fi links, of which the best is kept"
                }
            },
        };
        let [a, b] = pair(a, b).map(|node| &self.nodes[node].name);
        notes.skip(reason, &format!("{a} to {b}"));
    }
}

impl Node {
    /// Takes the first of `names` that is not blank, or else the id.
    fn new(id: &Value, names: &[&Value], notes: &mut Notes) -> Option<Self> {
        let name = names
            .iter()
            .find_map(|name| printable(&fields::text(name)?));
        let Some(address) = fields::word(id) else {
            notes.skip("nodes without an id", &name.unwrap_or_default());
            return None;
        };
        Some(Self {
            id: address,
            name: name.or_else(|| fields::text(id))?,
            ..Self::default()
        })
    }
}

pub fn pair(a: usize, b: usize) -> [usize; 2] {
    [a.min(b), a.max(b)]
}

fn list<'a>(root: &'a Value, key: &str, most: usize) -> Result<&'a [Value]> {
    let list = root[key].as_array();
    let list = list.with_context(|| format!("the file has no list of `{key}`; {FORMATS}"))?;
    ensure!(
        list.len() <= most,
        "the map has {} {key}, and the limit is {most}; import one part at a time",
        list.len()
    );
    Ok(list)
}
