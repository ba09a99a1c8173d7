//! Scenario files: what they mean, how they may be typed, and how faults are reported.

use meshpace_formats::*;

const FULL: &str = include_str!("full.toml");
const GW: NodeId = 0;
const NEAR: NodeId = 1;
const FAR: NodeId = 2;
const PLAIN: NodeId = 3;
const LAPTOP: NodeId = 4;
const WEB: NodeId = 5;

fn full() -> Scenario {
    Scenario::parse("full", FULL).unwrap()
}

fn load(bytes: &[u8]) -> Result<Scenario, ParseError> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("full.toml");
    std::fs::write(&path, bytes).unwrap();
    Scenario::load(&path)
}

#[test]
fn hosts_follow_the_radios_and_sit_behind_their_node() {
    let scenario = full();
    assert_eq!(scenario.radios(), 4);
    assert_eq!(scenario.nodes[LAPTOP].role, Role::Client { behind: FAR });
    assert_eq!(scenario.nodes[WEB].role, Role::Server { behind: GW });
    let addresses = [NEAR, LAPTOP, WEB].map(|node| scenario.addresses(node).ipv4.to_string());
    assert_eq!(addresses, ["10.0.0.2", "10.1.0.5", "198.18.0.6"]);
    assert_eq!(scenario.senses, [[NEAR, FAR], [NEAR, PLAIN], [FAR, PLAIN]]);
}

#[test]
fn routes_follow_paths_and_otherwise_the_fewest_hops() {
    let routes = Routes::new(&full());
    assert_eq!(routes.next_hop(FAR, WEB), Some(NEAR));
    assert_eq!(routes.next_hop(GW, LAPTOP), Some(NEAR));
    assert_eq!(routes.next_hop(FAR, PLAIN), Some(GW));
    assert_eq!(routes.hops(PLAIN, LAPTOP), Some(4));
    assert_eq!(
        (routes.default_route(LAPTOP), routes.default_route(GW)),
        (Some(FAR), None)
    );
}

#[test]
fn events_build_on_each_other_in_order_of_time() {
    let scenario = full();
    let Change::Link {
        index: 0,
        link,
        up: false,
    } = &scenario.events[2].change
    else {
        panic!("{:?}", scenario.events)
    };
    assert_eq!(link.rate, [LinkRate::Fixed(2.0), LinkRate::Fixed(5.5)]);
    assert_eq!(
        [NEAR, FAR, PLAIN].map(|node| scenario.daemon_runs_at_start(node)),
        [true, false, false]
    );
}

#[test]
fn a_daemon_gets_the_common_settings_its_own_and_the_shares() {
    let expected = "utility = 'throughput'\nee = { step = 2, slot = 5 }\n\
                    node = [{ address = '10.0.0.3', weight = 2.0, min_rate = '320kbit' }]";
    let config = full().daemon_config(NEAR).unwrap();
    assert_eq!(config.parse::<toml::Table>(), expected.parse());
    assert_eq!(
        [PLAIN, WEB].map(|node| full().daemon_config(node)),
        [None, None]
    );
}

#[test]
fn every_way_of_saving_and_spelling_reads_alike() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{}", FULL.replace('\n', "\r\n"));
    let floats = FULL
        .replace("= 60", "= 60.0")
        .replace("= 11,", "= 11.0,")
        .replace("5.5", "5.50");
    let files = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(FULL, u16::to_le_bytes),
        FULL.replace('\n', "\r").into(),
        format!("\n\n{}\n \t\n", FULL.replace('\n', "  \n\n")).into(),
        marked.into(),
        floats.into(),
    ];
    for bytes in files {
        assert_eq!(load(&bytes), Ok(full()));
    }
}

#[test]
fn a_fault_gets_its_line_and_a_hint() {
    let cases = [
        ("warmup_s", "warmup", 4, "did you mean `warmup_s`?"),
        (
            "warmup_s = 20",
            "warmup_s = 60",
            4,
            "must end before duration_s",
        ),
        ("duration_s = 60", "duration_s = 1e9", 3, "from 1 to 3600"),
        ("duration_s = 60", "duration_s = nan", 3, "from 1 to 3600"),
        (
            "duration_s = 60",
            "duration_s = \"60 s\"",
            3,
            "without quotes or units",
        ),
        ("phy = \"b\"", "phy = \"ac\"", 2, "unknown value \"ac\""),
        ("phy = \"b\"", "phy = “b”", 2, "straight quotes"),
        ("phy", "\u{200b}phy", 2, "invisible character"),
        ("phy", "\u{feff}phy", 2, "invisible character"),
        ("description", "```toml\ndescription", 1, "remove the ```"),
        (
            "name = \"web\"",
            "name = \"far\"",
            12,
            "two nodes are named \"far\"",
        ),
        (
            "mbps = 2, loss",
            "mbps = 6, loss",
            17,
            "use one of 1, 2, 5.5, 11",
        ),
        ("5.5", "5,5", 16, "with a point"),
        ("loss = 0.1", "loss = 10", 17, "write 10% as 0.1"),
        (
            "[\"far\", \"gw\"], mbps = 1",
            "[\"gw\", \"near\"], mbps = 1",
            19,
            "already have a link",
        ),
        (
            "path = [\"near\"",
            "path = [\"naer\"",
            28,
            "did you mean `near`?",
        ),
        (
            "path = [\"plain\", \"gw\"]",
            "path = [\"plain\", \"far\"]",
            29,
            "no link joins \"plain\" and \"far\"",
        ),
        (
            "path = [\"near\", \"gw\"]",
            "path = [\"far\", \"gw\", \"web\"]",
            28,
            "routes it through \"near\"",
        ),
        (
            "kind = \"probe\"",
            "kind = \"probe\", mbps = 1",
            29,
            "a probe takes no `mbps`",
        ),
        ("node = \"far\"", "node = \"plain\"", 35, "runs no meshpace"),
        (", up = false", "", 33, "one link or one daemon"),
        (
            "policy = \"stock\"",
            "policy = \"stok\"",
            38,
            "the policies are fifo, stock",
        ),
        ("flow = \"call\"", "flow = \"video\"", 38, "needs a probe"),
        (", max = 10", "", 38, "needs min, max or both"),
    ];
    for (good, bad, line, hint) in cases {
        let error = Scenario::parse("full", &FULL.replacen(good, bad, 1))
            .expect_err(bad)
            .to_string();
        assert!(
            error.starts_with(&format!("full, line {line}: ")) && error.contains(hint),
            "{bad}: {error}"
        );
    }
}

#[test]
fn keys_that_slipped_under_the_meshpace_table_are_refused() {
    let error = Scenario::parse("full", &format!("{FULL}rts = true\n"))
        .unwrap_err()
        .to_string();
    assert!(error.contains("`rts` belongs to the scenario"), "{error}");
}

#[test]
fn files_that_are_empty_too_large_or_no_unicode_text_are_refused() {
    let error = |bytes: &[u8]| load(bytes).unwrap_err().to_string();
    assert!(error(b"\xef\xbb\xbf\r\n").contains("the file is empty"));
    assert!(error(b"{\\rtf1\\ansi phy = 'b'}").contains("save it as plain text"));
    assert!(error(&vec![b' '; (1 << 20) + 1]).ends_with("larger than the limit of 1024 KiB"));
    assert!(error(b"phy = 'b'\n# f\xfcr\n").contains("line 2: byte 0xfc is not UTF-8"));
}

#[test]
fn mangled_files_are_refused_or_fit_to_run() {
    let words: Vec<_> = FULL.split(' ').collect();
    let extras = [
        "0,", "-1,", "inf,", "1e300,", "[],", "\"\",", "\u{1b}", "0.0001,",
    ];
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..5000 {
        let mut mangled = words.clone();
        let pool = if rng.bool() { &words[..] } else { &extras[..] };
        mangled[rng.usize(..words.len())] = pool[rng.usize(..pool.len())];
        match Scenario::parse("mangled", &mangled.join(" ")) {
            Err(error) => assert!(!error.to_string().contains('\u{1b}')),
            Ok(scenario) => {
                accepted += 1;
                meshpace_air::Air::<()>::new(&scenario.topology(Policy::Stock).unwrap(), 1)
                    .unwrap();
                scenario.air_timeline().unwrap();
                let routes = Routes::new(&scenario);
                for flow in &scenario.flows {
                    assert_eq!(
                        routes.hops(flow.source(), flow.destination()),
                        Some(flow.path.len() - 1)
                    );
                }
            }
        }
    }
    assert!(accepted > 100, "{accepted}");
}
