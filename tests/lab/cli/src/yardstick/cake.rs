//! The search for the one rate that serves CAKE best on every radio.

use super::trial::{Bench, link_mbps, score};
use anyhow::Result;
use meshpace_formats::{Policy, RunSpec};

const SEED: u64 = 1001;
const COARSE_STEP: f64 = 0.7;
const REFINEMENTS: usize = 4;
const LEAST_MBPS: f64 = 0.02;
/// Of rates whose fair rates are this close, the lowest wins: it keeps the queue in CAKE.
const TIE: f64 = 0.005;

pub fn best_rate(bench: &Bench) -> Result<f64> {
    let mut mbps = link_mbps(&bench.scenario).1;
    if bench.bulk.is_empty() {
        return Ok(mbps);
    }
    let mut tried = Vec::new();
    // The fair rate cannot exceed CAKE's own, so lower rates than the best so far are hopeless.
    while mbps > LEAST_MBPS && mbps.ln() > highest(&tried) {
        tried.push((mbps, try_rate(bench, mbps)?));
        mbps *= COARSE_STEP;
    }
    let mut step = COARSE_STEP;
    for _ in 0..REFINEMENTS {
        step = step.sqrt();
        let centre = winner(&tried);
        for mbps in [centre * step, centre / step] {
            tried.push((mbps, try_rate(bench, mbps)?));
        }
    }
    Ok((winner(&tried) * 1e3).round() / 1e3)
}

fn try_rate(bench: &Bench, mbps: f64) -> Result<f64> {
    let spec = RunSpec {
        cake_mbps: Some(mbps),
        ..RunSpec::new(Policy::Cake, SEED)
    };
    let result = meshpace_sim::run(&bench.scenario, &spec)?;
    Ok(score(
        &result.flows[..bench.bulk.len()]
            .iter()
            .map(|flow| flow.goodput_mbps)
            .collect::<Vec<_>>(),
    ))
}

fn highest(tried: &[(f64, f64)]) -> f64 {
    tried
        .iter()
        .map(|&(_, score)| score)
        .fold(f64::NEG_INFINITY, f64::max)
}

fn winner(tried: &[(f64, f64)]) -> f64 {
    let close = tried
        .iter()
        .filter(|&&(_, score)| score >= highest(tried) - TIE);
    close.map(|&(mbps, _)| mbps).fold(f64::INFINITY, f64::min)
}
