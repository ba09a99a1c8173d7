//! The search for the fixed source rates with the highest fair rate.

use super::prices;
use super::trial::{Bench, Trial};
use anyhow::Result;

const SEARCH_SEED: u64 = 1001;
/// Other seeds than the search's, so that its luck does not reach the result.
const FINAL_SEEDS: [u64; 2] = [1002, 1003];
const FINAL_STRETCH: u32 = 2;
/// A short trial can flatter rates at the edge, so the finals also try these shares of them.
const BACK_OFFS: [f64; 3] = [1.0, 0.96, 0.9];
const FIRST_STEP: f64 = 0.25;
const LAST_STEP: f64 = 0.02;
/// Frames that the climb may simulate: some seconds of wall time.
const CLIMB_FRAMES: f64 = 4e6;

/// Each bulk flow's goodput at the best rates found.
pub fn optimum(bench: &Bench) -> Result<Vec<f64>> {
    let unlimited = bench.trial(&bench.demands(), SEARCH_SEED, 1)?;
    let mut starts = prices::explore(bench, SEARCH_SEED)?;
    starts.push(Trial {
        rates: unlimited.goodputs.iter().map(|mbps| mbps * 1.5).collect(),
        ..unlimited.clone()
    });
    starts.sort_by(|a, b| b.score.total_cmp(&a.score));
    let summit = climb(bench, starts[0].clone())?;
    let mut best: Option<(f64, Vec<f64>)> = None;
    let backed_off =
        BACK_OFFS.map(|share| summit.goodputs.iter().map(|mbps| mbps * share).collect());
    for rates in [&starts[0].rates, &summit.rates, &unlimited.rates]
        .into_iter()
        .chain(&backed_off)
    {
        let mut goodputs = vec![0.0; rates.len()];
        for seed in FINAL_SEEDS {
            let trial = bench.trial(rates, seed, FINAL_STRETCH)?;
            goodputs
                .iter_mut()
                .zip(trial.goodputs)
                .for_each(|(mean, mbps)| *mean += mbps / FINAL_SEEDS.len() as f64);
        }
        let score = super::trial::score(&goodputs);
        best = best
            .filter(|best| best.0 >= score)
            .or(Some((score, goodputs)));
    }
    Ok(best.map(|(_, goodputs)| goodputs).unwrap_or_default())
}

/// Hill climbing with shrinking steps. A move that helps is tried again.
fn climb(bench: &Bench, mut best: Trial) -> Result<Trial> {
    let mut rng = fastrand::Rng::with_seed(SEARCH_SEED);
    let trials = affordable_trials(bench, &best);
    let mut factors = None;
    for done in 0..trials {
        let step = FIRST_STEP * (LAST_STEP / FIRST_STEP).powf(done as f64 / trials as f64);
        let tried = factors
            .take()
            .unwrap_or_else(|| random_move(&best, step, &mut rng));
        let rates: Vec<_> = best
            .rates
            .iter()
            .zip(&tried)
            .map(|(rate, factor)| rate * factor)
            .collect();
        let trial = bench.trial(&rates, SEARCH_SEED, 1)?;
        if trial.score > best.score {
            (best, factors) = (trial, Some(tried));
        }
    }
    Ok(best)
}

fn affordable_trials(bench: &Bench, sample: &Trial) -> usize {
    let flows = bench.flows().iter().zip(&sample.goodputs);
    let per_second: f64 = flows
        .map(|(flow, mbps)| mbps * 125e3 / f64::from(flow.payload) * (flow.path.len() - 1) as f64)
        .sum();
    let affordable = CLIMB_FRAMES / (per_second * f64::from(bench.scenario.duration_s));
    (affordable as usize).clamp(20, 20 + 30 * sample.rates.len().min(10))
}

/// What to multiply each rate by.
fn random_move(from: &Trial, step: f64, rng: &mut fastrand::Rng) -> Vec<f64> {
    let count = from.rates.len();
    let (kind, chosen) = (rng.u8(..6), rng.usize(..count));
    let signed = if rng.bool() { step } else { -step };
    let delivered = |flow: usize| (from.goodputs[flow] / from.rates[flow]).clamp(0.1, 1.0);
    let exponent = |flow: usize| match kind {
        0 => signed / 2.0,
        1 => {
            if flow == chosen {
                2.0 * signed
            } else {
                0.0
            }
        }
        // One flow trades with all others.
        2 => {
            if flow == chosen {
                2.0 * signed
            } else {
                -2.0 * signed / (count - 1) as f64
            }
        }
        // Stop offering what is not delivered.
        3 => delivered(flow).ln() + step * rng.f64() / 2.0,
        // Flows that keep up try more, or the ones that do not try less.
        4 => {
            if (delivered(flow) > 0.98) == (signed > 0.0) {
                signed
            } else {
                0.0
            }
        }
        _ => step * (2.0 * rng.f64() - 1.0),
    };
    (0..count).map(exponent).map(f64::exp).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optimum::trial::score;
    use meshpace_formats::Scenario;

    /// Three hops against one, with hidden nodes: no formula gives the answer.
    const LONG_AND_SHORT: &str = "phy = 'b'\nduration_s = 10\n\
        node = [{ name = 'gw' }, { name = 'a' }, { name = 'b' }, { name = 'c' }]\n\
        link = [{ between = ['gw', 'a'], mbps = 2 }, { between = ['a', 'b'], mbps = 2 }, { between = ['b', 'c'], mbps = 2 }]\n\
        flow = [{ name = 'long', kind = 'udp', path = ['c', 'b', 'a', 'gw'] }, { name = 'short', kind = 'udp', path = ['a', 'gw'] }]";

    #[test]
    fn no_point_of_a_grid_beats_the_search() {
        let bench = Bench::steady(&Scenario::parse("test", LONG_AND_SHORT).unwrap(), 0);
        let found = score(&optimum(&bench).unwrap());
        let grid = (1..=10).flat_map(|long| {
            (1..=12).map(move |short| [f64::from(long) * 0.04, f64::from(short) * 0.1])
        });
        let best = grid
            .map(|rates| bench.trial(&rates, 1, 1).unwrap().score)
            .fold(f64::MIN, f64::max);
        assert!(
            found > best - 0.02,
            "the search found {}, the grid {}",
            found.exp(),
            best.exp()
        );
    }
}
