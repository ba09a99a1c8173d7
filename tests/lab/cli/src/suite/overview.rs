//! One policy's figures over all the scenarios of a suite.

use super::checks::median;
use super::scores::Scores;
use crate::table::{Table, number, percent};
use meshpace_formats::Policy;
use serde::Serialize;

/// A fair rate or a page time that is worse than `stock`'s by more than this share is behind.
const BEHIND: f64 = 0.03;
const CALL_BEHIND_MS: f64 = 2.0;

/// A figure is null if no scenario has it.
#[derive(Serialize)]
pub struct Overview {
    policy: Policy,
    fair_rate_mbps: Option<Spread>,
    fair_rate_over_stock: Option<Spread>,
    fair_rate_behind_stock: Option<Count>,
    efficiency: Option<Spread>,
    call_delay_ms: Option<Spread>,
    call_delay_above_stock_ms: Option<Spread>,
    call_delay_behind_stock: Option<Count>,
    page_time_s: Option<Spread>,
    page_time_over_stock: Option<Spread>,
    page_time_behind_stock: Option<Count>,
    starved_flows: Option<Count>,
    starved_flows_worst_seed: Option<Count>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
struct Spread {
    median: f64,
    worst: f64,
    /// How many scenarios have the figure.
    meshes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
struct Count {
    count: u32,
    /// How many scenarios have the figure.
    meshes: usize,
}

type Pick = fn(&Scores) -> Option<f64>;

impl Overview {
    pub fn new(all: &[Scores], policy: Policy) -> Self {
        let values = |pick: Pick| -> Vec<f64> {
            let own = all.iter().filter(|row| row.policy == policy);
            own.filter_map(pick).collect()
        };
        let gain = |pick: Pick| Spread::new(&values(pick), f64::min);
        let cost = |pick: Pick| Spread::new(&values(pick), f64::max);
        let behind = |pick: Pick, is_behind: fn(f64) -> bool| {
            Count::new(&values(pick), |value| is_behind(value).into())
        };
        let total = |pick: Pick| Count::new(&values(pick), |flows| flows.ceil() as u32);
        Self {
            policy,
            fair_rate_mbps: gain(|row| row.fair_rate_mbps),
            fair_rate_over_stock: gain(|row| row.fair_rate_over_stock),
            fair_rate_behind_stock: behind(|row| row.fair_rate_over_stock, |x| x < 1.0 - BEHIND),
            efficiency: gain(|row| row.efficiency),
            call_delay_ms: cost(|row| row.call_delay_ms),
            call_delay_above_stock_ms: cost(|row| row.call_delay_above_stock_ms),
            call_delay_behind_stock: behind(
                |row| row.call_delay_above_stock_ms,
                |ms| ms > CALL_BEHIND_MS,
            ),
            page_time_s: cost(|row| row.page_time_s),
            page_time_over_stock: cost(|row| row.page_time_over_stock),
            page_time_behind_stock: behind(|row| row.page_time_over_stock, |x| x > 1.0 + BEHIND),
            starved_flows: total(|row| row.starved_flows),
            starved_flows_worst_seed: total(|row| row.starved_flows_worst_seed.map(f64::from)),
        }
    }

    fn cells(&self) -> [(&'static str, Option<String>); 11] {
        let spread = |spread: Option<Spread>, format: fn(Option<f64>) -> String| {
            let spread = spread?;
            let [median, worst] = [spread.median, spread.worst].map(Some).map(format);
            Some(format!("{median} ({worst}; {})", spread.meshes))
        };
        let plain = |figure| spread(figure, number);
        let count = |count: Option<Count>, word| {
            count.map(|Count { count, meshes }| format!("{count} {word} {meshes}"))
        };
        let of = |figure| count(figure, "of");
        let flows = |figure| count(figure, "in");
        [
            ("fair rate, Mbit/s", plain(self.fair_rate_mbps)),
            ("fair rate over stock", plain(self.fair_rate_over_stock)),
            (
                "meshes over 3% behind stock",
                of(self.fair_rate_behind_stock),
            ),
            ("efficiency", spread(self.efficiency, percent)),
            ("call delay, ms", plain(self.call_delay_ms)),
            (
                "calls over 2 ms behind stock",
                of(self.call_delay_behind_stock),
            ),
            ("page time, s", plain(self.page_time_s)),
            ("page time over stock", plain(self.page_time_over_stock)),
            (
                "pages over 3% behind stock",
                of(self.page_time_behind_stock),
            ),
            ("starved flows", flows(self.starved_flows)),
            (
                "starved flows, worst seeds",
                flows(self.starved_flows_worst_seed),
            ),
        ]
    }
}

impl Spread {
    fn new(values: &[f64], worse: fn(f64, f64) -> f64) -> Option<Self> {
        let known: Vec<_> = values.iter().copied().map(Some).collect();
        Some(Self {
            worst: values.iter().copied().reduce(worse)?,
            median: median(&known, f64::NAN)?,
            meshes: values.len(),
        })
    }
}

impl Count {
    fn new(values: &[f64], count: impl Fn(f64) -> u32) -> Option<Self> {
        (!values.is_empty()).then(|| Self {
            count: values.iter().copied().map(count).sum(),
            meshes: values.len(),
        })
    }
}

/// A column for each policy, and a row for each figure that any of them has.
pub fn table(policies: &[Overview]) -> Table {
    let mut table = Table::new(&["median (worst; meshes)"]);
    table.0[0].extend(policies.iter().map(|column| column.policy.to_string()));
    let columns: Vec<_> = policies.iter().map(Overview::cells).collect();
    for (row, (label, _)) in columns.first().into_iter().flatten().enumerate() {
        let cells = columns.iter().map(|column| column[row].1.as_deref());
        if cells.clone().any(|cell| cell.is_some()) {
            let cells = cells.map(|cell| cell.unwrap_or("-"));
            let line = [*label].into_iter().chain(cells).map(String::from);
            table.0.push(line.collect());
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::super::checks::Runs;
    use super::*;
    use meshpace_formats::{Engine, RunResult, RunSpec, Scenario};

    const MESH: &str = "phy = 'b'\nduration_s = 2\nnode = [{ name = 'a' }, { name = 'b' }]\n\
        link = [{ between = ['a', 'b'], mbps = 11 }]\n\
        flow = [{ name = 'x', kind = 'tcp', path = ['a', 'b'] }]";

    /// `cake`'s scores, from each seed's fair rate under it and under `stock`.
    fn scores(cake: [f64; 3], stock: [f64; 3], cake_call_ms: Option<f64>) -> Scores {
        let scenario = &Scenario::parse("test", MESH).unwrap();
        let mut results = Vec::new();
        for (policy, rates, call_delay_ms) in [
            (Policy::Cake, cake, cake_call_ms),
            (Policy::Stock, stock, Some(10.0)),
        ] {
            results.extend((1..).zip(rates).map(|(seed, mbps)| RunResult {
                fair_rate_mbps: Some(mbps),
                call_delay_ms,
                starved_flows: Some((mbps < 0.1).into()),
                ..RunResult::new(
                    scenario,
                    &RunSpec::new(policy, seed),
                    Engine::Sim,
                    vec![],
                    vec![],
                )
            }));
        }
        let runs = Runs {
            scenario,
            results: &results,
            engine: Engine::Sim,
            seeds: &[1, 2, 3],
        };
        Scores::new(&runs, Policy::Cake)
    }

    #[test]
    fn the_ratio_is_the_median_over_meshes_of_the_ratio_of_seed_medians() {
        let all = [
            scores([0.0, 6.0, 7.0], [9.0, 1.0, 4.0], Some(12.1)),
            scores([96.0; 3], [100.0; 3], Some(11.9)),
            scores([98.0; 3], [100.0; 3], None),
            scores([0.0; 3], [0.0; 3], None),
        ];
        assert_eq!(all[0].fair_rate_over_stock, Some(1.5));
        let overview = Overview::new(&all, Policy::Cake);
        let ratio = overview.fair_rate_over_stock.unwrap();
        assert_eq!((ratio.median, ratio.worst, ratio.meshes), (0.99, 0.96, 4));
        let count = |count, meshes| Some(Count { count, meshes });
        assert_eq!(overview.fair_rate_behind_stock, count(1, 4));
        assert_eq!(overview.call_delay_behind_stock, count(1, 2));
        assert_eq!(overview.starved_flows, count(1, 4));
        assert_eq!(overview.starved_flows_worst_seed, count(2, 4));
        assert_eq!(overview.page_time_over_stock, None);
    }
}
