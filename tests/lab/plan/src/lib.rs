//! The planner behind `lab plan`.
//!
//! It solves problems 2, 3 and 4 of Ferragut, García and Paganini, "Network utility maximization for overcoming
//! inefficiency in multirate wireless networks", for one moment of a scenario.

mod capacity;
mod cliques;
mod moment;
mod network;
mod options;
mod output;
mod solver;
mod text;

use meshpace_formats::{Flow, Scenario};

use moment::Moment;
use network::Network;
pub use options::{Options, Utility};
pub use output::{Constraint, ConstraintKind, FlowPlan, Hop, Plan};
pub use solver::fair_rates;
use solver::{Demand, Pricing, Solution};

/// A flow with no wire on its path is given this round trip, so that all such flows count alike.
const SHORTEST_RTT_MS: f64 = 1.0;
/// A constraint at least this full binds.
const BINDING_LOAD: f64 = 0.9999;

/// Why a scenario has no plan. The message names the cause and the fix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(String);

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

impl From<meshpace_air::Error> for Error {
    fn from(error: meshpace_air::Error) -> Self {
        Self(error.to_string())
    }
}

/// Predicts the rate of each bulk flow at the optimum and under plain FIFO queues.
pub fn plan(scenario: &Scenario, options: &Options) -> Result<Plan, Error> {
    options.check(scenario)?;
    let moment = Moment::new(scenario, options.at_s)?;
    let utility = options
        .utility
        .unwrap_or_else(|| Utility::default_for(&moment.flows));
    let network = Network::new(scenario, &moment)?;
    let rtts_ms: Vec<f64> = moment
        .flows
        .iter()
        .map(|flow| round_trip_ms(scenario, flow) + options.queue_delay_ms)
        .collect();
    let demands = |pricing| -> Vec<Demand> {
        let flows = moment.flows.iter().zip(&rtts_ms).zip(&network.is_cut_off);
        flows
            .map(|((flow, &rtt_ms), &is_cut_off)| {
                demand(flow, utility, rtt_ms, pricing, is_cut_off)
            })
            .collect()
    };
    let solve = |pricing| {
        solver::solve(&network.rows, &demands(pricing), utility.alpha(), pricing).map_err(
            |overbooked| {
                let name = network.resources[overbooked.row].name(scenario);
                let percent = 100.0 * overbooked.load;
                Error(format!(
                    "the flows' min_mbps need {percent:.0}% of {name}; lower them until they fit"
                ))
            },
        )
    };
    let (best, fifo) = (solve(Pricing::Airtime)?, solve(Pricing::Packet)?);

    let flows = moment
        .flows
        .iter()
        .enumerate()
        .map(|(index, flow)| FlowPlan {
            name: flow.name.clone(),
            rate_mbps: best.rates[index],
            price: best.flow_prices[index],
            fifo_rate_mbps: fifo.rates[index],
            fifo_price: fifo.flow_prices[index],
            weight: flow.weight.unwrap_or(1.0),
            rtt_ms: rtts_ms[index],
            hops: network.hops[index].clone(),
        });
    let mut warnings = moment.warnings(&network);
    for (_, name) in [(&best, "optimal"), (&fifo, "FIFO")]
        .iter()
        .filter(|(solution, _)| !solution.converged)
    {
        warnings.push(format!(
            "the {name} rates did not settle: they fit the network, but are approximate"
        ));
    }
    Ok(Plan {
        scenario: scenario.name.clone(),
        at_s: moment.at_s,
        from_s: moment.from_s,
        to_s: moment.to_s,
        utility: utility.to_string(),
        fair_rate_mbps: fair_rate(&best),
        fifo_fair_rate_mbps: fair_rate(&fifo),
        flows: flows.collect(),
        constraints: constraints(scenario, &moment, &network, &best, &fifo),
        warnings,
    })
}

fn round_trip_ms(scenario: &Scenario, flow: &Flow) -> f64 {
    let wires = flow
        .path
        .windows(2)
        .filter_map(|hop| scenario.wire_between(hop[0], hop[1]));
    wires
        .map(|wire| 2.0 * scenario.wires[wire].delay_ms)
        .sum::<f64>()
        .max(SHORTEST_RTT_MS)
}

fn demand(
    flow: &Flow,
    utility: Utility,
    rtt_ms: f64,
    pricing: Pricing,
    is_cut_off: bool,
) -> Demand {
    let strength = match utility {
        // Each of n connections has the utility -1/(τ²x) of its own part of the flow.
        Utility::Reno => (f64::from(flow.connections) * 1000.0 / rtt_ms).powi(2),
        Utility::AlphaFair(_) => 1.0,
    };
    let offered = if is_cut_off {
        0.0
    } else {
        flow.mbps.unwrap_or(f64::INFINITY)
    };
    match pricing {
        // A plain FIFO knows nothing of weights, guarantees or limits.
        Pricing::Packet => Demand {
            strength,
            least: 0.0,
            most: offered,
        },
        Pricing::Airtime => {
            let most = offered.min(flow.max_mbps.unwrap_or(f64::INFINITY));
            Demand {
                strength: strength * flow.weight.unwrap_or(1.0),
                least: flow.min_mbps.unwrap_or(0.0).min(most),
                most,
            }
        }
    }
}

fn fair_rate(solution: &Solution) -> f64 {
    meshpace_formats::geometric_mean(solution.rates.iter().copied()).unwrap_or(0.0)
}

/// Fullest first.
fn constraints(
    scenario: &Scenario,
    moment: &Moment,
    network: &Network,
    best: &Solution,
    fifo: &Solution,
) -> Vec<Constraint> {
    let mut constraints: Vec<Constraint> =
        (network.resources.iter().zip(&network.rows).enumerate())
            .map(|(index, (resource, row))| Constraint {
                name: resource.name(scenario),
                kind: resource.kind,
                flows: row
                    .iter()
                    .map(|&(flow, _)| moment.flows[flow].name.clone())
                    .collect(),
                load: best.loads[index],
                price: best.prices[index],
                binding: best.loads[index] >= BINDING_LOAD,
                fifo_load: fifo.loads[index],
                fifo_price: fifo.prices[index],
            })
            .collect();
    constraints.sort_by(|a, b| {
        b.load
            .min(BINDING_LOAD)
            .total_cmp(&a.load.min(BINDING_LOAD))
    });
    constraints
}
