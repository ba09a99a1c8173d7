//! The search for the rates at which CAKE, on each radio, gives the highest fair rate.
//!
//! It tunes as a patient operator would: it looks at what each radio sends, tries one cap for
//! all, then turns one radio at a time, and keeps the outcome only if it beats no shaping.

use super::trial::{Bench, score};
use anyhow::Result;
use meshpace_formats::{FlowKind, NodeId, Policy, RunSpec, Scenario};
use std::collections::BTreeSet;

/// Far from the seeds that runs report. Every trial has a seed of its own.
const FIRST_SEED: u64 = 1001;
/// The runs that may go into turning rates, before the final comparison.
const TUNING_RUNS: u64 = 30;
const FINAL_SEEDS: usize = 3;
const COMMON_STEP: f64 = 0.65;
const COMMON_RUNS: u64 = 12;
/// Deep cuts come first: a radio that jams a hidden one does harm until it is well below its load.
const STEPS: [f64; 4] = [0.6, 0.8, 0.9, 0.95];
/// A radio that sends less than this share of its rate is not held back by it.
const BINDING: f64 = 0.8;
const LEAST_MBPS: f64 = 0.02;
/// Below this, every small packet of a call or a page would wait many milliseconds in the shaper.
const LEAST_ACK_MBPS: f64 = 0.2;
/// Fair rates this close are a tie, which the simpler setting wins.
const TIE: f64 = 0.005;

/// For each radio, its rate or `None` for no shaping.
pub type Rates = Vec<Option<f64>>;

/// The radios worth shaping.
#[derive(Debug, PartialEq)]
pub struct Roles {
    /// They send bulk data.
    senders: Vec<NodeId>,
    /// They send only acknowledgements, which CAKE thins once they queue. A radio that also sends
    /// a page is not among them, as a rate this low would ruin it.
    acknowledgers: Vec<NodeId>,
}

#[derive(Clone)]
struct Setting {
    rates: Rates,
    /// What each radio sent under these rates.
    sent_mbps: Vec<f64>,
    /// The logarithm of the fair rate.
    score: f64,
}

struct Search<'a> {
    bench: &'a Bench,
    runs: u64,
}

pub fn best_rates(bench: &Bench, roles: Roles) -> Result<Rates> {
    let none = vec![None; bench.scenario.radios()];
    if bench.bulk.is_empty() {
        return Ok(none);
    }
    let mut search = Search { bench, runs: 0 };
    let unshaped = search.run(none)?;
    let Roles {
        mut senders,
        acknowledgers,
    } = roles;
    senders.sort_by(|&a, &b| unshaped.sent_mbps[b].total_cmp(&unshaped.sent_mbps[a]));
    let common = search.one_rate_for(&senders, &unshaped)?;
    let mut tuned = common.clone();
    for step in STEPS {
        // A small change at one of these is lost in the noise, so they turn together and far.
        tuned = search.turn(tuned, &acknowledgers, step.powi(3), LEAST_ACK_MBPS)?;
        for &radio in &senders {
            tuned = search.turn(tuned, &[radio], step, LEAST_MBPS)?;
        }
    }
    search.choose(vec![unshaped.rates, common.rates, tuned.rates])
}

impl Roles {
    pub fn of(scenario: &Scenario) -> Self {
        let [mut senders, mut acknowledgers, mut spared] = [const { BTreeSet::new() }; 3];
        for flow in scenario
            .flows
            .iter()
            .filter(|flow| flow.kind != FlowKind::Probe)
        {
            let hops = flow.path.windows(2);
            for hop in hops.filter(|hop| scenario.wire_between(hop[0], hop[1]).is_none()) {
                if flow.is_bulk() {
                    senders.insert(hop[0]);
                    acknowledgers.extend((flow.kind == FlowKind::Tcp).then_some(hop[1]));
                } else {
                    spared.insert(hop[0]);
                }
            }
        }
        acknowledgers.retain(|radio| !senders.contains(radio) && !spared.contains(radio));
        Self {
            senders: senders.into_iter().collect(),
            acknowledgers: acknowledgers.into_iter().collect(),
        }
    }
}

impl Search<'_> {
    fn run(&mut self, rates: Rates) -> Result<Setting> {
        let scenario = &self.bench.scenario;
        let spec = RunSpec {
            cake_radio_mbps: rates,
            ..RunSpec::new(Policy::Cake, FIRST_SEED + self.runs)
        };
        self.runs += 1;
        let result = meshpace_sim::run(scenario, &spec)?;
        let bulk = result.flows[..self.bench.bulk.len()].iter();
        let seconds = f64::from(scenario.duration_s - scenario.warmup_s);
        let sent = result.nodes.iter().map(|node| node.radio.sent_bytes as f64);
        Ok(Setting {
            rates: spec.cake_radio_mbps,
            sent_mbps: sent.map(|bytes| bytes / 125e3 / seconds).collect(),
            score: score(&bulk.map(|flow| flow.goodput_mbps).collect::<Vec<_>>()),
        })
    }

    /// The setting with these rates, if it beats `best`. One run may be lucky, so it takes two.
    fn challenge(&mut self, best: &Setting, rates: Rates) -> Result<Option<Setting>> {
        let first = self.run(rates)?;
        if first.score < best.score + TIE {
            return Ok(None);
        }
        let second = self.run(first.rates)?;
        let score = (first.score + second.score) / 2.0;
        Ok((score >= best.score + TIE).then_some(Setting { score, ..second }))
    }

    /// Tries ever lower rates for all senders, from what the busiest sends.
    fn one_rate_for(&mut self, senders: &[NodeId], unshaped: &Setting) -> Result<Setting> {
        let mut best = unshaped.clone();
        let busiest = senders.first().map(|&radio| unshaped.sent_mbps[radio]);
        let mut mbps = busiest.unwrap_or(0.0) * COMMON_STEP;
        // The fair rate cannot exceed CAKE's own.
        while self.runs < COMMON_RUNS && mbps > LEAST_MBPS && mbps.ln() > best.score {
            let mut rates = unshaped.rates.clone();
            for &radio in senders {
                rates[radio] = Some(rounded(mbps));
            }
            best = self.challenge(&best, rates)?.unwrap_or(best);
            mbps *= COMMON_STEP;
        }
        Ok(best)
    }

    /// Moves the radios' rates down, or else up, for as long as that helps.
    fn turn(
        &mut self,
        mut best: Setting,
        radios: &[NodeId],
        step: f64,
        least_mbps: f64,
    ) -> Result<Setting> {
        let before = best.rates.clone();
        for factor in [step, 1.0 / step] {
            while self.runs < TUNING_RUNS {
                let mut rates = best.rates.clone();
                for &radio in radios {
                    rates[radio] = moved(rates[radio], best.sent_mbps[radio], factor, least_mbps);
                }
                if rates == best.rates {
                    break;
                }
                match self.challenge(&best, rates)? {
                    Some(better) => best = better,
                    None => break,
                }
            }
            if best.rates != before {
                break;
            }
        }
        Ok(best)
    }

    /// Compares on seeds that had no part in the tuning. An earlier finalist wins a tie.
    fn choose(&mut self, mut finalists: Vec<Rates>) -> Result<Rates> {
        finalists.dedup();
        let (mut winner, mut highest) = (0, f64::NEG_INFINITY);
        if finalists.len() > 1 {
            for (place, rates) in finalists.iter().enumerate() {
                let scores = (0..FINAL_SEEDS).map(|_| Ok(self.run(rates.clone())?.score));
                let mean = scores.sum::<Result<f64>>()? / FINAL_SEEDS as f64;
                if mean > highest + TIE {
                    (winner, highest) = (place, mean);
                }
            }
        }
        Ok(finalists.swap_remove(winner))
    }
}

/// A cut starts from what the radio sends. Raising a rate that holds nothing back removes it.
fn moved(rate: Option<f64>, sent_mbps: f64, factor: f64, least_mbps: f64) -> Option<f64> {
    let binding = rate.filter(|&mbps| sent_mbps >= BINDING * mbps);
    let from = binding.or((factor < 1.0).then_some(sent_mbps))?;
    if from <= least_mbps && factor < 1.0 {
        return rate;
    }
    Some(rounded((from * factor).max(least_mbps)))
}

fn rounded(mbps: f64) -> f64 {
    (mbps * 1e3).round() / 1e3
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `fast` and `slow` send to `gw`. Each radio gets as many turns on the air as the other.
    fn cell(flows: &str) -> Scenario {
        let text = format!(
            "phy = 'b'\nduration_s = 20\nflow = [{flows}]
             node = [{{ name = 'gw', gateway = true }}, {{ name = 'fast' }}, {{ name = 'slow' }}]
             link = [{{ between = ['fast', 'gw'], mbps = 11 }}, {{ between = ['slow', 'gw'], mbps = 1 }}]
             sense = [{{ between = ['fast', 'slow'] }}]"
        );
        Scenario::parse("cell", &text).unwrap()
    }

    fn search(scenario: &Scenario) -> Rates {
        best_rates(&Bench::steady(scenario, 0), Roles::of(scenario)).unwrap()
    }

    #[test]
    fn only_the_slow_sender_is_held_to_half_the_air() {
        let rates = search(&cell(
            "{ name = 'a', kind = 'udp', path = ['fast', 'gw'] }, { name = 'b', kind = 'udp', path = ['slow', 'gw'] }",
        ));
        assert!(
            rates[0].is_none() && rates[1].is_none_or(|mbps| mbps > 3.0),
            "{rates:?}"
        );
        assert!(
            rates[2].is_some_and(|mbps| (0.35..0.55).contains(&mbps)),
            "{rates:?}"
        );
    }

    #[test]
    fn a_lone_flow_is_left_unshaped() {
        let rates = search(&cell("{ name = 'a', kind = 'udp', path = ['fast', 'gw'] }"));
        assert_eq!(rates, [None; 3]);
    }

    #[test]
    fn a_radio_that_sends_a_page_is_not_shaped_for_its_acknowledgements() {
        let upload = "{ name = 'a', kind = 'tcp', path = ['fast', 'gw'] }";
        let page = "{ name = 'b', kind = 'tcp', path = ['gw', 'slow'], bytes = 9000 }";
        assert_eq!(Roles::of(&cell(upload)).acknowledgers, [0]);
        let roles = Roles::of(&cell(&format!("{upload}, {page}")));
        assert_eq!((roles.senders, roles.acknowledgers), (vec![1], vec![]));
    }
}
