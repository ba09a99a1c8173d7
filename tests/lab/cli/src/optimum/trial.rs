//! Short runs with no meshpace, at given source rates.

use super::phases::{freeze, set_length};
use anyhow::Result;
use meshpace_formats::{
    Flow, FlowKind, LinkRate, Policy, RadioQueue, RunResult, RunSpec, Scenario,
};

/// A trial runs until about this many frames have crossed the air, which keeps noise near 1%.
const FRAMES_PER_TRIAL: f64 = 20_000.0;
const MEASURED_S: std::ops::RangeInclusive<f64> = 2.0..=40.0;
/// A starved flow counts as this, so that trials that starve one can still be ranked.
const LEAST_MBPS: f64 = 1e-4;

/// A scenario prepared for trials. Vectors of rates have one entry for each bulk flow.
pub struct Bench {
    pub scenario: Scenario,
    /// The bulk flows' indices in the original scenario. Here they come first.
    pub bulk: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Trial {
    pub rates: Vec<f64>,
    pub goodputs: Vec<f64>,
    /// Each node's mean queue.
    pub queues: Vec<f64>,
    /// The logarithm of the fair rate.
    pub score: f64,
}

impl Bench {
    /// The scenario as it stands during one second.
    pub fn steady(scenario: &Scenario, second: u32) -> Self {
        let (frozen, origins) = freeze(scenario, second);
        let mut bench = Self::sorted(frozen, origins);
        fit_length(&mut bench.scenario);
        bench
    }

    /// The scenario with all its changes.
    pub fn whole(scenario: &Scenario) -> Self {
        Self::sorted(scenario.clone(), (0..scenario.flows.len()).collect())
    }

    /// Also clears what cannot affect a trial, so that editing it does not cost a new search.
    fn sorted(mut scenario: Scenario, origins: Vec<usize>) -> Self {
        let mut flows: Vec<_> = scenario.flows.drain(..).zip(origins).collect();
        flows.sort_by_key(|(flow, _)| !flow.is_bulk());
        let bulk = flows
            .iter()
            .filter(|(flow, _)| flow.is_bulk())
            .map(|&(_, origin)| origin)
            .collect();
        scenario.flows = flows.into_iter().map(|(flow, _)| flow).collect();
        (
            scenario.name,
            scenario.description,
            scenario.targets,
            scenario.meshpace,
        ) = Default::default();
        Self { scenario, bulk }
    }

    pub fn flows(&self) -> &[Flow] {
        &self.scenario.flows[..self.bulk.len()]
    }

    /// The most that each flow has to send.
    pub fn demands(&self) -> Vec<f64> {
        self.flows()
            .iter()
            .map(|flow| flow.mbps.unwrap_or(f64::INFINITY))
            .collect()
    }

    /// Runs with each source held to its rate, for `stretch` times the usual length.
    pub fn trial(&self, rates: &[f64], seed: u64, stretch: u32) -> Result<Trial> {
        let mut scenario = self.scenario.clone();
        let (warmup_s, measured_s) = (scenario.warmup_s, scenario.duration_s - scenario.warmup_s);
        set_length(&mut scenario, warmup_s * stretch, measured_s * stretch);
        let rates: Vec<_> = rates
            .iter()
            .zip(self.demands())
            .map(|(rate, most)| rate.max(LEAST_MBPS).min(most))
            .collect();
        for (flow, rate) in scenario.flows.iter_mut().zip(&rates) {
            flow.mbps = rate.is_finite().then_some(*rate);
        }
        let result = unmanaged(&scenario, seed)?;
        let goodputs: Vec<_> = result.flows[..rates.len()]
            .iter()
            .map(|flow| flow.goodput_mbps)
            .collect();
        let queues = result.nodes.iter().map(|node| node.queue_mean).collect();
        Ok(Trial {
            score: score(&goodputs),
            rates,
            goodputs,
            queues,
        })
    }

    /// The goodput of one flow that sends all it can, with no other.
    pub fn alone(&self, flow: usize) -> Result<f64> {
        saturated(&self.scenario, &self.flows()[flow], 2)
    }

    /// The goodput of a flow like this one, over one hop of its path.
    pub fn one_hop(&self, flow: &Flow, hop: &[usize]) -> Result<f64> {
        saturated(
            &self.scenario,
            &Flow {
                path: hop.to_vec(),
                ..flow.clone()
            },
            0,
        )
    }

    /// Changes whenever the simulator or the air model treats this scenario differently.
    pub fn fingerprint(&self) -> Result<String> {
        let mut scenario = self.scenario.clone();
        set_length(&mut scenario, 0, 3);
        let cake = RunSpec {
            cake_mbps: Some(link_mbps(&scenario).0 / 2.0),
            ..RunSpec::new(Policy::Cake, 0)
        };
        let results = [
            unmanaged(&scenario, 0)?,
            meshpace_sim::run(&scenario, &cake)?,
        ];
        let flows = results.iter().flat_map(|result| &result.flows);
        Ok(format!(
            "{:?}",
            flows.map(|flow| &flow.record).collect::<Vec<_>>()
        ))
    }
}

pub fn score(goodputs: &[f64]) -> f64 {
    goodputs
        .iter()
        .map(|mbps| mbps.max(LEAST_MBPS).ln())
        .sum::<f64>()
        / goodputs.len() as f64
}

fn unmanaged(scenario: &Scenario, seed: u64) -> Result<RunResult> {
    let policy = match scenario.radio_queue {
        RadioQueue::Fifo => Policy::Fifo,
        RadioQueue::Stock => Policy::Stock,
    };
    Ok(meshpace_sim::run_shaped(
        scenario,
        &RunSpec::new(policy, seed),
    )?)
}

/// `trials` is the length to measure for; 0 takes a quick look.
fn saturated(scenario: &Scenario, flow: &Flow, trials: u32) -> Result<f64> {
    let mbps = (flow.kind == FlowKind::Udp).then(|| link_mbps(scenario).1);
    let mut solo = Scenario {
        flows: vec![Flow {
            mbps,
            ..flow.clone()
        }],
        ..scenario.clone()
    };
    let measured_s = (scenario.duration_s - scenario.warmup_s) * trials;
    set_length(
        &mut solo,
        if trials == 0 { 1 } else { scenario.warmup_s },
        measured_s.max(1),
    );
    Ok(unmanaged(&solo, 0)?.flows[0].goodput_mbps)
}

/// The slowest and the fastest rate that any link may use.
pub fn link_mbps(scenario: &Scenario) -> (f64, f64) {
    let phy = meshpace_air::Phy::from(scenario.phy);
    let rates = scenario
        .links
        .iter()
        .flat_map(|link| link.rate)
        .flat_map(|rate| match rate {
            LinkRate::Fixed(mbps) => vec![mbps],
            LinkRate::Minstrel { .. } => phy.rates().iter().map(|rate| rate.mbps()).collect(),
        });
    let base = phy.base_rate().mbps();
    rates
        .map(|mbps| (mbps, mbps))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((base, base))
}

/// Slow meshes need long trials, and fast ones cannot afford them.
fn fit_length(scenario: &mut Scenario) {
    let (slowest, fastest) = link_mbps(scenario);
    let frames_per_s = (slowest * fastest).sqrt() * 0.6e6 / 12_000.0;
    let measured_s =
        (FRAMES_PER_TRIAL / frames_per_s).clamp(*MEASURED_S.start(), *MEASURED_S.end()) as u32;
    set_length(scenario, (measured_s / 4).max(2), measured_s);
}
