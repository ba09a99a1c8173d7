//! Targets. One that could never be measured is refused here, not after the runs.

use super::problem::{Checked, Names, Problem, optional, optional_whole};
use super::raw;
use crate::{Engine, Figure, Flow, FlowKind, Scenario, Target, Window};
use toml::Spanned;

pub fn resolve(
    entry: &Spanned<raw::Target>,
    nodes: &Names,
    flows: &Names,
    scenario: &Scenario,
) -> Checked<Target> {
    let raw = entry.get_ref();
    let find = |names: &Names, name: &Option<raw::Name>| {
        name.as_ref().map(|name| names.find(name)).transpose()
    };
    let end = u64::from(scenario.duration_s);
    let from_s =
        optional_whole(&raw.from_s, "from_s", 0..=end - 1)?.unwrap_or(scenario.warmup_s.into());
    let to_s = optional_whole(&raw.to_s, "to_s", from_s + 1..=end)?.unwrap_or(end);
    let min = optional(&raw.min, "min", -1e9..=1e9)?;
    let target = Target {
        policy: raw.policy,
        engine: raw.engine,
        figure: raw.figure,
        flow: find(flows, &raw.flow)?,
        node: find(nodes, &raw.node)?,
        against: raw.against,
        against_flow: find(flows, &raw.against_flow)?,
        window: Window {
            from_s: from_s as u32,
            to_s: to_s as u32,
        },
        every_s: optional_whole(&raw.every_s, "every_s", 1..=to_s - from_s)?.map(|s| s as u32),
        min,
        max: optional(&raw.max, "max", min.unwrap_or(-1e9)..=1e9)?,
    };
    match fault(&target, scenario) {
        Some(fault) => Err(Problem::at(entry, fault)),
        None if scenario.network.is_plain() => Ok(target),
        None => Ok(Target {
            engine: Some(Engine::Vm),
            ..target
        }),
    }
}

fn fault(target: &Target, scenario: &Scenario) -> Option<&'static str> {
    use Figure::*;
    let chosen = |flow: Option<usize>| flow.map(|index| &scenario.flows[index]);
    let unsuited = |needs: &dyn Fn(&Flow) -> bool| match chosen(target.flow) {
        Some(flow) => !needs(flow) || chosen(target.against_flow).is_some_and(|flow| !needs(flow)),
        None => !scenario.flows.iter().any(needs),
    };
    Some(match target.figure {
        _ if target.min.is_none() && target.max.is_none() => "a target needs min, max or both",
        _ if target.against_flow.is_some() && target.flow.is_none() => {
            "against_flow needs `flow` too"
        }
        _ if !scenario.network.is_plain() && target.engine == Some(Engine::Sim) => {
            "only the vm engine runs a scenario's `network`"
        }
        LostNeighbours if scenario.network.is_static() => {
            "this figure needs a routing protocol; add network = { routing = \"babeld\" }"
        }
        RerouteSettlingS if !scenario.network.is_babel() => {
            "this figure needs babeld; add network = { routing = \"babeld\" }"
        }
        LostNeighbours | RerouteSettlingS if target.flow.is_some() => {
            "this figure is not about one flow; remove `flow`"
        }
        figure
            if !matches!(figure, RelayQueue | BacklogError | RerouteSettlingS)
                && target.node.is_some() =>
        {
            "only relay_queue, backlog_error and reroute_settling_s take a `node`"
        }
        Efficiency | FairRateMbps | Jain | SettlingS | RelayQueue | RelayDelayMs | RelayLoss
        | BacklogError | ShareOfMaxMin | ServiceTimeRatio | ControlAirtime
            if target.flow.is_some() =>
        {
            "this figure is not about one flow; remove `flow`"
        }
        Efficiency | FairRateMbps | Jain | SettlingS | ShareOfAlone | ShareOfOptimal
        | ShareOfPlan | ShareOfMaxMin | StarvedFlows | RerouteSettlingS
            if unsuited(&Flow::is_bulk) =>
        {
            "this figure needs a tcp or udp flow without `bytes`"
        }
        ShareOfLimit if unsuited(&|flow| flow.max_mbps.is_some()) => {
            "this figure needs a flow with max_mbps"
        }
        CompletionS if unsuited(&|flow| flow.bytes.is_some()) => {
            "this figure needs a flow with `bytes`"
        }
        PageTimeS if unsuited(&|flow| flow.is_page_within(target.window)) => {
            "this figure needs a tcp flow with `bytes` that starts after the warm-up, or within from_s and to_s"
        }
        CallDelayMs if unsuited(&|flow| scenario.is_call(flow)) => {
            "this figure needs a probe that sees the idle mesh; give the other flows a start_s of 2 or more"
        }
        DelayP95Ms if target.flow.is_some() && unsuited(&|flow| flow.kind != FlowKind::Tcp) => {
            "TCP has no delay figure; add a probe on the same path"
        }
        DelayP95Ms if target.flow.is_some() => return None,
        DelayP95Ms | DelayGainP95Ms if unsuited(&|flow| flow.kind == FlowKind::Probe) => {
            "this figure needs a probe"
        }
        DelayGainP95Ms if scenario.idle_window().to_s < 2 => {
            "the gain needs an idle start; give the other flows a start_s of 2 or more"
        }
        _ => return None,
    })
}
