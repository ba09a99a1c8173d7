//! The page's tables of results.

use maud::{Markup, html};
use meshpace_formats::{FlowKind, Policy, RunResult};
use meshpace_plan::Plan;

use crate::runs::{Runs, number, percent};

pub(crate) fn policies(runs: &Runs) -> Markup {
    let optimum = runs.results.iter().find_map(|run| run.optimum_mbps);
    let longest_bar = runs
        .results
        .iter()
        .filter_map(|run| run.fair_rate_mbps)
        .chain(optimum)
        .fold(0.0, f64::max);
    let bar = |rate: Option<f64>| {
        html! {
            td.bar { @if let Some(rate) = rate.filter(|&rate| rate > 0.0) { i style={ "width: " (percent(rate / longest_bar)) } {} } }
            td { (number(rate)) }
        }
    };
    html! {
        h2 { "Policies" }
        p.note {
            "The fair rate is the geometric mean of the bulk flows' goodputs."
            @if optimum.is_some() { " The optimum is the highest that fixed source rates reach, and efficiency is the share of it." }
        }
        div.scroll { table {
            tr {
                th.text { "policy" } th.text { "engine" } th { "seed" } th colspan="2" { "fair rate (Mbit/s)" } th { "efficiency" }
                th { "total (Mbit/s)" } th { "worst probe p95 (ms)" } th { "longest mean queue" }
                th { "call delay (ms)" } th { "page time (s)" } th { "starved flows" }
            }
            @for run in runs.results {
                tr {
                    th.text.policy {
                        (run.policy)
                        @if let Some(radios) = run.shaped_radios() { " " (radios) }
                        @else if let Some(rate) = run.cake_mbps { " at " (number(rate)) " Mbit/s" }
                    }
                    td.text { (run.engine) } td { (run.seed) } (bar(run.fair_rate_mbps)) td { (percent(run.efficiency)) }
                    td { (number(run.flows.iter().map(|flow| flow.goodput_mbps).sum::<f64>())) }
                    td { (number(worst_probe_delay(run))) }
                    td { (number(run.nodes.iter().map(|node| node.queue_mean).reduce(f64::max))) }
                    td { (number(run.call_delay_ms)) } td { (number(run.page_time_s)) }
                    td { (run.starved_flows.map_or("–".into(), |count| count.to_string())) }
                }
            }
            @if optimum.is_some() { tr.optimum { th.text colspan="3" { "optimum" } (bar(optimum)) td colspan="7" {} } }
        } }
    }
}

fn worst_probe_delay(run: &RunResult) -> Option<f64> {
    let probes = run.flows.iter().filter(|flow| flow.kind == FlowKind::Probe);
    probes
        .filter_map(|flow| Some(flow.delay_ms.as_ref()?.p95))
        .reduce(f64::max)
}

pub(crate) fn flows(runs: &Runs) -> Markup {
    let any_finite = runs.scenario.flows.iter().any(|flow| flow.bytes.is_some());
    html! {
        h2 { "Flows" }
        div.scroll { table {
            tr {
                th.text { "flow" } th.text { "policy" } th { "goodput (Mbit/s)" } th { "at the optimum" } th { "loss" }
                th { "delay p50 (ms)" } th { "p95" } th { "p99" } @if any_finite { th { "done after (s)" } }
            }
            @for (index, spec) in runs.scenario.flows.iter().enumerate() {
                tbody {
                    @for (row, (run, flow)) in runs.results.iter().filter_map(|run| Some((run, run.flows.get(index)?))).enumerate() {
                        @let delay = flow.delay_ms.as_ref();
                        tr {
                            th.text { @if row == 0 { (spec.name) } } td.text { (runs.label(run)) }
                            td { (number(flow.goodput_mbps)) } td { (number(flow.optimal_mbps)) } td { (percent(flow.loss)) }
                            td { (number(delay.map(|delay| delay.p50))) }
                            td { (number(delay.map(|delay| delay.p95))) }
                            td { (number(delay.map(|delay| delay.p99))) }
                            @if any_finite { td { (number(flow.completion_s)) } }
                        }
                    }
                }
            }
        } }
    }
}

pub(crate) fn prediction(runs: &Runs, plan: &Plan) -> Markup {
    // The plan holds only while nothing changes, so only those seconds are compared with it.
    let warmup = f64::from(runs.scenario.warmup_s);
    let from_s = if warmup < plan.to_s {
        plan.from_s.max(warmup)
    } else {
        plan.from_s
    };
    let seconds = from_s.ceil() as usize..plan.to_s as usize;
    let measured = |run: &RunResult, name: &str| {
        let series = run
            .flows
            .iter()
            .find(|flow| flow.name == name)?
            .series_mbps
            .get(seconds.clone())?;
        (!series.is_empty()).then(|| series.iter().sum::<f64>() / series.len() as f64)
    };
    html! {
        h2 { "Prediction and measurement" }
        p.note {
            "Goodput in Mbit/s from " (seconds.start) " to " (seconds.end) " s. The planner maximises the " (plan.utility)
            " utility and leaves out collisions between links. In brackets: the measurement over the plan,"
            " which for fifo is the FIFO plan."
        }
        @for warning in &plan.warnings { p.warning { (warning) } }
        div.scroll { table {
            tr {
                th.text { "flow" } th { "optimal plan" } th { "FIFO plan" }
                @for run in runs.results { th { (runs.label(run)) } }
            }
            @for flow in &plan.flows {
                tr {
                    th.text { (flow.name) } td { (number(flow.rate_mbps)) } td { (number(flow.fifo_rate_mbps)) }
                    @for run in runs.results {
                        @let rate = measured(run, &flow.name);
                        @let planned = if run.policy == Policy::Fifo { flow.fifo_rate_mbps } else { flow.rate_mbps };
                        @let share = rate.filter(|_| planned >= 1e-3).map(|rate| rate / planned);
                        td { (number(rate)) " " span.note { "(" (percent(share)) ")" } }
                    }
                }
            }
        } }
        ul.note {
            @for constraint in plan.constraints.iter().filter(|constraint| constraint.binding) {
                li { "Binding at a price of " (number(constraint.price)) ": " (constraint.name) }
            }
        }
    }
}
