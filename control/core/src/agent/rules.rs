//! Carries out the operator's rules, and names those that do nothing.

use meshpace_common::maps::{Direction, FlowId};

use crate::{
    controller::{Context, LEASE, Rates},
    description::{FlowStatus, LimitSource},
    mesh::Directory,
    settings::NodeRule,
    units::Rate,
};

/// A rate that is measured over one second may lie this far above its limit.
const TOLERANCE: f64 = 1.2;

pub(super) fn request_max_rates(context: &mut Context<'_>) {
    let mut rates = Rates::new();
    for node in context.directory.ruled_nodes() {
        if let Some(rate) = context.rule(node).and_then(|rule| rule.max_rate) {
            rates.extend(Direction::ALL.map(|way| (FlowId::new(node, way), rate)));
        }
    }
    let until = context.now + LEASE;
    context.limits.replace(LimitSource::MaxRate, &rates, until);
}

/// `shares_out` says whether this node's controllers read weights and minimums.
pub(super) fn idle(rules: &[NodeRule], directory: &Directory, shares_out: bool) -> Vec<String> {
    let warning = |(index, rule): (usize, &NodeRule)| {
        let is_used = (directory.ruled_nodes()).any(|node| directory.rule_of(node) == Some(index));
        let cause = if let Some(fault) = rule.fault() {
            return Some(fault);
        } else if is_used && (shares_out || (rule.weight.is_none() && rule.min_rate.is_none())) {
            return None;
        } else if is_used {
            "has a weight or min_rate that does nothing here: they count on the gateway, under a policy that shares out the air"
        } else if directory.has_match(rule) {
            "does nothing, as another rule holds for the same node: merge them"
        } else {
            "matches no node at present: check the address, which must be behind this interface and not a gateway's"
        };
        Some(format!("the rule for {rule} {cause}"))
    };
    rules.iter().enumerate().filter_map(warning).collect()
}

/// A warning for a flow that is over a limit which only its sender could enforce.
pub(super) fn exceeded(flow: &FlowStatus) -> Option<String> {
    let limit = flow.unenforced_limit_bps?;
    let sender = match &*flow.direction {
        "down" => "the gateway",
        _ => "that node",
    };
    (flow.rate_bps > TOLERANCE * limit).then(|| {
        format!(
            "the max_rate of {} for {} ({}) is not enforced, as that traffic has crossed the air when it gets here: give {sender} the same rule",
            Rate(limit),
            flow.node,
            flow.direction,
        )
    })
}
