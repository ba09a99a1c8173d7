//! Maps as communities publish them, and as nobody should.

use fastrand::Rng;
use meshpace_clouds::everyday::{Bounds, draw};
use meshpace_clouds::{Cloud, Import, import};
use meshpace_formats::Scenario;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

fn read(map: &Value) -> Import {
    import(&map.to_string(), 1).unwrap()
}

fn node(id: &str, next_hop: &str) -> Value {
    json!({ "node_id": id, "hostname": id, "is_online": true, "gateway_nexthop": next_hop })
}

fn wifi(source: &str, target: &str, quality: f64) -> Value {
    json!({ "type": "wifi", "source": source, "target": target, "source_tq": quality, "target_tq": quality })
}

/// Each router's name, with that of its next hop or "exit".
fn routes<'a>(clouds: impl IntoIterator<Item = &'a Cloud>) -> BTreeMap<&'a str, &'a str> {
    let of = |cloud: &'a Cloud| {
        cloud.routers.iter().map(|router| {
            let next_hop = router
                .next_hop
                .map(|next| cloud.routers[next].name.as_str());
            (router.name.as_str(), next_hop.unwrap_or("exit"))
        })
    };
    clouds.into_iter().flat_map(of).collect()
}

#[track_caller]
fn assert_import(map: &Value, expected: &[(&str, &str)], notes: &[&str]) {
    let import = read(map);
    let found = routes(import.clouds.iter().map(|imported| &imported.cloud));
    assert_eq!(Vec::from_iter(found), expected);
    let printed = import.notes.to_string();
    for note in notes {
        assert!(printed.contains(note), "no {note:?} in:\n{printed}");
    }
}

#[test]
fn what_is_ordinary_in_a_map_is_skipped_and_counted() {
    let map = json!({
        "nodes": [node("a", "server"), node("b", "a"), node("b", "a"), null,
            { "node_id": "c", "hostname": null, "is_online": true, "gateway_nexthop": null },
            { "node_id": "off", "is_online": false }, node("alone", "server")],
        "links": [wifi("a", "b", 0.9), wifi("B", "a", 0.5), wifi("a", "a", 1.0), null,
            wifi("a", "off", 1.0), wifi("a", "ghost", 1.0), wifi("a", "alone", 0.0),
            { "type": "wifi", "source": "b", "target": "c", "source_tq": null, "target_tq": "0.8" }],
    });
    let notes = [
        "offline nodes: 1 (off)",
        "repeated nodes: 1 (b)",
        "unknown nodes: 1 (ghost)",
        "is kept: 1 (a to b)",
        "quality of 0: 1",
        "have it in both: 1",
        "working Wi-Fi link: 1 (alone)",
        "fewest retries: 1 (c)",
    ];
    assert_import(&map, &[("a", "exit"), ("b", "a"), ("c", "b")], &notes);
    let links = &read(&map).clouds[0].cloud.links;
    assert!(links.iter().map(|link| link.quality).eq([0.9, 0.8]));
}

#[test]
fn a_cloud_with_no_exit_or_only_exits_still_gets_routes() {
    let links = [
        wifi("a", "b", 0.9),
        wifi("b", "c", 0.9),
        wifi("a", "c", 0.2),
    ];
    for (next_hops, note) in [
        (["b", "c", "a"], "without an exit"),
        (["vpn"; 3], "only exits"),
    ] {
        let nodes = ["a", "b", "c"].into_iter().zip(next_hops);
        let nodes: Vec<_> = nodes.map(|(id, next_hop)| node(id, next_hop)).collect();
        let c = if next_hops[2] == "a" { "a" } else { "b" };
        let map = json!({ "nodes": nodes, "links": links });
        assert_import(&map, &[("a", "b"), ("b", "exit"), ("c", c)], &[note]);
    }
}

#[test]
fn netjson_costs_become_qualities_by_their_metric() {
    for (metric, cost, quality) in [
        ("ETX", 4.0, 0.5),
        ("etx_ff", 4096.0, 0.5),
        ("TQ", 0.5, 0.5),
        ("TQ", 2.0, 0.5),
        ("TQ", 127.5, 0.5),
        ("babel", 512.0, 0.5),
        ("hops", 3.0, 0.88),
    ] {
        let map = json!({
            "type": "NetworkGraph", "metric": metric,
            "nodes": [{ "id": 1, "label": "a", "local_addresses": ["10.0.0.1"] },
                { "id": "b", "properties": { "gateway": true } }, { "id": "c" }],
            "links": [{ "source": "10.0.0.1", "target": "b", "cost": cost },
                { "source": "b", "target": "c", "cost": cost, "properties": { "type": "ethernet" } }],
        });
        assert_import(
            &map,
            &[("a", "b"), ("b", "exit")],
            &["not Wi-Fi: 1 (ethernet)"],
        );
        assert_eq!(read(&map).clouds[0].cloud.links[0].quality, quality);
    }
}

#[test]
fn an_infinite_cost_as_python_writes_it_is_a_link_that_is_down() {
    let text = r#"{"type": "NetworkGraph", "metric": "ETX",
        "nodes": [{"id": "a", "label": "\" NaN Müller"}, {"id": "b"}, {"id": "c"}],
        "links": [{"source": "a", "target": "b", "cost": NaN},
            {"source": "b", "target": "c", "cost": Infinity}]}"#;
    let imported = &import(text, 1).unwrap().clouds[0];
    let names = imported.cloud.routers.iter().map(|router| &router.name);
    assert!(names.eq(["\" NaN Müller", "b"]));
    assert_eq!(imported.file_name, "cloud-1-nan-muller.toml");
}

#[test]
fn drawn_clouds_come_back_from_their_map_in_any_order() {
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let (mut clouds, mut nodes, mut links) = (Vec::new(), Vec::new(), Vec::new());
        for number in 0..20 {
            let mut cloud = draw(Bounds::default(), rng);
            for router in &mut cloud.routers {
                router.name += &format!("-{number}");
            }
            let name = |router: usize| &cloud.routers[router].name;
            links.extend(
                cloud
                    .links
                    .iter()
                    .map(|l| wifi(name(l.ends[0]), name(l.ends[1]), l.quality)),
            );
            clouds.push(cloud);
        }
        nodes.extend(
            routes(&clouds)
                .into_iter()
                .map(|(id, next_hop)| node(id, next_hop)),
        );
        let first = read(&json!({ "nodes": nodes, "links": links })).clouds;
        assert_eq!(first.len(), clouds.len());
        assert_eq!(routes(first.iter().map(|c| &c.cloud)), routes(&clouds));
        rng.shuffle(&mut nodes);
        rng.shuffle(&mut links);
        let second = read(&json!({ "nodes": nodes, "links": links })).clouds;
        assert!(
            first
                .iter()
                .zip(&second)
                .all(|(a, b)| a.scenario == b.scenario)
        );
    }
}

#[test]
fn any_map_gives_valid_scenarios_with_safe_file_names() {
    let long = "é".repeat(200);
    let odd = json!([
        null,
        true,
        -1,
        0,
        1e-300,
        0.5,
        1,
        1e300,
        "",
        " ",
        "s0",
        "s1",
        "same",
        "same (2)",
        "../../etc",
        "a\"b'c\\",
        "'''",
        "\u{1b}[2J\n\u{0}",
        "<script>",
        "$(x)",
        "\u{202e}",
        long,
        [],
        {}
    ]);
    let odd = odd.as_array().unwrap();
    let mut scenarios = 0;
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let size = rng.u32(2..25);
        let mut or_odd = |chance: f64, usual: &dyn Fn(&mut Rng) -> Value| match rng.f64() < chance {
            true => odd[rng.usize(..odd.len())].clone(),
            false => usual(rng),
        };
        let id = |rng: &mut Rng| json!(rng.u32(..size + 2));
        let share = |rng: &mut Rng| json!(rng.f64());
        let nodes = Vec::from_iter((0..size).map(|number| {
            let name = or_odd(1.0, &id);
            json!({ "node_id": number, "id": number, "hostname": name, "label": name,
                "is_online": or_odd(0.2, &|_| json!(true)), "gateway_nexthop": or_odd(0.2, &id),
                "properties": or_odd(0.8, &|_| json!({ "gateway": true })) })
        }));
        let links = Vec::from_iter((0..size * 3 / 2).map(|_| {
            json!({ "source": or_odd(0.1, &id), "target": or_odd(0.1, &id),
                "type": or_odd(0.2, &|_| json!("wifi")), "cost": or_odd(0.3, &share),
                "source_tq": or_odd(0.3, &share), "target_tq": or_odd(0.3, &share) })
        }));
        let (kind, metric) =
            [("", ""), ("NetworkGraph", "etx"), ("NetworkGraph", "tq")][seed as usize % 3];
        let import =
            read(&json!({ "type": kind, "metric": metric, "nodes": nodes, "links": links }));
        assert!(!import.notes.to_string().contains(['\u{1b}', '\u{202e}']));
        let mut files = BTreeSet::new();
        for imported in &import.clouds {
            let stem = imported.file_name.strip_suffix(".toml").unwrap();
            assert!(stem.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'-'));
            assert!(files.insert(stem));
            let scenario = Scenario::parse(stem, &imported.scenario).unwrap();
            let names = scenario.nodes[..scenario.radios()].iter().map(|n| &n.name);
            assert!(names.eq(imported.cloud.routers.iter().map(|r| &r.name)));
            scenarios += 1;
        }
    }
    assert!(scenarios > 300);
}

#[test]
fn a_cloud_too_big_for_an_engine_is_marked_or_skipped() {
    let (mut nodes, mut links) = (Vec::new(), Vec::new());
    for size in [301, 64, 63] {
        let id = |place: u32| format!("{size}-{place}");
        nodes.extend((0..size).map(|place| node(&id(place), &id(place + 1))));
        links.extend((1..size).map(|place| wifi(&id(place - 1), &id(place), 0.9)));
    }
    let import = read(&json!({ "nodes": nodes, "links": links }));
    assert!(import.notes.to_string().contains("301 nodes around"));
    let scenarios = import
        .clouds
        .iter()
        .map(|c| Scenario::parse("", &c.scenario).unwrap());
    assert!(
        scenarios
            .map(|s| (s.nodes.len(), s.sim_only))
            .eq([(65, true), (64, false)])
    );
}

#[test]
fn what_is_no_map_is_refused_with_the_reason() {
    let crowd = json!({ "nodes": vec![0; 100_001], "links": [] }).to_string();
    for (text, reason) in [
        ("\n", "empty"),
        ("<html>", "not JSON"),
        (&"[".repeat(100_000), "not JSON"),
        ("[]", "no list of `nodes`"),
        (r#"{"nodes": [{"nodeinfo": {}}]}"#, "no list of `links`"),
        (r#"{"nodes": [{"id": 1}], "links": []}"#, "NetworkGraph"),
        (r#"{"type": "NetworkCollection"}"#, "one of its graphs"),
        (&crowd, "the limit is 100000"),
    ] {
        let error = format!("{:#}", import(text, 1).err().unwrap());
        assert!(error.contains(reason), "{error}");
    }
}
