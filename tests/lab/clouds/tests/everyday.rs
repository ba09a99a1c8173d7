//! Everyday meshes against the statistics of the real maps.

use fastrand::Rng;
use meshpace_clouds::everyday::{Bounds, draw};
use meshpace_clouds::{Cloud, Evening};
use meshpace_formats::{FlowKind, LinkRate, Role, Routes, Scenario};

fn clouds(count: u64, bounds: Bounds) -> Vec<Cloud> {
    let cloud = |seed| draw(bounds, &mut Rng::with_seed(seed));
    (1..=count).map(cloud).collect()
}

#[track_caller]
fn assert_share(cases: impl Iterator<Item = bool>, expected: f64, margin: f64) {
    let (hits, all) = cases.fold((0, 0), |(hits, all), hit| (hits + u32::from(hit), all + 1));
    let share = f64::from(hits) / f64::from(all);
    assert!(
        (share - expected).abs() <= margin,
        "{share}, not {expected}"
    );
}

#[test]
fn sizes_hops_exits_and_qualities_are_those_of_the_maps() {
    let clouds = clouds(20_000, Bounds::default());
    for (sizes, share) in [(2..=2, 0.57), (3..=3, 0.2), (4..=5, 0.13), (6..=12, 0.08)] {
        let within = |cloud: &Cloud| sizes.contains(&cloud.routers.len());
        assert_share(clouds.iter().map(within), share, 0.01);
    }
    let users = || {
        clouds
            .iter()
            .flat_map(|c| c.users().map(move |user| (c, user)))
    };
    for (hops, share) in [(1..=1, 0.8), (2..=2, 0.17), (3..=4, 0.03)] {
        let within = |(cloud, user): (&Cloud, _)| hops.contains(&(cloud.route(user).len() - 1));
        assert_share(users().map(within), share, 0.015);
    }
    assert_share(users().map(|(c, _)| c.exits().count() > 1), 0.44, 0.03);
    // The maps' quartiles for the mean of both directions.
    for (quality, share) in [(0.81, 0.25), (0.91, 0.5), (0.97, 0.75)] {
        let links = clouds
            .iter()
            .flat_map(|c| c.links.iter().filter(|l| c.is_on_route(l.ends)));
        assert_share(links.map(|link| link.quality < quality), share, 0.05);
    }
    for (sizes, real) in [(3..=3, 0.87), (4..=5, 1.25), (6..=12, 1.9)] {
        let chosen = clouds.iter().filter(|c| sizes.contains(&c.routers.len()));
        let links: usize = chosen.clone().map(|c| c.links.len()).sum();
        let per_node = links as f64 / chosen.map(|c| c.routers.len()).sum::<usize>() as f64;
        assert!(
            (per_node / real - 1.0).abs() < 0.1,
            "{per_node} links a node"
        );
    }
}

#[test]
fn every_cloud_gives_a_joined_mesh_with_an_evenings_traffic() {
    let bounds = Bounds {
        least_nodes: Some(3),
        ..Bounds::default()
    };
    let (mut downloads, mut sensed_with_neighbour) = (Vec::new(), Vec::new());
    for (seed, cloud) in (0..).zip(clouds(500, bounds)) {
        let text = Evening::default().scenario(&cloud, "", &mut Rng::with_seed(seed));
        let scenario = Scenario::parse("test", &text).unwrap();
        let (routes, radios) = (Routes::new(&scenario), scenario.radios());
        assert!(radios >= 3 && (1..radios).all(|node| routes.hops(0, node).is_some()));
        let bulk: Vec<_> = scenario.flows.iter().filter(|f| f.is_bulk()).collect();
        assert!((2..=5).contains(&bulk.len()) && scenario.flows.len() == bulk.len() + 4);
        assert_eq!(scenario.flows[0].kind, FlowKind::Probe);
        downloads.extend(
            bulk.iter()
                .map(|f| scenario.nodes[f.source()].role != Role::Radio),
        );
        for link in scenario
            .links
            .iter()
            .filter(|l| cloud.is_on_route(l.between))
        {
            let usable = |rate| matches!(rate, LinkRate::Minstrel { snr_db: 8.0..=31.0 });
            assert!(link.rate.into_iter().all(usable), "{link:?}");
        }
        let linked = |a, b| scenario.link_between(a, b).is_some();
        for (a, b) in (0..radios).flat_map(|b| (0..b).map(move |a| (a, b))) {
            if !linked(a, b) && (0..radios).any(|via| linked(a, via) && linked(via, b)) {
                sensed_with_neighbour.push(scenario.senses.contains(&[a, b]));
            }
        }
    }
    assert_share(downloads.into_iter(), 0.8, 0.03);
    assert_share(sensed_with_neighbour.into_iter(), 0.7, 0.03);
}
