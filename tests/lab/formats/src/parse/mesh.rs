//! Nodes, and what joins them.

use super::problem::{Checked, Names, Problem, at_most, optional, period, within};
use super::raw::{self, NameList, Number};
use crate::{Driver, Interferer, Link, LinkRate, Node, NodeId, Phy, Role, Scenario, Wire};
use std::collections::{BTreeSet, VecDeque};
use toml::{Spanned, Value};

const MAX_INTERFERERS: usize = 100;
const MAX_SENSED_PAIRS: usize = 1_000_000;

pub fn resolve(file: &raw::File, scenario: &mut Scenario) -> Checked<Names> {
    let (names, declared) = nodes(file, scenario)?;
    links(file, &names, scenario)?;
    check_cells(file, scenario)?;
    scenario.senses = senses(file, &names)?;
    for wire in &file.wire {
        let between = pair(&wire.between, &names)?;
        if scenario.wire_between(between[0], between[1]).is_some() {
            return Err(Problem::at(
                &wire.between,
                "these nodes already have a wire",
            ));
        }
        let mbps = within(&wire.mbps, "mbps", 0.001..=100_000.0)?;
        let delay_ms = optional(&wire.delay_ms, "delay_ms", 0.0..=10_000.0)?.unwrap_or(0.0);
        scenario.wires.push(Wire {
            between,
            mbps,
            delay_ms,
            meshpace: wire.meshpace,
        });
    }
    place_hosts(&declared, scenario)?;
    super::firmware::add_radios(&declared, &names, scenario)?;
    at_most(&file.interferer, MAX_INTERFERERS, "interferers")?;
    for raw in &file.interferer {
        let interferer = interferer(raw.get_ref(), &names, scenario)?;
        scenario.interferers.push(interferer);
    }
    Ok(names)
}

/// Puts the nodes with a radio first. Hosts get their true role in [`place_hosts`].
fn nodes<'a>(file: &'a raw::File, scenario: &mut Scenario) -> Checked<(Names, Vec<&'a raw::Node>)> {
    let named = |lists: Vec<&'a NameList>| -> BTreeSet<&'a String> {
        lists
            .into_iter()
            .flat_map(Spanned::get_ref)
            .map(Spanned::get_ref)
            .collect()
    };
    let wired = named(file.wire.iter().map(|wire| &wire.between).collect());
    let links = file.link.iter().map(|link| &link.get_ref().between);
    let on_air = named(
        links
            .chain(file.sense.iter().map(|sense| &sense.between))
            .collect(),
    );
    let owners = file.node.iter().flat_map(|node| &node.get_ref().radio_of);
    let owners: BTreeSet<_> = owners.map(Spanned::get_ref).collect();
    let is_host = |node: &raw::Node| {
        let name = node.name.get_ref();
        let has_radio = on_air.contains(name) || owners.contains(name) || node.radio_of.is_some();
        wired.contains(name) && !has_radio && !node.gateway && !node.ap
    };
    let mut declared: Vec<_> = file.node.iter().map(Spanned::get_ref).collect();
    declared.sort_by_key(|node| is_host(node));
    let mut names = Names::new("node");
    for &node in &declared {
        let host = is_host(node);
        scenario.nodes.push(Node {
            name: names.add(&node.name)?,
            gateway: node.gateway,
            ap: node.ap,
            role: if host {
                Role::Client { behind: 0 }
            } else {
                Role::Radio
            },
            driver: driver(node, host, file.driver)?,
            radio_of: None,
            private_uplink: node.private_uplink,
            meshpace: daemon(node, host)?,
        });
    }
    Ok((names, declared))
}

fn driver(node: &raw::Node, host: bool, of_mesh: Driver) -> Checked<Driver> {
    match &node.driver {
        Some(own) if host => Err(
            Problem::at(own, "a host with only wires has no Wi-Fi driver")
                .hint("set this on the mesh node that it sits behind"),
        ),
        Some(own) => Ok(*own.get_ref()),
        None if host => Ok(Driver::default()),
        None => Ok(of_mesh),
    }
}

fn daemon(node: &raw::Node, host: bool) -> Checked<Option<toml::Table>> {
    let Some(value) = &node.meshpace else {
        return Ok((!host).then(toml::Table::new));
    };
    match value.get_ref() {
        Value::Boolean(false) => Ok(None),
        _ if host => Err(
            Problem::at(value, "a host with only wires runs no meshpace")
                .hint("set this on the mesh node that it sits behind"),
        ),
        Value::Boolean(true) => Ok(Some(toml::Table::new())),
        Value::Table(table) => {
            super::check_daemon_config(table, value.span())?;
            Ok(Some(table.clone()))
        }
        _ => Err(Problem::at(
            value,
            "a node's `meshpace` is false or a table of settings",
        )),
    }
}

/// Each host sits behind the nearest mesh node along the wires; a gateway wins a tie.
fn place_hosts(declared: &[&raw::Node], scenario: &mut Scenario) -> Checked<()> {
    let radios = scenario.radios();
    let mut behind: Vec<_> = (0..declared.len())
        .map(|node| (node < radios).then_some(node))
        .collect();
    let mut frontier: VecDeque<_> = (0..radios).collect();
    frontier
        .make_contiguous()
        .sort_by_key(|&node| !declared[node].gateway);
    while let Some(node) = frontier.pop_front() {
        for wire in scenario
            .wires
            .iter()
            .filter(|wire| wire.between.contains(&node))
        {
            let other = wire.between[usize::from(wire.between[0] == node)];
            if behind[other].is_none() {
                behind[other] = behind[node];
                frontier.push_back(other);
            }
        }
    }
    for host in radios..declared.len() {
        let behind = behind[host].ok_or_else(|| {
            Problem::at(
                &declared[host].name,
                "no wire leads from this host to a mesh node",
            )
            .hint("wire it to a gateway, or to a node that has a link")
        })?;
        let server = declared[behind].gateway;
        scenario.nodes[host].role = if server {
            Role::Server { behind }
        } else {
            Role::Client { behind }
        };
    }
    Ok(())
}

fn links(file: &raw::File, names: &Names, scenario: &mut Scenario) -> Checked<()> {
    let mut seen = BTreeSet::new();
    for entry in &file.link {
        let raw = entry.get_ref();
        let between @ [a, b] = pair(&raw.between, names)?;
        if !seen.insert([a.min(b), a.max(b)]) {
            return Err(Problem::at(entry, "these nodes already have a link")
                .hint("a link runs both ways; reverse_mbps sets another rate for the way back"));
        }
        let rate = rate(&raw.mbps, &raw.snr_db, scenario.phy)?.ok_or_else(|| {
            Problem::at(entry, "the link has no rate")
                .hint("add mbps for a fixed rate, or snr_db to let minstrel choose")
        })?;
        let mut link = Link {
            between,
            rate: [rate; 2],
            loss: [0.0; 2],
        };
        adjust(&mut link, 0, raw, scenario.phy)?;
        scenario.links.push(link);
    }
    Ok(())
}

/// A station talks only to its access point.
fn check_cells(file: &raw::File, scenario: &Scenario) -> Checked<()> {
    if !scenario.nodes.iter().any(|node| node.ap) {
        return Ok(());
    }
    for (entry, link) in file.link.iter().zip(&scenario.links) {
        let [a, b] = link.between;
        if scenario.nodes[a].ap && scenario.nodes[b].ap {
            return Err(
                Problem::at(entry, "two access points cannot have a link").hint(
                    "join them with a wire, and list them under `sense` if they share a channel",
                ),
            );
        }
        for (near, far) in [(a, b), (b, a)] {
            if scenario.access_point_of(near).is_some_and(|ap| ap != far) {
                let name = &scenario.nodes[near].name;
                let message =
                    format!("{name:?} is a station, so its only link is to its access point");
                return Err(Problem::at(entry, message)
                    .hint("list nodes that hear each other under `sense`"));
            }
        }
    }
    Ok(())
}

/// Applies the keys that are present. `first` is the end of `link` that `raw` names first.
pub fn adjust(link: &mut Link, first: usize, raw: &raw::Link, phy: Phy) -> Checked<()> {
    if let Some(rate) = rate(&raw.mbps, &raw.snr_db, phy)? {
        link.rate = [rate; 2];
    }
    if let Some(rate) = rate(&raw.reverse_mbps, &raw.reverse_snr_db, phy)? {
        link.rate[1 - first] = rate;
    }
    let chance = |value, key| {
        optional(value, key, 0.0..=1.0).map_err(|problem| problem.hint("write 10% as 0.1"))
    };
    if let Some(loss) = chance(&raw.loss, "loss")? {
        link.loss = [loss; 2];
    }
    if let Some(loss) = chance(&raw.reverse_loss, "reverse_loss")? {
        link.loss[1 - first] = loss;
    }
    Ok(())
}

fn rate(mbps: &Option<Number>, snr_db: &Option<Number>, phy: Phy) -> Checked<Option<LinkRate>> {
    match (mbps, snr_db) {
        (None, None) => Ok(None),
        (Some(mbps), None) => match meshpace_air::Phy::from(phy).rate(*mbps.get_ref()) {
            Ok(_) => Ok(Some(LinkRate::Fixed(*mbps.get_ref()))),
            Err(error) => Err(Problem::at(mbps, error.to_string())),
        },
        (None, Some(snr_db)) => Ok(Some(LinkRate::Minstrel {
            snr_db: within(snr_db, "snr_db", -20.0..=100.0)?,
        })),
        (Some(_), Some(snr_db)) => Err(Problem::at(snr_db, "both mbps and snr_db are given")
            .hint("keep mbps for a fixed rate, or snr_db to let minstrel choose")),
    }
}

fn senses(file: &raw::File, names: &Names) -> Checked<Vec<[NodeId; 2]>> {
    let (mut pairs, mut named) = (BTreeSet::new(), 0);
    for sense in &file.sense {
        let group = distinct(&sense.between, names)?;
        if group.len() < 2 {
            return Err(Problem::at(
                &sense.between,
                "`between` needs at least two nodes",
            ));
        }
        named += group.len() * (group.len() - 1) / 2;
        if named > MAX_SENSED_PAIRS {
            let message = format!("`sense` names at most {MAX_SENSED_PAIRS} pairs");
            return Err(Problem::at(&sense.between, message));
        }
        for &a in &group {
            pairs.extend(group.iter().filter(|&&b| a < b).map(|&b| [a, b]));
        }
    }
    Ok(pairs.into_iter().collect())
}

fn interferer(raw: &raw::Interferer, names: &Names, scenario: &Scenario) -> Checked<Interferer> {
    let near = distinct(&raw.near, names)?;
    if near.is_empty() || near.iter().any(|&node| node >= scenario.radios()) {
        return Err(Problem::at(
            &raw.near,
            "`near` lists one or more nodes, each with a radio",
        ));
    }
    let (start_s, stop_s) = period(&raw.start_s, &raw.stop_s, scenario.duration_s)?;
    let duty = within(&raw.duty, "duty", 0.0..=1.0)?;
    let burst_ms = optional(&raw.burst_ms, "burst_ms", 0.05..=10_000.0)?.unwrap_or(2.0);
    Ok(Interferer {
        near,
        duty,
        burst_ms,
        start_s,
        stop_s,
    })
}

pub fn pair(list: &NameList, names: &Names) -> Checked<[NodeId; 2]> {
    let nodes = distinct(list, names)?;
    nodes
        .try_into()
        .map_err(|_| Problem::at(list, "`between` takes exactly two nodes"))
}

pub fn distinct(list: &NameList, names: &Names) -> Checked<Vec<NodeId>> {
    let mut nodes = Vec::new();
    for name in list.get_ref() {
        let node = names.find(name)?;
        if nodes.contains(&node) {
            return Err(Problem::at(
                name,
                format!("{:?} is listed twice", name.get_ref()),
            ));
        }
        nodes.push(node);
    }
    Ok(nodes)
}
