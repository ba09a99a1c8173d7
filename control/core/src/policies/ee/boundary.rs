//! Learns the slope of the rate region's edge, to tell the search where to look.
//!
//! What a saturated mesh delivers lies on the edge. A plane Σ cᵢxᵢ = 1 is fitted
//! to the latest such points by ridge regression, drawn towards the link rates.
//! It only proposes: an allocation is kept when the air has carried it.

use std::collections::VecDeque;

use super::search::Competitor;

const POINTS: usize = 12;
/// How far a slot's measurement strays from the edge.
const NOISE: f64 = 0.04;
/// How wrong one flow's prior cost may be.
const PRIOR_SPREAD: f64 = 0.5;
/// How much of each fit becomes the next one's prior, so that a bad hint is outgrown.
const ADOPTION: f64 = 0.3;
/// A link rate that moves by this factor makes the old points worthless.
const LINK_CHANGE: f64 = 1.4;

#[derive(Default)]
pub(super) struct Boundary {
    points: VecDeque<Vec<f64>>,
    links: Vec<Option<f64>>,
    prior: Vec<f64>,
    /// Each flow's use of the air per bit, up to a common factor.
    pub costs: Vec<f64>,
}

impl Boundary {
    /// Starts from the link rates or, lacking any of them, from equal shares.
    pub fn new(flows: &[Competitor]) -> Self {
        let hinted: Option<Vec<f64>> = flows.iter().map(|flow| flow.link).collect();
        let rates = hinted.unwrap_or_else(|| {
            flows
                .iter()
                .map(|flow| flow.delivered.max(flow.floor))
                .collect()
        });
        let prior: Vec<f64> = rates.iter().map(|rate| 1.0 / rate).collect();
        Self {
            points: VecDeque::new(),
            links: flows.iter().map(|flow| flow.link).collect(),
            costs: prior.clone(),
            prior,
        }
    }

    /// Follows the link rates, and says whether one has moved much.
    pub fn follow_links(&mut self, flows: &[Competitor]) -> bool {
        let mut moved = false;
        for (index, flow) in flows.iter().enumerate() {
            let Some((old, new)) = self.links[index].zip(flow.link) else {
                continue;
            };
            if (new / old).max(old / new) > LINK_CHANGE {
                self.prior[index] *= old / new;
                self.costs[index] *= old / new;
                self.links[index] = flow.link;
                moved = true;
            }
        }
        if moved {
            self.forget_points();
        }
        moved
    }

    pub fn forget_points(&mut self) {
        self.points.clear();
    }

    /// The part of the air that these rates take, once the edge has been met.
    pub fn load(&self, rates: &[f64]) -> Option<f64> {
        (!self.points.is_empty()).then(|| dot(&self.costs, rates))
    }

    /// Takes rates that the air carried. They move the plane only if they lie beyond it.
    pub fn include(&mut self, point: &[f64]) {
        if self.load(point).is_some_and(|load| load > 1.0) {
            self.add(point.to_vec());
        }
    }

    /// Takes the rates of a slot in which the air was full.
    pub fn add(&mut self, point: Vec<f64>) {
        self.points.truncate(POINTS - 1);
        self.points.push_front(point);
        let mean_load = self
            .points
            .iter()
            .map(|point| dot(point, &self.prior))
            .sum::<f64>()
            / self.points.len() as f64;
        // Each flow's share of the air at each point, by the prior.
        let shares: Vec<Vec<f64>> = self
            .points
            .iter()
            .map(|point| {
                point
                    .iter()
                    .zip(&self.prior)
                    .map(|(x, c)| x * c / mean_load)
                    .collect()
            })
            .collect();
        // The dual form: its size is the number of points, however many flows there are.
        let mut gram: Vec<Vec<f64>> = shares
            .iter()
            .map(|a| {
                let covariance = |b: &Vec<f64>| PRIOR_SPREAD.powi(2) * dot(a, b) + sum(a) * sum(b);
                shares
                    .iter()
                    .map(covariance)
                    .chain([1.0 - sum(a)])
                    .collect()
            })
            .collect();
        gram.iter_mut()
            .enumerate()
            .for_each(|(index, row)| row[index] += NOISE * NOISE);
        let weights = solve(gram);
        let common: f64 = shares
            .iter()
            .zip(&weights)
            .map(|(share, weight)| sum(share) * weight)
            .sum();
        for (flow, (prior, cost)) in self.prior.iter_mut().zip(&mut self.costs).enumerate() {
            let pull: f64 = shares
                .iter()
                .zip(&weights)
                .map(|(share, weight)| share[flow] * weight)
                .sum();
            let correction = (1.0 + common + PRIOR_SPREAD.powi(2) * pull).clamp(0.4, 2.5);
            *cost = *prior / mean_load * correction;
            *prior *= correction.powf(ADOPTION) / mean_load;
        }
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn sum(values: &[f64]) -> f64 {
    values.iter().sum()
}

/// Gauss–Jordan elimination of a positive definite system, its right side in the last column.
fn solve(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    for index in 0..rows.len() {
        let pivot: Vec<f64> = rows[index]
            .iter()
            .map(|value| value / rows[index][index])
            .collect();
        for row in &mut rows {
            let factor = row[index];
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(value, pivot)| *value -= factor * pivot);
        }
        rows[index] = pivot;
    }
    rows.iter().map(|row| row[rows.len()]).collect()
}
