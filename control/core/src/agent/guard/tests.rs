use super::*;

/// What a flow gets in each second, if a liar asks for the lowest limit whenever `lies` says so.
/// Without a limit it would get `usual`. `air` gives the channel's shares for a part of that.
fn run(
    usual: impl Fn(u64) -> f64,
    mut lies: impl FnMut(u64) -> bool,
    air: impl Fn(f64) -> Option<Air>,
) -> Vec<f64> {
    let (mut watch, mut floor, mut rate) = (Watch::default(), None::<f64>, 1e5);
    let second = |second| {
        let limit = floor.filter(|_| lies(second));
        // TCP takes some seconds to grow, and does not fill a limit.
        rate = (usual(second).min(1.3 * rate)).min(limit.map_or(f64::MAX, |limit| 0.92 * limit));
        let air = air(rate / usual(second));
        floor = watch.follow(second * SECOND, Sample { rate, air }, limit.is_some());
        rate / usual(second)
    };
    (0..600).map(second).skip(30).collect()
}

fn average(parts: &[f64]) -> f64 {
    parts.iter().sum::<f64>() / parts.len() as f64
}

#[test]
fn no_pattern_of_lies_holds_a_flow_under_half() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (period, duty, noise) = (rng.u64(1..40), rng.f64(), rng.fork());
        let usual =
            |second| 1e7 * (0.85 + 0.3 * fastrand::Rng::with_seed(noise.get_seed() ^ second).f64());
        let parts = run(
            usual,
            |second| (second % period) as f64 <= duty * period as f64,
            |_| None,
        );
        for minute in parts.chunks_exact(60) {
            assert!(average(minute) > 0.55, "seed {seed}: {}", average(minute));
        }
    }
}

#[test]
fn the_floor_follows_a_link_that_gets_better() {
    let parts = run(
        |second| if second < 100 { 2e6 } else { 2e7 },
        |_| true,
        |_| None,
    );
    assert!(average(&parts[100..160]) > 0.55);
}

#[test]
fn a_limit_is_dropped_if_the_air_stays_empty_and_kept_if_someone_takes_it() {
    let kept = |air: fn(f64) -> Option<Air>| average(&run(|_| 1e7, |_| true, air));
    assert!(kept(|part| Some([0.8 * part, 0.1 * part])) > 0.88);
    // A neighbour, and then another flow of this radio.
    assert!(kept(|part| Some([0.8 * part, 0.9 - 0.8 * part])) < 0.72);
    assert!(kept(|part| Some([0.8, 0.1 * part])) < 0.72);
}
