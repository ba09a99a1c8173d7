//! Works out which mesh node owns each address.

mod claims;
mod rules;
mod way_out;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use ipnet::IpNet;
use meshpace_common::maps::{Direction, FlowId, MAX_NODES, MAX_PREFIXES, NodeId};

pub(crate) use self::claims::own_prefixes;
use self::{claims::Owner, way_out::WayOut};
use crate::{
    platform::{Platform, View, longest_match, station},
    protocol::Announcement,
    settings::NodeRule,
    units::{AddressKey, FlowName, Mac, address_key},
};

const FIRST_REMOTE_NODE: u16 = NodeId::LOCAL.0 + 1;

/// One mesh node.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// The address that names it in messages, status and metrics.
    pub name: IpAddr,
    /// The radio peer through which it is reached.
    pub next_hop: Option<Mac>,
}

#[derive(Default)]
pub(crate) struct Directory {
    ids: BTreeMap<Owner, NodeId>,
    /// The owner of each node's name, which every slot asks for several times.
    named: Vec<(AddressKey, NodeId)>,
    owners: BTreeMap<IpNet, NodeId>,
    nodes: BTreeMap<NodeId, Node>,
    last_assigned: u16,
    way_out: WayOut,
    aliases: Vec<(Mac, Mac)>,
    /// Prefixes that share an entry because a table is full.
    pub overflow: usize,
    /// The operator's rules. A rebuild must follow a change.
    pub rules: Vec<NodeRule>,
    /// The index of the rule that holds for a node.
    ruled: BTreeMap<NodeId, usize>,
    /// What the rules that name some node were written for.
    matched: BTreeSet<IpNet>,
}

impl Directory {
    /// Brings the directory and the datapath's prefixes up to date, and says whether they changed.
    pub fn rebuild(
        &mut self,
        view: &View,
        gateway: bool,
        announcements: &BTreeMap<Mac, Announcement>,
        platform: &mut dyn Platform,
    ) -> bool {
        let (claims, names) = claims::claims(view, gateway, announcements);
        let mut ruled = rules::assign(&self.rules, &claims);
        ruled.retain(|owner, _| names.contains_key(owner));
        self.number(&names, &ruled);
        self.ruled = (ruled
            .iter()
            .filter_map(|(owner, rule)| Some((self.id(*owner)?, *rule))))
        .collect();
        let has_node = |rule: &&NodeRule| {
            (rules::named_by(rule, &claims).iter()).any(|owner| names.contains_key(owner))
        };
        self.matched = self
            .rules
            .iter()
            .filter(has_node)
            .map(NodeRule::prefix)
            .collect();
        let mut owners: BTreeMap<_, _> = claims
            .iter()
            .map(|(prefix, owner)| (*prefix, self.id(*owner).unwrap_or(NodeId::OTHERS)))
            .collect();
        self.overflow = claims
            .values()
            .filter(|owner| self.id(**owner).is_none())
            .count();
        if owners.len() > MAX_PREFIXES as usize {
            // The reserved nodes sort first, so this node never loses its own addresses.
            let mut ranked: Vec<_> = owners.into_iter().collect();
            ranked.sort_by_key(|(prefix, id)| {
                let is_unruled = *id > NodeId::LOCAL && !self.ruled.contains_key(id);
                (*id == NodeId::OTHERS, is_unruled, *id, *prefix)
            });
            ranked.truncate(MAX_PREFIXES as usize);
            self.overflow = self.overflow.max(claims.len() - ranked.len());
            owners = ranked.into_iter().collect();
        }
        self.describe_nodes(view, &names, announcements);

        for prefix in self
            .owners
            .keys()
            .filter(|prefix| !owners.contains_key(prefix))
        {
            platform.set_owner(*prefix, None);
        }
        for (prefix, id) in owners
            .iter()
            .filter(|(prefix, id)| self.owners.get(prefix) != Some(id))
        {
            platform.set_owner(*prefix, Some(*id));
        }
        let changed = owners != self.owners;
        self.owners = owners;
        self.named.clear();
        let names = self.nodes.values().map(|node| node.name);
        let mut named = Vec::from_iter(names.map(|name| (address_key(name), self.owner(name))));
        named.sort_unstable();
        self.named = named;
        changed
    }

    /// The node that owns `address`.
    pub fn owner(&self, address: IpAddr) -> NodeId {
        let place = (self.named).binary_search_by_key(&address_key(address), |(key, _)| *key);
        (place.ok().map(|place| &self.named[place].1))
            .or_else(|| longest_match(&self.owners, address.into()))
            .copied()
            .unwrap_or(NodeId::OUTSIDE)
    }

    /// The flow of the node that owns `address`, if that node has flows of its own.
    pub fn flow_of(&self, address: IpAddr, direction: Direction) -> Option<FlowId> {
        let node = self.owner(address);
        self.nodes
            .contains_key(&node)
            .then_some(FlowId::new(node, direction))
    }

    /// The nodes for which a rule holds.
    pub fn ruled_nodes(&self) -> impl Iterator<Item = NodeId> {
        self.ruled.keys().copied()
    }

    /// The index of a node's rule.
    pub fn rule_of(&self, node: NodeId) -> Option<usize> {
        self.ruled.get(&node).copied()
    }

    /// Whether `rule` names some node, even if another rule holds for it.
    pub fn has_match(&self, rule: &NodeRule) -> bool {
        self.matched.contains(&rule.prefix())
    }

    pub fn flow(&self, name: FlowName) -> Option<FlowId> {
        self.flow_of(name.node, name.direction)
    }

    pub fn name(&self, flow: FlowId) -> Option<FlowName> {
        let (node, direction) = (self.node(flow.node())?.name, flow.direction());
        Some(FlowName { node, direction })
    }

    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(&id)
    }

    /// One flow for each named node.
    pub fn flows(&self, direction: Direction) -> impl Iterator<Item = FlowId> {
        self.nodes
            .keys()
            .map(move |node| FlowId::new(*node, direction))
    }

    /// The flows of each named node, in all directions.
    pub fn all_flows(&self) -> impl Iterator<Item = FlowId> {
        Direction::ALL.into_iter().flat_map(|way| self.flows(way))
    }

    /// The radio peer to which this node hands a flow's packets.
    pub fn next_hop(&self, flow: FlowId) -> Option<Mac> {
        match flow.direction() {
            Direction::Up => self.way_out.next_hop,
            Direction::Down => self.node(flow.node())?.next_hop,
            Direction::Across => None,
        }
    }

    /// The radio peer that takes the frames for `next_hop`.
    pub fn station(&self, next_hop: Mac) -> Mac {
        station(&self.aliases, next_hop)
    }

    /// The next router towards the outside.
    pub fn uplink_address(&self) -> Option<IpAddr> {
        self.way_out.router
    }

    /// Whether a gateway has announced itself, and the peer on the way there says that it is none.
    pub fn gateway_is_far(&self) -> bool {
        self.way_out.gateway_is_far
    }

    /// The other gateways, each with an address. Direct peers come first.
    pub fn gateways(&self) -> impl Iterator<Item = (Mac, IpAddr)> {
        self.way_out.gateways.iter().copied()
    }

    /// The address at which other mesh nodes reach this one.
    pub fn own_address(&self) -> Option<IpAddr> {
        self.way_out.own_address
    }

    /// On one of several gateways, makes the address that they share stand for both of the above.
    pub fn use_coordinator(&mut self, address: IpAddr) {
        (self.way_out.router, self.way_out.own_address) = (Some(address), Some(address));
    }

    fn id(&self, owner: Owner) -> Option<NodeId> {
        match owner {
            Owner::Fixed(id) => Some(id),
            _ => self.ids.get(&owner).copied(),
        }
    }

    /// Nodes keep their numbers. A freed number is reused last, when its limits have expired.
    /// In a full table, the nodes with the narrowest rules come first.
    fn number(&mut self, names: &BTreeMap<Owner, IpAddr>, ruled: &BTreeMap<Owner, usize>) {
        let mut owners: Vec<_> = names
            .keys()
            .filter(|owner| !matches!(owner, Owner::Fixed(_)))
            .collect();
        let room = MAX_NODES as usize - usize::from(FIRST_REMOTE_NODE);
        if owners.len() > room {
            owners.sort_by_cached_key(|owner| {
                let rule = ruled
                    .get(owner)
                    .map(|index| rules::narrowness(&self.rules[*index]));
                Reverse((rule, self.ids.contains_key(owner)))
            });
        }
        let owners: BTreeSet<_> = owners.into_iter().take(room).collect();
        self.ids.retain(|owner, _| owners.contains(owner));
        let used: BTreeSet<_> = self.ids.values().map(|id| id.0).collect();
        let resume = (self.last_assigned + 1).max(FIRST_REMOTE_NODE);
        let mut free = (resume..MAX_NODES as u16)
            .chain(FIRST_REMOTE_NODE..resume)
            .filter(|id| !used.contains(id));
        for owner in owners {
            if self.id(*owner).is_none()
                && let Some(id) = free.next()
            {
                self.ids.insert(*owner, NodeId(id));
                self.last_assigned = id;
            }
        }
    }

    fn describe_nodes(
        &mut self,
        view: &View,
        names: &BTreeMap<Owner, IpAddr>,
        announcements: &BTreeMap<Mac, Announcement>,
    ) {
        let neighbours: BTreeMap<_, _> = view.neighbours.iter().copied().collect();
        let routes: BTreeMap<_, _> = view
            .routes
            .iter()
            .rev()
            .map(|route| (route.prefix.trunc(), route))
            .collect();
        let originators = view.batman.iter().flat_map(|batman| &batman.others);
        let switched: BTreeMap<_, _> = originators
            .map(|node| (node.mac.stand_in(), node.next_hop))
            .collect();
        let next_hop = |address: IpAddr| {
            if let Some(next_hop) = switched.get(&address) {
                return *next_hop;
            }
            let route = longest_match(&routes, address.into()).filter(|route| route.on_mesh)?;
            neighbours.get(&route.next_hop.unwrap_or(address)).copied()
        };
        self.nodes = names
            .iter()
            .filter_map(|(owner, &name)| {
                Some((
                    self.id(*owner)?,
                    Node {
                        name,
                        next_hop: next_hop(name),
                    },
                ))
            })
            .filter(|(id, _)| *id >= NodeId::LOCAL)
            .collect();
        self.way_out = WayOut::find(view, announcements, &next_hop);
        self.aliases.clone_from(&view.aliases);
    }
}

#[cfg(test)]
mod tests;
