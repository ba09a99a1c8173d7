use fastrand::Rng;

use super::*;

fn greedy(strength: f64) -> Demand {
    Demand {
        strength,
        least: 0.0,
        most: f64::INFINITY,
    }
}

fn cell(first_flow: usize, capacities: &[f64]) -> Row {
    (first_flow..)
        .zip(capacities.iter().map(|capacity| 1.0 / capacity))
        .collect()
}

#[track_caller]
fn assert_rates(solution: Result<Solution, Overbooked>, expected: &[f64]) {
    let Solution {
        rates, converged, ..
    } = solution.unwrap();
    assert!(converged && rates.len() == expected.len());
    assert!(
        rates
            .iter()
            .zip(expected)
            .all(|(rate, expected)| (rate - expected).abs() <= 1e-3),
        "{rates:?}"
    );
}

/// The examples of Ferragut, García and Paganini, solved numerically with Reno's utility and not rounded as there.
#[test]
fn the_papers_cells_match_their_worked_values() {
    let check = |capacities: &[f64], rtts: &[f64], fifo: &[f64], best: &[f64]| {
        let demands: Vec<_> = rtts.iter().map(|rtt| greedy(rtt.powi(-2))).collect();
        assert_rates(
            solve(&[cell(0, capacities)], &demands, 2.0, Pricing::Packet),
            fifo,
        );
        assert_rates(
            solve(&[cell(0, capacities)], &demands, 2.0, Pricing::Airtime),
            best,
        );
    };
    check(
        &[10.0, 10.0, 1.0],
        &[0.1; 3],
        &[0.833; 3],
        &[1.937, 1.937, 0.613],
    );
    check(
        &[22.4, 22.4, 22.4, 5.08],
        &[0.1; 4],
        &[3.023; 4],
        &[4.392, 4.392, 4.392, 2.092],
    );
    check(&[22.4, 5.08], &[0.2, 0.1], &[2.281, 4.563], &[4.308, 4.103]);
}

#[test]
fn the_papers_tree_matches_its_worked_values() {
    let rows = [
        cell(0, &[20.0; 4]),
        cell(0, &[100.0; 2]),
        cell(2, &[100.0; 2]),
        cell(0, &[22.4, 5.08]),
        cell(2, &[22.4, 5.08]),
    ];
    assert_rates(
        solve(&rows, &[greedy(100.0); 4], 2.0, Pricing::Airtime),
        &[6.363, 3.637, 6.363, 3.637],
    );
}

#[test]
fn alpha_moves_a_long_flow_from_nothing_to_an_equal_share() {
    let rows = [vec![(0, 1.0), (1, 1.0)], vec![(0, 1.0), (2, 1.0)]];
    for alpha in [0.0, 0.5, 1.0, 2.0, 16.0] {
        let long = 1.0 / (1.0 + 2_f64.powf(1.0 / alpha));
        assert_rates(
            solve(&rows, &[greedy(1.0); 3], alpha, Pricing::Airtime),
            &[long, 1.0 - long, 1.0 - long],
        );
    }
}

fn random_problem(rng: &mut Rng) -> (Vec<Row>, Vec<Demand>) {
    let (flows, scale) = (rng.usize(1..12), 10_f64.powi(rng.i32(-1..4)));
    let mut rows = vec![Row::new(); rng.usize(1..8)];
    for flow in 0..flows {
        let home = rng.usize(..rows.len());
        for (index, row) in rows.iter_mut().enumerate() {
            if index == home || rng.u8(..3) == 0 {
                row.push((flow, 30_f64.powf(-rng.f64()) / scale));
            }
        }
    }
    let demands = (0..flows).map(|_| {
        let least = if rng.u8(..4) == 0 {
            scale * rng.f64() / 12.0
        } else {
            0.0
        };
        let most = if rng.u8(..4) == 0 {
            least + scale * rng.f64()
        } else {
            f64::INFINITY
        };
        Demand {
            strength: 100_f64.powf(rng.f64()),
            least,
            most,
        }
    });
    (rows, demands.collect())
}

/// The Karush-Kuhn-Tucker conditions prove a point optimal, whatever found it.
#[test]
fn random_problems_end_at_their_optimality_conditions() {
    let mut unsettled = 0;
    for seed in 0..2000 {
        let mut rng = Rng::with_seed(seed);
        let (rows, demands) = random_problem(&mut rng);
        let alpha = rng.choice([0.0, 0.3, 1.0, 2.0, 5.0, 16.0]).unwrap();
        let pricing = if rng.bool() {
            Pricing::Airtime
        } else {
            Pricing::Packet
        };
        let solution = solve(&rows, &demands, alpha, pricing).unwrap();
        let context = format!("seed {seed}, alpha {alpha}, {pricing:?}: {solution:?}");
        assert!(
            rows.iter()
                .all(|row| load(row, &solution.rates) <= 1.0 + 1e-9),
            "{context}"
        );
        // Several FIFO bottlenecks maximise nothing together, so their prices may circle. The plan then warns.
        if pricing == Pricing::Packet && !solution.converged {
            unsettled += 1;
            continue;
        }
        let mut flow_prices = vec![0.0; demands.len()];
        for (row, &price) in rows.iter().zip(&solution.prices) {
            let load = load(row, &solution.rates);
            assert!(price >= 0.0 && (price == 0.0 || load > 0.999), "{context}");
            row.iter()
                .for_each(|&(flow, cost)| flow_prices[flow] += price * pricing.exposure(cost));
        }
        let largest = solution.rates.iter().copied().fold(0.0, f64::max);
        for ((demand, &rate), price) in demands.iter().zip(&solution.rates).zip(flow_prices) {
            let gain = demand.strength * rate.powf(-alpha) / price;
            assert!((demand.least..=demand.most).contains(&rate), "{context}");
            assert!(gain < 1.001 || rate > demand.most * 0.999, "{context}");
            assert!(
                gain > 0.999 || rate < demand.least + largest * 1e-4,
                "{context}"
            );
        }
    }
    assert!(unsettled <= 10, "{unsettled}");
}
