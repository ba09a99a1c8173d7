//! Figures that hold the daemons' own measurements against the air model's record.

use super::{furthest_from_one, ratio};
use meshpace_formats::{NodeResult, RunResult};

/// A radio that sent fewer frames sent little but control messages.
const FEWEST_FRAMES: u64 = 500;

/// The mean service time that a daemon measured over the air model's; the furthest from 1.
pub fn service_time_ratio(result: &RunResult) -> Option<f64> {
    let of_node = |node: &NodeResult| {
        let links = node.status.as_ref()?["interfaces"][0]["links"].as_array()?;
        let sum = |key| {
            links
                .iter()
                .filter_map(|link| link[key].as_f64())
                .sum::<f64>()
        };
        let recorded = node.radio.service_s / node.radio.frames as f64;
        ratio(Some(sum("service_total_s") / sum("frames")), Some(recorded))
    };
    let busy = result
        .nodes
        .iter()
        .filter(|node| node.radio.frames >= FEWEST_FRAMES);
    let ratios: Vec<_> = busy.map(of_node).collect::<Option<_>>()?;
    ratios.into_iter().reduce(furthest_from_one)
}

/// The share of all airtime after the warm-up that control messages took.
pub fn control_airtime(result: &RunResult) -> Option<f64> {
    let sum = |part: fn(&NodeResult) -> f64| Some(result.nodes.iter().map(part).sum());
    ratio(
        sum(|node| node.radio.control_airtime_s),
        sum(|node| node.radio.airtime_s),
    )
}
