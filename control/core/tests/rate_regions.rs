//! The searches on made-up rate regions whose optimum is known. No link rates are given.

use fastrand::Rng;
use meshpace_core::{
    Utility,
    ee::{AdaptiveSearch, Competitor, PaperSearch, Search},
};

const MBIT: f64 = 1e6;

/// A region is all rates with a load of at most 1.
type Load<'a> = &'a dyn Fn(&[f64]) -> f64;

fn airtime(rates: &[f64], links: &[f64]) -> f64 {
    rates
        .iter()
        .zip(links)
        .map(|(rate, link)| rate / link)
        .sum()
}

/// Like Wi-Fi, cuts the highest rates to one level until the rest fits.
fn deliver(flows: &mut [Competitor], load: Load) -> bool {
    let capped = |cap: f64| {
        flows
            .iter()
            .map(|flow| flow.limit.min(cap))
            .collect::<Vec<_>>()
    };
    let feasible = load(&capped(1e13)) <= 1.0;
    let (mut low, mut high) = (1.0_f64, 1e13);
    for _ in 0..40 {
        let middle = (low * high).sqrt();
        if load(&capped(middle)) <= 1.0 {
            low = middle
        } else {
            high = middle
        }
    }
    for flow in flows {
        flow.delivered = flow.limit.min(low);
        flow.held_back = flow.limit <= low;
    }
    feasible
}

/// What each slot delivered, as a part of the optimum's worth.
fn efficiencies(
    search: &mut dyn Search,
    utility: Utility,
    weights: &[f64],
    load: Load,
    best: &[f64],
    seed: u64,
    slots: usize,
) -> Vec<f64> {
    assert!(
        (load(best) - 1.0).abs() < 1e-6,
        "the optimum lies on the edge"
    );
    let mut rng = Rng::with_seed(seed);
    let mut flows: Vec<_> = weights
        .iter()
        .map(|&weight| Competitor {
            weight,
            ..Competitor::default()
        })
        .collect();
    let optimum = utility.equivalent_rate(weights.iter().copied().zip(best.iter().copied()));
    let feasible = deliver(&mut flows, load);
    search.restart(&mut flows, feasible);
    (0..slots)
        .map(|_| {
            let feasible = deliver(&mut flows, load);
            let worth =
                utility.equivalent_rate(flows.iter().map(|flow| (flow.weight, flow.delivered)));
            search.step(&mut flows, feasible, &mut rng);
            assert!(
                flows
                    .iter()
                    .all(|flow| flow.limit.is_finite() && flow.limit >= flow.floor)
            );
            worth / optimum
        })
        .collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn assert_converges(utility: Utility, weights: &[f64], load: Load, best: &[f64], slots: usize) {
    for seed in 0..10 {
        let run = efficiencies(
            &mut AdaptiveSearch::new(utility),
            utility,
            weights,
            load,
            best,
            seed,
            slots,
        );
        let late = median(run[slots - 40..].to_vec());
        assert!((0.95..=1.001).contains(&late), "seed {seed}: {late}");
    }
}

#[test]
fn one_shared_channel_gets_equal_airtime() {
    let links = [0.9, 3.9, 6.3, 6.3].map(|mbit| mbit * MBIT);
    assert_converges(
        Utility::PROPORTIONAL,
        &[1.0; 4],
        &|x| airtime(x, &links),
        &links.map(|link| link / 4.0),
        150,
    );
}

#[test]
fn random_channels_weights_and_alphas() {
    let mut rng = Rng::with_seed(7);
    for _ in 0..10 {
        let count = rng.usize(2..6);
        let links: Vec<f64> = (0..count)
            .map(|_| MBIT * 10f64.powf(1.0 + rng.f64()))
            .collect();
        let weights: Vec<f64> = (0..count).map(|_| 1.0 + 3.0 * rng.f64()).collect();
        let alpha = [0.5, 1.0, 2.0][rng.usize(..3)];
        let shape: Vec<f64> = links
            .iter()
            .zip(&weights)
            .map(|(link, w)| (w * link).powf(1.0 / alpha))
            .collect();
        let best: Vec<f64> = shape.iter().map(|x| x / airtime(&shape, &links)).collect();
        assert_converges(
            Utility { alpha },
            &weights,
            &|x| airtime(x, &links),
            &best,
            300,
        );
    }
}

#[test]
fn throughput_goes_to_the_fast_link() {
    let links = [0.9 * MBIT, 6.3 * MBIT];
    assert_converges(
        Utility::THROUGHPUT,
        &[1.0; 2],
        &|x| airtime(x, &links),
        &[0.0, links[1]],
        150,
    );
}

#[test]
fn a_flow_between_two_others_gets_a_third() {
    let load = |x: &[f64]| (x[0] + x[1]).max(x[1] + x[2]) / (30.0 * MBIT);
    assert_converges(
        Utility::PROPORTIONAL,
        &[1.0; 3],
        &load,
        &[20.0 * MBIT, 10.0 * MBIT, 20.0 * MBIT],
        300,
    );
}

/// Two lobes. Plain Wi-Fi starts on the best point of the worse one.
fn two_lobes(x: &[f64]) -> f64 {
    airtime(x, &[4.0 * MBIT, 4.0 * MBIT]).min(airtime(x, &[2.0 * MBIT, 14.0 * MBIT]))
}

#[test]
fn a_local_optimum_is_left() {
    assert_converges(
        Utility::PROPORTIONAL,
        &[1.0; 2],
        &two_lobes,
        &[MBIT, 7.0 * MBIT],
        1000,
    );
}

#[test]
fn a_gigabit_takes_as_many_slots_as_a_megabit() {
    let slots_to_90_percent = |scale: f64| {
        let (links, utility) = ([scale, 7.0 * scale], Utility::PROPORTIONAL);
        let slots = (0..21).map(|seed| {
            let best = links.map(|link| link / 2.0);
            let run = efficiencies(
                &mut AdaptiveSearch::new(utility),
                utility,
                &[1.0; 2],
                &|x| airtime(x, &links),
                &best,
                seed,
                100,
            );
            run.iter()
                .position(|efficiency| *efficiency >= 0.9)
                .unwrap() as f64
        });
        median(slots.collect())
    };
    let (slow, fast) = (
        slots_to_90_percent(MBIT),
        slots_to_90_percent(1000.0 * MBIT),
    );
    println!("median slots to 90%: {slow} at 1 Mbit/s, {fast} at 1 Gbit/s");
    assert!(
        slow <= 25.0 && (fast - slow).abs() <= 2.0,
        "{slow} against {fast}"
    );
}

#[test]
fn the_published_search_converges_too() {
    let links = [0.9 * MBIT, 6.3 * MBIT];
    let regions: [(Load, [f64; 2]); 2] = [
        (&|x| airtime(x, &links), links.map(|link| link / 2.0)),
        (&two_lobes, [MBIT, 7.0 * MBIT]),
    ];
    for (load, best) in regions {
        for seed in 0..5 {
            let utility = Utility::PROPORTIONAL;
            let run = efficiencies(
                &mut PaperSearch::new(utility),
                utility,
                &[1.0; 2],
                load,
                &best,
                seed,
                3000,
            );
            let late = median(run[2500..].to_vec());
            assert!(late >= 0.93, "seed {seed}: {late}");
        }
    }
}
