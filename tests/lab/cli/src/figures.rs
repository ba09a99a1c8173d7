//! Computes each figure that a target can name, from one run.

mod capacity;
mod relays;

use crate::optimum::{Searches, phases};
use anyhow::Result;
use meshpace_formats::{
    Felt, Figure, Flow, FlowKind, NodeId, RunResult, Scenario, Window, geometric_mean,
};

const SETTLING_MEAN_S: u32 = 3;
const SETTLING_BAND: f64 = 0.1;

/// One run, seen through one window.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub scenario: &'a Scenario,
    pub result: &'a RunResult,
    pub window: Window,
}

impl View<'_> {
    /// `None` if the run gave nothing to measure, such as a delay when no packet arrived.
    pub fn figure(
        &self,
        figure: Figure,
        flow: Option<usize>,
        node: Option<NodeId>,
        searches: &Searches,
    ) -> Result<Option<f64>> {
        let (scenario, results) = (self.scenario, &self.result.flows);
        let chosen = |suits: fn(&Flow) -> bool| -> Vec<usize> {
            let running =
                |&index: &usize| suits(&scenario.flows[index]) && self.goodput(index).is_some();
            flow.map_or_else(
                || (0..results.len()).filter(running).collect(),
                |index| vec![index],
            )
        };
        let (bulk, probes) = (
            chosen(Flow::is_bulk),
            chosen(|flow| flow.kind == FlowKind::Probe),
        );
        let goodputs: Vec<_> = bulk
            .iter()
            .filter_map(|&index| self.goodput(index))
            .collect();
        let total: f64 = goodputs.iter().sum();
        let p95 = |index: usize| Some(results[index].record.delay(self.window)?.p95);
        let felt = Felt {
            scenario,
            results,
            window: self.window,
            only: flow,
        };
        Ok(match figure {
            Figure::CallDelayMs => felt.call_delay_ms(),
            Figure::PageTimeS => felt.page_time_s(),
            Figure::StarvedFlows => felt.starved_flows().map(f64::from),
            Figure::FairRateMbps => geometric_mean(goodputs),
            Figure::GoodputMbps => Some(total),
            Figure::Jain => ratio(
                Some(total * total),
                Some(goodputs.iter().map(|x| x * x * goodputs.len() as f64).sum()),
            ),
            Figure::Efficiency => self.efficiency(searches)?,
            Figure::ShareOfOptimal => {
                let optimal = searches.optimal_rates(scenario, self.window)?;
                extreme(&bulk, f64::min, |index| {
                    ratio(self.goodput(index), optimal[index])
                })
            }
            Figure::ShareOfMaxMin => {
                let optimal = searches.optimal_rates(scenario, self.window)?;
                let lowest = |rate: &dyn Fn(usize) -> Option<f64>| {
                    extreme(&bulk, f64::min, |index| {
                        Some(rate(index)? / scenario.flows[index].weight.unwrap_or(1.0))
                    })
                };
                ratio(
                    lowest(&|index| self.goodput(index)),
                    lowest(&|index| optimal[index]),
                )
            }
            Figure::ServiceTimeRatio => capacity::service_time_ratio(self.result),
            Figure::ControlAirtime => capacity::control_airtime(self.result),
            Figure::ShareOfPlan => {
                let planned = self.planned_rates(&bulk)?;
                extreme(&bulk, furthest_from_one, |index| {
                    ratio(self.goodput(index), planned[index])
                })
            }
            Figure::ShareOfAlone => {
                let alone = searches.rates_alone(scenario, self.window)?;
                ratio(Some(total), extreme(&bulk, f64::max, |index| alone[index]))
            }
            Figure::ShareOfLimit => {
                extreme(&chosen(|flow| flow.max_mbps.is_some()), f64::min, |index| {
                    let flow = &scenario.flows[index];
                    ratio(
                        Some(self.goodput(index)? * packet_over_payload(flow)),
                        flow.max_mbps,
                    )
                })
            }
            Figure::Loss => extreme(&chosen(|_| true), f64::max, |index| {
                Some(results[index].record.loss(self.window, scenario.duration_s))
            }),
            Figure::DelayP95Ms => extreme(&probes, f64::max, p95),
            Figure::DelayGainP95Ms => extreme(&probes, f64::max, |index| {
                Some(p95(index)? - results[index].idle_delay_ms.as_ref()?.p95)
            }),
            Figure::LostNeighbours => {
                let nodes = self.result.nodes.iter();
                let losses = nodes.flat_map(|node| &node.lost_neighbours_at_s);
                let within = losses.filter(|at| self.window.seconds().contains(at));
                Some(within.count() as f64)
            }
            Figure::SettlingS => self.settling_s(),
            Figure::RerouteSettlingS => self.after_reroute(node).and_then(|view| view.settling_s()),
            Figure::RelayQueue => {
                let relays = scenario
                    .flows
                    .iter()
                    .flat_map(|flow| &flow.path[1..flow.path.len() - 1])
                    .copied();
                let nodes = node.map_or_else(|| relays.collect(), |node| vec![node]);
                extreme(&nodes, f64::max, |node| {
                    Some(self.window.mean(&self.result.nodes[node].queue_series))
                })
            }
            Figure::RelayDelayMs => self.relay_delay_ms(),
            Figure::RelayLoss => self.relay_loss(),
            Figure::BacklogError => self.backlog_error(node),
            Figure::CompletionS => {
                let transfers =
                    (0..results.len()).filter(|&index| scenario.flows[index].bytes.is_some());
                let transfers = flow.map_or_else(|| transfers.collect(), |index| vec![index]);
                extreme(&transfers, f64::max, |index| results[index].completion_s)
            }
        })
    }

    /// Where the scenario changes, the mean over time of each phase's efficiency.
    pub fn efficiency(&self, searches: &Searches) -> Result<Option<f64>> {
        let (mut sum, mut seconds) = (0.0, 0.0);
        for window in phases::split(self.scenario, self.window) {
            let optimal = searches.optimal_rates(self.scenario, window)?;
            // A flow whose path is broken has no part in the phase.
            let served = optimal
                .into_iter()
                .enumerate()
                .filter_map(|(flow, best)| ratio(Self { window, ..*self }.goodput(flow), best));
            if let Some(efficiency) = geometric_mean(served) {
                sum += efficiency * f64::from(window.to_s - window.from_s);
                seconds += f64::from(window.to_s - window.from_s);
            }
        }
        Ok(ratio(Some(sum), Some(seconds)))
    }

    /// The planner's rates, for round trips that include the queues of this run.
    fn planned_rates(&self, bulk: &[usize]) -> Result<Vec<Option<f64>>> {
        let flows = &self.scenario.flows;
        // Little's law, at each node that a flow leaves.
        let wait_ms = |&node: &NodeId| {
            let through = flows
                .iter()
                .enumerate()
                .filter(|(_, flow)| flow.path.contains(&node));
            let packets_per_ms = through.filter_map(|(index, flow)| {
                Some(self.goodput(index)? * 125.0 / f64::from(flow.payload))
            });
            let queue = self.window.mean(&self.result.nodes[node].queue_series);
            ratio(Some(queue), Some(packets_per_ms.sum())).unwrap_or(0.0)
        };
        let senders = bulk
            .iter()
            .flat_map(|&index| flows[index].path.iter().rev().skip(1));
        let options = meshpace_plan::Options {
            utility: None,
            at_s: Some(f64::from(self.window.from_s + self.window.to_s) / 2.0),
            queue_delay_ms: senders.map(wait_ms).sum::<f64>() / bulk.len().max(1) as f64,
        };
        let plan = meshpace_plan::plan(self.scenario, &options)?;
        let planned = |flow: &Flow| plan.flows.iter().find(|planned| planned.name == flow.name);
        Ok(flows
            .iter()
            .map(|flow| Some(planned(flow)?.rate_mbps))
            .collect())
    }

    /// A flow's goodput while it runs within the window. `None` if it does not.
    fn goodput(&self, index: usize) -> Option<f64> {
        self.result.flows[index].goodput_within(&self.scenario.flows[index], self.window)
    }

    /// The rest of the window, from its first route change at `node` or else at any.
    fn after_reroute(&self, node: Option<NodeId>) -> Option<Self> {
        let nodes = &self.result.nodes;
        let nodes = node.map_or(&nodes[..], |node| &nodes[node..=node]);
        let changes = nodes.iter().flat_map(|node| &node.route_changes_at_s);
        let first = changes
            .filter(|at| self.window.seconds().contains(at))
            .min()?;
        let window = Window {
            from_s: *first as u32,
            ..self.window
        };
        Some(Self { window, ..*self })
    }

    /// Counts the flows that run at the window's end. The final value is that of its last third.
    fn settling_s(&self) -> Option<f64> {
        let Window { from_s, to_s } = self.window;
        let flows = self.scenario.flows.iter().zip(&self.result.flows);
        let lasting = flows.filter(|(flow, _)| {
            flow.is_bulk() && flow.start_s < to_s.into() && flow.stop_s >= to_s.into()
        });
        let fair_rate = |to_s: u32, length: u32| {
            let window = Window {
                from_s: to_s.saturating_sub(length),
                to_s,
            };
            geometric_mean(
                lasting
                    .clone()
                    .map(|(_, result)| window.mean(&result.series_mbps)),
            )
        };
        let last = fair_rate(to_s, ((to_s - from_s) / 3).max(1)).filter(|&mbps| mbps > 0.0)?;
        let astray = |&end: &u32| {
            fair_rate(end, SETTLING_MEAN_S)
                .is_none_or(|mbps| (mbps / last - 1.0).abs() > SETTLING_BAND)
        };
        match (from_s..=to_s).rev().find(astray) {
            Some(end) if end == to_s => None,
            Some(end) => Some(f64::from(end + 1 - from_s)),
            None => Some(0.0),
        }
    }
}

pub fn ratio(top: Option<f64>, bottom: Option<f64>) -> Option<f64> {
    Some(top? / bottom?).filter(|ratio| ratio.is_finite())
}

fn furthest_from_one(a: f64, b: f64) -> f64 {
    if (a - 1.0).abs() >= (b - 1.0).abs() {
        a
    } else {
        b
    }
}

/// The highest or lowest value, or `None` if any is missing.
fn extreme(
    items: &[usize],
    pick: fn(f64, f64) -> f64,
    value: impl Fn(usize) -> Option<f64>,
) -> Option<f64> {
    items
        .iter()
        .map(|&item| value(item))
        .collect::<Option<Vec<_>>>()?
        .into_iter()
        .reduce(pick)
}

/// A limit counts whole IP packets.
fn packet_over_payload(flow: &Flow) -> f64 {
    let headers = if flow.ipv6 { 40 } else { 20 } + if flow.kind == FlowKind::Tcp { 32 } else { 8 };
    f64::from(flow.payload + headers) / f64::from(flow.payload)
}

#[cfg(test)]
mod tests {
    use super::*;
    use meshpace_formats::{Engine, FlowRecorder, NodeRecorder, Policy, RunSpec, SECOND};

    const TWO_FLOWS: &str = "phy = 'b'\nduration_s = 20\nnode = [{ name = 'a' }, { name = 'b' }]\n\
        link = [{ between = ['a', 'b'], mbps = 11 }]\n\
        flow = [{ name = 'x', kind = 'tcp', path = ['a', 'b'], max_mbps = 1 }, { name = 'y', kind = 'tcp', path = ['b', 'a'] }]";

    /// Flow `x` delivers 1 Mbit/s throughout, and `y` what `mbps` gives for each second.
    fn measure(figure: Figure, from_s: u32, mbps: fn(u64) -> u64) -> Option<f64> {
        let scenario = &Scenario::parse("test", TWO_FLOWS).unwrap();
        let mut flows = vec![FlowRecorder::default(); 2];
        for second in 0..20 {
            flows[0].delivered(second * SECOND, 125_000);
            flows[1].delivered(second * SECOND, 125_000 * mbps(second));
        }
        let mut nodes = vec![NodeRecorder::default(); 2];
        for (node, second) in [(0, 2), (1, 8), (0, 12)] {
            nodes[node].rerouted(second * SECOND);
        }
        let result = &RunResult::new(
            scenario,
            &RunSpec::new(Policy::Fifo, 1),
            Engine::Sim,
            flows,
            nodes,
        );
        let view = View {
            scenario,
            result,
            window: Window { from_s, to_s: 20 },
        };
        view.figure(figure, None, None, &Searches::new(None))
            .unwrap()
    }

    #[test]
    fn rates_and_fairness_cover_only_the_window() {
        let figure = |figure| measure(figure, 10, |second| if second < 10 { 0 } else { 4 });
        assert_eq!(figure(Figure::FairRateMbps), Some(2.0));
        assert_eq!(figure(Figure::GoodputMbps), Some(5.0));
        assert_eq!(figure(Figure::Jain), Some(25.0 / 34.0));
        assert_eq!(figure(Figure::ShareOfLimit), Some(1500.0 / 1448.0));
        assert_eq!(figure(Figure::DelayP95Ms), None);
    }

    #[test]
    fn after_a_reroute_the_clock_starts_at_the_windows_first_route_change() {
        let settling = |from_s| {
            measure(Figure::RerouteSettlingS, from_s, |second| {
                if second < 10 { 1 } else { 4 }
            })
        };
        assert_eq!([5, 9, 13].map(settling), [Some(5.0), Some(1.0), None]);
    }

    #[test]
    fn settling_ends_when_the_mean_last_enters_the_band() {
        let settling = |mbps| measure(Figure::SettlingS, 5, mbps);
        assert_eq!(settling(|_| 4), Some(0.0));
        assert_eq!(settling(|second| if second < 7 { 1 } else { 4 }), Some(5.0));
        assert_eq!(
            settling(|second| if second == 10 { 0 } else { 4 }),
            Some(9.0)
        );
        assert_eq!(settling(|second| if second < 17 { 4 } else { 1 }), None);
    }
}
