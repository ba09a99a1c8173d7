//! Finds the nodes that the operator's rules name.

use std::{cmp::Reverse, collections::BTreeMap};

use ipnet::IpNet;
use meshpace_common::{maps::NodeId, packet::Address};

use super::claims::Owner;
use crate::{platform::longest_match, settings::NodeRule, units::Mac};

/// Each owner that `rule` names. A prefix names the node that holds it, and all that are in it.
pub(super) fn named_by(rule: &NodeRule, claims: &BTreeMap<IpNet, Owner>) -> Vec<Owner> {
    let prefix = rule.prefix();
    let holder = longest_match(claims, prefix).copied();
    // On a routed mesh a link-layer address is a neighbour's.
    let neighbour = Address::from(rule.address).mac().map(Mac).map(Owner::Peer);
    let inside = claims.range(prefix..);
    let inside = inside.take_while(|(claimed, _)| prefix.contains(*claimed));
    let owners = holder.or(neighbour).into_iter();
    let is_node = |owner: &Owner| !matches!(owner, Owner::Fixed(id) if *id < NodeId::LOCAL);
    (owners
        .chain(inside.map(|(_, owner)| *owner))
        .filter(is_node))
    .collect()
}

/// The index of the rule that holds for each owner: the narrowest, and of those the first.
pub(super) fn assign(
    rules: &[NodeRule],
    claims: &BTreeMap<IpNet, Owner>,
) -> BTreeMap<Owner, usize> {
    let mut assigned = BTreeMap::new();
    for (index, rule) in rules
        .iter()
        .enumerate()
        .filter(|(_, rule)| rule.fault().is_none())
    {
        for owner in named_by(rule, claims) {
            let held: &mut usize = assigned.entry(owner).or_insert(index);
            if narrowness(rule) > narrowness(&rules[*held]) {
                *held = index;
            }
        }
    }
    assigned
}

pub(super) fn narrowness(rule: &NodeRule) -> Reverse<u8> {
    let prefix = rule.prefix();
    Reverse(prefix.max_prefix_len() - prefix.prefix_len())
}
