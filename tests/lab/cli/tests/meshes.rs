//! `generate` and `import` as a user runs them.

mod common;

use common::Desk;
use meshpace_formats::Scenario;
use std::fs;

const MAP: &str = r#"{"nodes": [
    {"node_id": "1", "hostname": "../Café <b>", "is_online": true, "gateway_nexthop": "server"},
    {"node_id": "2", "hostname": "$(x) \"|", "is_online": true, "gateway_nexthop": "1"}],
  "links": [{"type": "wifi", "source": "1", "target": "2", "source_tq": 0.8, "target_tq": 0.7}]}"#;
const IMPORTED: &str = "clouds/cloud-1-cafe-b.toml";

#[test]
fn stress_meshes_keep_to_their_bounds_and_never_change() {
    let desk = Desk::new("");
    desk.succeeds("generate --count 100 --out any");
    desk.succeeds("generate --count 20 --out set --nodes 12 --depth 4 --max-mbps 24 --direction down --kind udp");
    let load = |path: String| Scenario::load(&desk.0.path().join(path)).unwrap();
    for seed in 1..=100 {
        let scenario = load(format!("any/random-{seed}.toml"));
        assert!(
            (3..=30).contains(&scenario.nodes.len())
                && scenario.flows.iter().all(|flow| flow.path.len() <= 6)
        );
    }
    for seed in 1..=20 {
        let scenario = load(format!("set/random-{seed}.toml"));
        assert_eq!(
            (scenario.nodes.len(), scenario.flows[0].path.len()),
            (12, 5)
        );
        assert!(
            scenario.flows[1..]
                .iter()
                .all(|flow| flow.source() == 0 && flow.mbps.is_some_and(|mbps| mbps <= 24.0))
        );
    }
    assert_eq!(
        desk.succeeds("generate --seed 7").as_bytes(),
        desk.read("any/random-7.toml")
    );
    // Published figures name their meshes by seed. These are the sums of the first release's files.
    let checksum = |folder: &str, count: u32| {
        let bytes = (1..=count).flat_map(|seed| desk.read(&format!("{folder}/random-{seed}.toml")));
        bytes.fold(0_u32, |sum, byte| {
            sum.wrapping_mul(31).wrapping_add(byte.into())
        })
    };
    assert_eq!(checksum("any", 100), 3_704_968_148);
    assert_eq!(checksum("set", 20), 1_456_979_941);
}

#[test]
fn everyday_meshes_take_the_flags_that_fit_and_refuse_the_others() {
    let desk = Desk::new("");
    let everyday = |flags: &str| format!("generate --profile everyday {flags}");
    let flags = "--nodes 9 --depth 1 --flows 7 --direction up --duration-s 8 --phy n --kind tcp";
    let scenario = Scenario::parse("", &desk.succeeds(&everyday(flags))).unwrap();
    assert_eq!((scenario.radios(), scenario.duration_s), (9, 8));
    let bulk = scenario.flows.iter().filter(|flow| flow.is_bulk());
    let uploads = bulk.filter(|flow| flow.source() < 9 && flow.path.len() == 3);
    assert_eq!(uploads.count(), 7);
    for flag in [
        "--phy b",
        "--kind udp",
        "--min-mbps 1",
        "--max-mbps 9",
        "--hidden 0",
    ] {
        let (success, printed) = desk.lab(&everyday(flag));
        assert!(
            !success && printed.contains("--profile stress"),
            "{printed}"
        );
    }
}

#[test]
fn an_imported_cloud_runs_and_is_held_against_stock() {
    let desk = Desk::new(MAP);
    let printed = desk.succeeds("import mesh.toml --out clouds");
    assert!(printed.contains("1 cloud of 2 nodes"), "{printed}");
    desk.succeeds("suite clouds --engine sim --no-optimum --seeds 1 --policy fifo,stock");
    let summary = desk.json("out/summary.json");
    let figure = |row: usize, name: &str| summary["figures"][row][name].as_f64().unwrap();
    let ratio = figure(0, "page_time_s") / figure(1, "page_time_s");
    let fifo = &summary["policies"][0];
    assert_eq!(fifo["page_time_over_stock"]["median"], ratio);
    assert_eq!(fifo["fair_rate_over_stock"]["meshes"], 1);
    assert!(figure(1, "call_delay_ms") > 0.0);
}

#[test]
fn import_reads_any_encoding_and_never_replaces_a_file() {
    let desk = Desk::new(MAP);
    let write = |name: &str, bytes: &[u8]| fs::write(desk.0.path().join(name), bytes).unwrap();
    desk.succeeds("import mesh.toml --out clouds");
    let marked = format!("\u{feff}{MAP}");
    let utf16: Vec<_> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [marked.as_bytes(), &utf16] {
        write("saved.json", bytes);
        // This succeeds only if the scenario is the same.
        assert!(
            !desk
                .succeeds("import saved.json --out clouds")
                .contains("warning")
        );
    }
    write("clouds/older.toml", b"");
    assert!(
        desk.succeeds("import mesh.toml --out clouds")
            .contains("older.toml")
    );
    write(IMPORTED, b"# edited");
    let (success, printed) = desk.lab("import mesh.toml --out clouds");
    assert!(!success && printed.contains("differs"), "{printed}");
    assert_eq!(desk.read(IMPORTED), b"# edited");
}

#[test]
fn a_map_past_the_size_limit_is_refused() {
    let desk = Desk::new("");
    let huge = fs::File::create(desk.0.path().join("huge.json")).unwrap();
    huge.set_len(1 << 30).unwrap();
    let (success, printed) = desk.lab("import huge.json --out clouds");
    assert!(!success && printed.contains("the limit"), "{printed}");
}
