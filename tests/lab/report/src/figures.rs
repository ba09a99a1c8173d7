//! The data of each figure.

use meshpace_formats::{FlowKind, FlowResult, RunResult};

use crate::chart::{Axis, Figure, Line};
use crate::runs::{Runs, number};

/// A longer series is averaged down to this many points.
const MOST_POINTS: usize = 300;
const MOST_DELAY_CHARTS: usize = 12;
const SHORTEST_DELAY_MS: f64 = 0.1;
pub(crate) const HEADROOM: f64 = 1.08;
/// A limit far above any goodput runs along the top edge rather than flatten the rest.
const LIMIT_HEADROOM: f64 = 1.5;

pub(crate) fn goodput(runs: &Runs) -> Figure {
    let flows: Vec<usize> = (0..runs.scenario.flows.len())
        .filter(|&flow| runs.scenario.flows[flow].kind != FlowKind::Probe)
        .collect();
    let charts = runs.results.iter().map(|run| {
        let lines = numbered(run, &flows).flat_map(|(series, flow)| {
            let limits = lines(series, true, &flow.limit_series_mbps);
            lines(series, false, &flow.series_mbps)
                .into_iter()
                .chain(limits)
        });
        let fair_rate = run
            .fair_rate_mbps
            .map(|rate| format!(": fair rate {} Mbit/s", number(rate)));
        (
            runs.label(run) + &fair_rate.unwrap_or_default(),
            lines.collect(),
        )
    });
    over_time(
        runs,
        "goodput (Mbit/s)",
        flow_names(runs, &flows),
        charts.collect(),
    )
}

pub(crate) fn delay_over_time(runs: &Runs) -> Figure {
    let flows = flows_with_delay(runs);
    let charts = runs.results.iter().map(|run| {
        let lines = numbered(run, &flows).flat_map(|(series, flow)| {
            let logarithms: Vec<_> = flow
                .delay_series_ms
                .iter()
                .map(|delay| delay.map(log_delay))
                .collect();
            lines(series, false, &logarithms)
        });
        (runs.label(run), lines.collect())
    });
    let mut figure = over_time(runs, "", flow_names(runs, &flows), charts.collect());
    figure.y = decades("p95 delay (ms)", points(&figure.charts).map(|(_, y)| y));
    figure
}

/// One chart for each flow, with a line for each run.
pub(crate) fn delay_distributions(runs: &Runs) -> Figure {
    let chart = |flow: usize| {
        let lines = runs.results.iter().enumerate().filter_map(|(series, run)| {
            let quantiles = &run.flows.get(flow)?.delay_ms.as_ref()?.quantiles;
            let step = 100.0 / quantiles.len().saturating_sub(1).max(1) as f64;
            let points = quantiles
                .iter()
                .zip(0..)
                .map(|(&delay, rank)| (log_delay(delay), step * f64::from(rank)));
            Some(Line {
                series,
                dashed: false,
                points: points.collect(),
            })
        });
        let flow = &runs.scenario.flows[flow];
        let way = if flow.kind == FlowKind::Probe {
            "round trip"
        } else {
            "one way"
        };
        (format!("{} ({way})", flow.name), lines.collect())
    };
    let charts: Vec<_> = flows_with_delay(runs)
        .into_iter()
        .take(MOST_DELAY_CHARTS)
        .map(chart)
        .collect();
    Figure {
        x: decades("delay (ms)", points(&charts).map(|(x, _)| x)),
        y: Axis {
            label: "packets within it (%)",
            range: 0.0..100.0,
            logarithmic: false,
        },
        key: runs.results.iter().map(|run| runs.label(run)).collect(),
        dashes: "",
        warmup: 0.0,
        marks: Vec::new(),
        charts,
    }
}

/// The nodes with the longest queues get the colours.
pub(crate) fn queues(runs: &Runs) -> Figure {
    let longest = |node: usize| {
        runs.results
            .iter()
            .filter_map(|run| run.nodes.get(node))
            .map(|node| node.queue_mean)
            .fold(0.0, f64::max)
    };
    let mut nodes: Vec<usize> = (0..runs.scenario.radios()).collect();
    nodes.sort_by(|&a, &b| longest(b).total_cmp(&longest(a)));
    let charts = runs.results.iter().map(|run| {
        let queues = nodes
            .iter()
            .enumerate()
            .filter_map(|(series, &node)| Some((series, run.nodes.get(node)?)));
        let lines = queues.flat_map(|(series, node)| {
            let logarithms: Vec<f64> = node
                .queue_series
                .iter()
                .map(|packets| packets.max(0.1).log10())
                .collect();
            lines(series, false, &logarithms)
        });
        (runs.label(run), lines.collect())
    });
    let key = nodes
        .iter()
        .map(|&node| runs.scenario.nodes[node].name.clone())
        .collect();
    let mut figure = over_time(runs, "", key, charts.collect());
    figure.y = decades("packets waiting", points(&figure.charts).map(|(_, y)| y));
    figure
}

/// Probes first.
fn flows_with_delay(runs: &Runs) -> Vec<usize> {
    let has_delay = |&flow: &usize| {
        runs.results.iter().any(|run| {
            run.flows
                .get(flow)
                .is_some_and(|flow| flow.delay_ms.is_some())
        })
    };
    let mut flows: Vec<usize> = (0..runs.scenario.flows.len()).filter(has_delay).collect();
    flows.sort_by_key(|&flow| runs.scenario.flows[flow].kind != FlowKind::Probe);
    flows
}

/// The results of `flows`, each with its place in that list.
fn numbered<'a>(
    run: &'a RunResult,
    flows: &'a [usize],
) -> impl Iterator<Item = (usize, &'a FlowResult)> {
    flows
        .iter()
        .enumerate()
        .filter_map(|(series, &flow)| Some((series, run.flows.get(flow)?)))
}

fn flow_names(runs: &Runs, flows: &[usize]) -> Vec<String> {
    flows
        .iter()
        .map(|&flow| runs.scenario.flows[flow].name.clone())
        .collect()
}

pub(crate) fn log_delay(delay_ms: f64) -> f64 {
    delay_ms.max(SHORTEST_DELAY_MS).log10()
}

/// One line for each unbroken stretch of a series that has a value a second.
fn lines<T: Copy + Into<Option<f64>>>(series: usize, dashed: bool, values: &[T]) -> Vec<Line> {
    let step = values.len().div_ceil(MOST_POINTS).max(1);
    let points: Vec<Option<(f64, f64)>> = (values.chunks(step).enumerate())
        .map(|(index, seconds)| {
            let known: Vec<f64> = seconds
                .iter()
                .filter_map(|&value| value.into())
                .filter(|value| value.is_finite())
                .collect();
            let middle = (index * step) as f64 + seconds.len() as f64 / 2.0;
            (!known.is_empty()).then(|| (middle, known.iter().sum::<f64>() / known.len() as f64))
        })
        .collect();
    let stretches = points
        .split(Option::is_none)
        .filter(|stretch| !stretch.is_empty());
    stretches
        .map(|stretch| Line {
            series,
            dashed,
            points: stretch.iter().flatten().copied().collect(),
        })
        .collect()
}

pub(crate) fn points(charts: &[(String, Vec<Line>)]) -> impl Iterator<Item = (f64, f64)> + Clone {
    charts
        .iter()
        .flat_map(|(_, lines)| lines)
        .flat_map(|line| line.points.iter().copied())
}

pub(crate) fn decades(label: &'static str, logarithms: impl Iterator<Item = f64> + Clone) -> Axis {
    let logarithms = logarithms.filter(|value| value.is_finite());
    let start = logarithms.clone().reduce(f64::min).unwrap_or(0.0).floor();
    let end = logarithms.fold(start + 1.0, f64::max).ceil();
    Axis {
        label,
        range: start..end,
        logarithmic: true,
    }
}

fn over_time(
    runs: &Runs,
    label: &'static str,
    key: Vec<String>,
    charts: Vec<(String, Vec<Line>)>,
) -> Figure {
    let highest = |dashed: bool| {
        let lines = charts
            .iter()
            .flat_map(|(_, lines)| lines)
            .filter(|line| line.dashed == dashed);
        lines
            .flat_map(|line| &line.points)
            .map(|point| point.1)
            .fold(0.0, f64::max)
    };
    let top = highest(true).clamp(highest(false), highest(false) * LIMIT_HEADROOM) * HEADROOM;
    let scenario = runs.scenario;
    Figure {
        x: Axis {
            label: "time (s)",
            range: 0.0..f64::from(scenario.duration_s.max(1)),
            logarithmic: false,
        },
        y: Axis {
            label,
            range: 0.0..if top > 0.0 { top } else { 1.0 },
            logarithmic: false,
        },
        key,
        dashes: "meshpace's limit",
        warmup: f64::from(scenario.warmup_s),
        marks: scenario.events.iter().map(|event| event.at_s).collect(),
        charts,
    }
}
