//! Figures over many scenarios: each policy's values, ranked from worst to best.

use crate::chart::{Axis, Figure, Line};
use crate::figures::{HEADROOM, decades, log_delay, points};

/// A mesh that is cured of starvation gains so much that it would flatten the rest.
const HIGHEST_PERCENT: f64 = 150.0;

/// One policy over many scenarios, with a value for each scenario that has the figure.
#[derive(Clone, Debug, Default)]
pub struct AgainstStock {
    pub policy: String,
    pub fair_rate_ratios: Vec<f64>,
    pub call_delays_ms: Vec<f64>,
    pub page_time_ratios: Vec<f64>,
}

/// Each policy's efficiencies in rising order, under the optimum.
pub(crate) fn efficiencies(policies: &[(String, Vec<f64>)]) -> Figure {
    let lines = policies.iter().enumerate();
    let lines = lines.map(|(series, (_, all))| ranked(series, all, percent, Better::Higher));
    let optimum = Line {
        series: usize::MAX,
        dashed: true,
        points: vec![(0.0, 100.0), (100.0, 100.0)],
    };
    figure(
        policies.iter().map(|(name, _)| name.clone()).collect(),
        linear("fair rate (% of optimum)", 0.0..100.0 * HEADROOM),
        vec![("Efficiency".into(), lines.chain([optimum]).collect())],
    )
}

/// The fair rate, and the call delay and page time where any scenario has them.
pub(crate) fn against_stock(policies: &[AgainstStock]) -> Vec<Figure> {
    let chart = |title: &str, values: fn(&AgainstStock) -> &[f64], scale, better| {
        let lines = policies.iter().enumerate();
        let lines = lines.map(|(series, policy)| ranked(series, values(policy), scale, better));
        vec![(title.to_owned(), lines.collect::<Vec<_>>())]
    };
    let title = "Fair rate (higher is better)";
    let rates = chart(title, |p| &p.fair_rate_ratios, percent, Better::Higher);
    let title = "Call delay (lower is better)";
    let calls = chart(title, |p| &p.call_delays_ms, log_delay, Better::Lower);
    let title = "Page time (lower is better)";
    let pages = chart(title, |p| &p.page_time_ratios, percent, Better::Lower);
    let key: Vec<_> = policies.iter().map(|p| p.policy.clone()).collect();
    let mut figures = vec![
        figure(key.clone(), around_stock(&rates), rates),
        figure(
            key.clone(),
            decades("ms", points(&calls).map(|p| p.1)),
            calls,
        ),
        figure(key, around_stock(&pages), pages),
    ];
    figures.retain(|figure| points(&figure.charts).next().is_some());
    figures
}

#[derive(Clone, Copy, PartialEq)]
enum Better {
    Higher,
    Lower,
}

fn ranked(series: usize, values: &[f64], scale: fn(f64) -> f64, better: Better) -> Line {
    let mut sorted: Vec<_> = values.iter().copied().map(scale).collect();
    sorted.sort_by(f64::total_cmp);
    if better == Better::Lower {
        sorted.reverse();
    }
    let step = 100.0 / sorted.len().saturating_sub(1).max(1) as f64;
    let places = (0..).map(|rank| step * f64::from(rank));
    Line {
        series,
        dashed: false,
        points: places.zip(sorted).collect(),
    }
}

fn percent(share: f64) -> f64 {
    100.0 * share
}

fn around_stock(charts: &[(String, Vec<Line>)]) -> Axis {
    let values = points(charts).map(|(_, y)| y);
    let bottom = values.clone().fold(90.0, f64::min);
    let top = values.fold(110.0, f64::max);
    let label = if top > HIGHEST_PERCENT {
        "% of stock (cut off at the top)"
    } else {
        "% of stock"
    };
    let tens = |value: f64, round: fn(f64) -> f64| 10.0 * round(value / 10.0);
    linear(
        label,
        tens(bottom, f64::floor)..tens(top.min(HIGHEST_PERCENT), f64::ceil),
    )
}

fn linear(label: &'static str, range: std::ops::Range<f64>) -> Axis {
    Axis {
        label,
        range,
        logarithmic: false,
    }
}

fn figure(key: Vec<String>, y: Axis, charts: Vec<(String, Vec<Line>)>) -> Figure {
    Figure {
        x: linear("scenarios, worst to best (%)", 0.0..100.0),
        y,
        key,
        dashes: "optimum",
        warmup: 0.0,
        marks: Vec::new(),
        charts,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn efficiencies_are_ranked_under_the_optimum() {
        let figure = efficiencies(&[("auto".into(), vec![1.0, 0.25, 0.5])]);
        let lines = &figure.charts[0].1;
        assert_eq!(lines[0].points, [(0.0, 25.0), (50.0, 50.0), (100.0, 100.0)]);
        assert!(lines[1].dashed && lines[1].points.iter().all(|point| point.1 == 100.0));
    }

    #[test]
    fn the_worst_mesh_comes_first_and_a_missing_figure_gets_no_chart() {
        let figures = against_stock(&[AgainstStock {
            fair_rate_ratios: vec![40.0, 0.75],
            page_time_ratios: vec![0.5, 1.25],
            ..Default::default()
        }]);
        let first_points = figures.iter().map(|f| f.charts[0].1[0].points[0]);
        assert!(first_points.eq([(0.0, 75.0), (0.0, 125.0)]));
        assert_eq!(figures[0].y.range, 70.0..HIGHEST_PERCENT);
    }
}
