//! Static routes between every pair of nodes.

use crate::{NodeId, Scenario};
use std::collections::VecDeque;

/// Routes follow the flows' paths, both ways. Other pairs take the fewest hops.
#[derive(Clone, Debug)]
pub struct Routes {
    /// Indexed by destination, then by node.
    next_hop: Vec<Vec<Option<NodeId>>>,
    gateways: Vec<NodeId>,
}

impl Routes {
    pub fn new(scenario: &Scenario) -> Self {
        let count = scenario.nodes.len();
        let mut neighbours = vec![Vec::new(); count];
        let wires = scenario.wires.iter().map(|wire| wire.between);
        for [a, b] in wires.chain(scenario.links.iter().map(|link| link.between)) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let mut next_hop = vec![vec![None; count]; count];
        for flow in &scenario.flows {
            for hop in flow.path.windows(2) {
                next_hop[flow.destination()][hop[0]] = Some(hop[1]);
                next_hop[flow.source()][hop[1]] = Some(hop[0]);
            }
        }
        for (destination, towards) in next_hop.iter_mut().enumerate() {
            // A node joins only through one that already reaches the destination: no loops.
            let mut reached = vec![false; count];
            reached[destination] = true;
            let mut frontier = VecDeque::from([destination]);
            while let Some(via) = frontier.pop_front() {
                for &node in &neighbours[via] {
                    if !reached[node] && *towards[node].get_or_insert(via) == via {
                        reached[node] = true;
                        frontier.push_back(node);
                    }
                }
            }
        }
        let gateways = (0..count)
            .filter(|&node| scenario.nodes[node].gateway)
            .collect();
        Self { next_hop, gateways }
    }

    /// `None` if `to` is `from` or cannot be reached. The hop is a wire if one joins the two.
    pub fn next_hop(&self, from: NodeId, to: NodeId) -> Option<NodeId> {
        self.next_hop[to][from]
    }

    /// The number of hops on the route, if there is one.
    pub fn hops(&self, mut from: NodeId, to: NodeId) -> Option<usize> {
        let mut hops = 0;
        while from != to {
            from = self.next_hop(from, to)?;
            hops += 1;
        }
        Some(hops)
    }

    /// The next hop of a node's default route: towards its nearest gateway. Gateways have none.
    pub fn default_route(&self, from: NodeId) -> Option<NodeId> {
        let reachable = |&gateway: &NodeId| Some((self.hops(from, gateway)?, gateway));
        let (_, nearest) = self.gateways.iter().filter_map(reachable).min()?;
        self.next_hop(from, nearest)
    }
}
