use meshpace_common::{Nanos, SECOND, maps::Direction};

use super::climb;
use crate::{
    coordination::sharing::{
        Experiment,
        demand::{Demand, Demands, Shares},
        tuning::*,
    },
    units::{FlowName, Rate, Utility},
};

const LINK: f64 = 20e6;

fn name(index: usize) -> FlowName {
    FlowName {
        node: [10, 0, 0, index as u8].into(),
        direction: Direction::Down,
    }
}

fn demand(now: Nanos, delivered: f64) -> Demand {
    Demand {
        weight: 1.0,
        floor: Rate::MIN.0,
        ceiling: Rate::MAX.0,
        alone: LINK,
        delivered,
        measured_from: now - TICK,
        floods: false,
        is_jammed: delivered < STARVED,
        stalls: delivered < STARVED,
    }
}

/// The mean rates over ten minutes, and the share of that time with limits. `air` turns limits into
/// rates, to which a tenth of noise is added.
fn run<const N: usize>(seed: u64, air: impl Fn([f64; N]) -> [f64; N]) -> ([f64; N], f64) {
    let (mut experiment, mut rng) = (
        Experiment::new(climb::start),
        fastrand::Rng::with_seed(seed),
    );
    let (mut limits, mut sums, mut limited) = (Shares::new(), [0.0; N], 0.0);
    let ticks = 600 * SECOND / TICK;
    for now in (1..=ticks).map(|tick| tick * TICK) {
        let rates = air(std::array::from_fn(|i| {
            *limits.get(&name(i)).unwrap_or(&f64::INFINITY)
        }));
        let noisy = |i: usize| (name(i), demand(now, rates[i] * (0.9 + 0.2 * rng.f64())));
        let demands = (0..N).map(noisy).collect();
        limits = experiment.tick(now, &demands, Utility::PROPORTIONAL, &|_| true);
        limited += f64::from(!limits.is_empty()) / ticks as f64;
        (0..N).for_each(|i| sums[i] += rates[i] / ticks as f64);
    }
    (sums, limited)
}

#[test]
fn flows_that_share_fairly_are_never_limited() {
    for seed in 0..20 {
        let (_, limited) = run(seed, |limits| {
            limits.map(|limit: f64| limit.min(LINK / 3.0)) as [f64; 3]
        });
        assert_eq!(limited, 0.0, "seed {seed}");
    }
}

#[test]
fn a_flow_that_wants_no_more_costs_the_other_little() {
    for seed in 0..20 {
        let ([light, heavy], _) = run(seed, |[light, heavy]| {
            [light.min(1e6), heavy.min(LINK - 1e6)]
        });
        assert!(
            light > 0.999e6 && heavy > 0.98 * (LINK - 1e6),
            "seed {seed}: {light} {heavy}"
        );
    }
}

#[test]
fn a_jammer_is_cut_and_a_distant_flow_is_released() {
    for seed in 0..20 {
        let (rates, _) = run(seed, |[jammer, victim, distant]| {
            let jammer = jammer.min(LINK);
            // The victim loses twice the air that the jammer takes.
            [
                jammer,
                victim.min(LINK - 2.0 * jammer).max(10e3),
                distant.min(LINK),
            ]
        });
        // The best rates are a quarter, a half and the whole of a link.
        let efficiency = (rates.iter().product::<f64>() / (LINK.powi(3) / 8.0)).cbrt();
        assert!(
            efficiency > 0.85 && rates[2] > 0.7 * LINK,
            "seed {seed}: {rates:?}"
        );
    }
}

#[test]
fn any_reports_give_finite_limits_that_keep_the_floors() {
    for seed in 0..200 {
        let (mut experiment, mut rng) = (
            Experiment::new(climb::start),
            fastrand::Rng::with_seed(seed),
        );
        let utility = Utility {
            alpha: [0.0, 1.0, 2.0, 10.0][seed as usize % 4],
        };
        let mut demands = Demands::new();
        for now in (1..400).map(|tick| tick * TICK) {
            let mut rate = || 10f64.powf(4.1 + 5.0 * rng.f64());
            let (alone, floor, delivered) =
                (rate(), rate().min(rate()).min(rate()), rate() - Rate::MIN.0);
            let changed = Demand {
                weight: [0.01, 1.0, 100.0][rng.usize(..3)],
                floods: rng.u8(..20) == 0,
                alone,
                floor,
                ..demand(now, delivered)
            };
            match rng.u8(..12) {
                0 => drop(demands.remove(&name(rng.usize(..4)))),
                1..4 => drop(demands.insert(name(rng.usize(..4)), changed)),
                _ => demands
                    .values_mut()
                    .for_each(|demand| demand.measured_from = now - TICK),
            }
            for (flow, limit) in experiment.tick(now, &demands, utility, &|flow| *flow != name(3)) {
                assert!(
                    limit.is_finite() && limit >= demands[&flow].floor,
                    "seed {seed}: {limit}"
                );
            }
        }
    }
}
