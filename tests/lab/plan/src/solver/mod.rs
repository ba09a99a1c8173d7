//! Maximises the sum of α-fair utilities subject to Hx ≤ 1.
//!
//! Each constraint in turn gets the price at which the flows' demands just fit it, or none if they fit anyway.
//! That is coordinate descent on the dual. It has no step size, so it works alike at every scale.

#[cfg(test)]
mod tests;

const TOLERANCE: f64 = 1e-9;
const MAX_PRICE_STEPS: usize = 100;
/// Bounds the work, counted in entries of H visited, at a few seconds.
const MAX_WORK: usize = 200_000_000;
const MAX_SWEEPS: usize = 200_000;

/// A row of H: flows, each with the share of the resource that 1 Mbit/s of it takes.
pub(crate) type Row = Vec<(usize, f64)>;

/// A flow with the marginal utility `strength · x^-α`, and bounds on its rate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub strength: f64,
    pub least: f64,
    pub most: f64,
}

/// How a constraint's price reaches a flow.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Pricing {
    /// In proportion to the time it takes: problems 3 and 4.
    Airtime,
    /// The same for every packet, as a full FIFO drops them. With one constraint this is problem 2.
    Packet,
}

impl Pricing {
    fn exposure(self, cost: f64) -> f64 {
        match self {
            Self::Airtime => cost,
            Self::Packet => 1.0,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Solution {
    pub rates: Vec<f64>,
    pub flow_prices: Vec<f64>,
    pub prices: Vec<f64>,
    pub loads: Vec<f64>,
    pub converged: bool,
}

/// The flows' least rates alone fill a constraint.
#[derive(Debug)]
pub(crate) struct Overbooked {
    pub row: usize,
    pub load: f64,
}

/// The proportionally fair rates, each at most its entry in `most`. For each resource, `shares`
/// has the share of it that 1 Mbit/s of each flow takes.
pub fn fair_rates(shares: &[Vec<f64>], most: &[f64]) -> Vec<f64> {
    let row = |shares: &Vec<f64>| -> Row {
        let entries = shares.iter().copied().enumerate();
        entries.filter(|&(_, share)| share > 0.0).collect()
    };
    let demand = |&most: &f64| Demand {
        strength: 1.0,
        least: 0.0,
        most,
    };
    let rows: Vec<_> = shares.iter().map(row).collect();
    let demands: Vec<_> = most.iter().map(demand).collect();
    let solution = solve(&rows, &demands, 1.0, Pricing::Airtime);
    solution.expect("rates of zero overbook nothing").rates
}

pub(crate) fn solve(
    rows: &[Row],
    demands: &[Demand],
    alpha: f64,
    pricing: Pricing,
) -> Result<Solution, Overbooked> {
    let least: Vec<f64> = demands.iter().map(|demand| demand.least).collect();
    if let Some(row) = rows.iter().position(|row| load(row, &least) >= 1.0) {
        return Err(Overbooked {
            row,
            load: load(&rows[row], &least),
        });
    }
    let mut market = Market::new(rows, demands, alpha, pricing);
    let entries: usize = rows.iter().map(Vec::len).sum();
    let converged =
        (0..(MAX_WORK / entries.max(1)).min(MAX_SWEEPS)).any(|_| market.sweep() < TOLERANCE);
    market.shrink_to_fit();
    Ok(Solution {
        flow_prices: (0..demands.len())
            .map(|flow| market.price_apart_from(flow, usize::MAX))
            .collect(),
        loads: rows.iter().map(|row| load(row, &market.rates)).collect(),
        rates: market.rates,
        prices: market.prices,
        converged,
    })
}

fn load(row: &Row, rates: &[f64]) -> f64 {
    row.iter().map(|&(flow, cost)| cost * rates[flow]).sum()
}

struct Market<'a> {
    rows: &'a [Row],
    demands: Vec<Demand>,
    alpha: f64,
    pricing: Pricing,
    /// The strength in use for each flow: see [`Market::reweigh`].
    strengths: Vec<f64>,
    prices: Vec<f64>,
    /// For each flow, the rows that charge it and how much.
    charges: Vec<Vec<(usize, f64)>>,
    rates: Vec<f64>,
}

impl<'a> Market<'a> {
    fn new(rows: &'a [Row], demands: &[Demand], alpha: f64, pricing: Pricing) -> Self {
        let mut demands = demands.to_vec();
        // A bound that no solution reaches keeps the demand of an uncharged flow finite.
        for &(flow, cost) in rows.iter().flatten() {
            demands[flow].most = demands[flow].most.min(2.0 / cost);
        }
        Self {
            rows,
            alpha,
            pricing,
            strengths: demands.iter().map(|demand| demand.strength).collect(),
            prices: vec![0.0; rows.len()],
            charges: vec![Vec::new(); demands.len()],
            rates: demands.iter().map(|demand| demand.most).collect(),
            demands,
        }
    }

    /// Reprices every constraint once. Returns the largest change in a rate or a price, relative to its size.
    fn sweep(&mut self) -> f64 {
        let before = self.rates.clone();
        let mut change: f64 = 0.0;
        for row in 0..self.rows.len() {
            let excess = load(&self.rows[row], &self.rates) - 1.0;
            if self.prices[row] > 0.0 || excess > 0.0 {
                change = change.max(excess.abs());
                self.reprice(row);
            }
        }
        if self.alpha < 1.0 {
            self.reweigh();
        }
        let moved = before
            .iter()
            .zip(&self.rates)
            .zip(&self.demands)
            .filter(|(_, demand)| demand.most > 0.0);
        // A rate on its way to zero is done; one that grows, however small, is not.
        moved
            .map(|((old, new), demand)| {
                (new - old).abs() / if new > old { *new } else { demand.most }
            })
            .fold(change, f64::max)
    }

    /// Below α = 1 demand is too sensitive to price, and at 0 it is a step. Such a flow is treated as
    /// proportionally fair, with the weight that gives its true marginal utility at its present rate.
    fn reweigh(&mut self) {
        for flow in 0..self.rates.len() {
            let demand = self.demands[flow];
            let rate = self.rates[flow].max(demand.most * TOLERANCE * TOLERANCE);
            self.strengths[flow] = demand.strength * rate.powf(1.0 - self.alpha);
            self.rates[flow] = self.demand(flow, self.price_apart_from(flow, usize::MAX));
        }
    }

    fn demand(&self, flow: usize, price: f64) -> f64 {
        let Demand { least, most, .. } = self.demands[flow];
        let wanted = self.strengths[flow] / price;
        if self.alpha > 1.0 {
            wanted.powf(1.0 / self.alpha)
        } else {
            wanted
        }
        .min(most)
        .max(least)
    }

    fn price_apart_from(&self, flow: usize, row: usize) -> f64 {
        self.charges[flow]
            .iter()
            .filter(|charge| charge.0 != row)
            .fold(0.0, |sum, charge| sum + charge.1)
    }

    fn reprice(&mut self, row: usize) {
        let others: Vec<f64> = self.rows[row]
            .iter()
            .map(|&(flow, _)| self.price_apart_from(flow, row))
            .collect();
        let price = self.clearing_price(row, &others);
        self.prices[row] = price;
        for (&(flow, cost), other) in self.rows[row].iter().zip(others) {
            let charge = price * self.pricing.exposure(cost);
            self.charges[flow].retain(|charge| charge.0 != row);
            self.charges[flow].extend((charge > 0.0).then_some((row, charge)));
            self.rates[flow] = self.demand(flow, other + charge);
        }
    }

    /// Newton's method on load^-α, which is close to linear in the price, kept inside a bracket.
    fn clearing_price(&self, row: usize, others: &[f64]) -> f64 {
        if self.load_at(row, others, 0.0).0 <= 1.0 {
            return 0.0;
        }
        let alpha = self.alpha.max(1.0);
        let (mut low, mut high, mut price) = (0.0, f64::INFINITY, self.prices[row]);
        for _ in 0..MAX_PRICE_STEPS {
            let (load, fall) = self.load_at(row, others, price);
            if (load - 1.0).abs() < TOLERANCE / 100.0 {
                break;
            }
            *(if load > 1.0 { &mut low } else { &mut high }) = price;
            let newton = price + (load.powf(alpha) - 1.0) * load / fall;
            price = if low < newton && newton < high {
                newton
            } else if high.is_infinite() {
                2.0 * price.max(self.price_that_moves_every_flow(row))
            } else if low > 0.0 {
                low.sqrt() * high.sqrt()
            } else {
                high / 4_f64.powf(alpha)
            };
        }
        price
    }

    /// A row's load at `price`, and α times how fast the load falls as the price rises.
    fn load_at(&self, row: usize, others: &[f64], price: f64) -> (f64, f64) {
        let (mut load, mut fall) = (0.0, 0.0);
        for (&(flow, cost), other) in self.rows[row].iter().zip(others) {
            let exposure = self.pricing.exposure(cost);
            let total = other + price * exposure;
            let rate = self.demand(flow, total);
            load += cost * rate;
            if self.demands[flow].least < rate && rate < self.demands[flow].most {
                fall += cost * rate * exposure / total;
            }
        }
        (load, fall)
    }

    fn price_that_moves_every_flow(&self, row: usize) -> f64 {
        let price = |&(flow, cost): &(usize, f64)| {
            self.strengths[flow]
                / self.demands[flow].most.powf(self.alpha.max(1.0))
                / self.pricing.exposure(cost)
        };
        self.rows[row]
            .iter()
            .map(price)
            .filter(|price| price.is_finite())
            .fold(0.0, f64::max)
    }

    /// Removes what overload is left, so that even an early stop gives rates that fit.
    fn shrink_to_fit(&mut self) {
        for row in self.rows {
            let excess = load(row, &self.rates) - 1.0;
            if excess > 0.0 {
                let spare: f64 = row
                    .iter()
                    .map(|&(flow, cost)| cost * (self.rates[flow] - self.demands[flow].least))
                    .sum();
                for &(flow, _) in row {
                    self.rates[flow] -=
                        (self.rates[flow] - self.demands[flow].least) * excess / spare;
                }
            }
        }
    }
}
