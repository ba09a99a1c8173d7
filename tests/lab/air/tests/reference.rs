//! The model against ns-3 and Bianchi's analysis.

mod common;

use common::*;
use meshpace_air::*;
use serde_json::Value;

/// Each line's `frames_per_s` was measured with ns-3.37: ad-hoc DCF, no QoS, 1,536-byte frames.
const NS3_CASES: &str = include_str!("../cases/ns3.jsonl");
/// From ns-3.37 too: 802.11n with EDCA and aggregates of up to 4 ms, and signals of unequal strength.
const NS3_N_CASES: &str = include_str!("../cases/ns3-n.jsonl");
/// More of that kind, measured after the model was written.
/// `docs/lab/explanation/air-model.md` gives the method.
const NS3_FURTHER_CASES: &str = include_str!("../cases/ns3-further.jsonl");

fn frames_per_s(line: &str) -> (String, Vec<f64>) {
    let case: Value = serde_json::from_str(line).unwrap();
    (
        case["name"].as_str().unwrap().to_owned(),
        serde_json::from_value(case["frames_per_s"].clone()).unwrap(),
    )
}

fn answers(input: &str) -> Result<String, Error> {
    let mut out = Vec::new();
    run_cases(input, &mut out)?;
    Ok(String::from_utf8(out).unwrap())
}

/// The cases' names, each with ns-3's figures and the model's.
fn compare(cases: &str) -> Vec<(String, Vec<f64>, Vec<f64>)> {
    let output = answers(cases).unwrap();
    assert_eq!(output.lines().count(), cases.lines().count());
    let pairs = cases
        .lines()
        .map(frames_per_s)
        .zip(output.lines().map(frames_per_s));
    pairs
        .map(|((name, expected), (_, actual))| (name, expected, actual))
        .collect()
}

#[test]
fn aggregates_and_unequal_signals_agree_with_ns3() {
    for (name, expected, actual) in [NS3_N_CASES, NS3_FURTHER_CASES]
        .into_iter()
        .flat_map(compare)
    {
        let total = |flows: &[f64]| flows.iter().sum::<f64>();
        println!("{name}: ns-3 {expected:?}, model {actual:?}");
        let has_hidden_senders = name.starts_with("hidden") || name.ends_with("deaf");
        let tolerance = if has_hidden_senders { 0.3 } else { 0.1 };
        assert_near(&name, total(&actual), total(&expected), tolerance);
        // Between equals the winner is a matter of the seed.
        if let [first, second] = expected[..]
            && first.max(second) > 3.0 * first.min(second)
        {
            assert_eq!(actual[0] > actual[1], first > second, "{name}: {actual:?}");
        }
    }
}

#[test]
fn every_ns3_case_agrees() {
    let output = answers(NS3_CASES).unwrap();
    assert_eq!(output.lines().count(), 17);
    for (reference, answer) in NS3_CASES.lines().zip(output.lines()) {
        let ((name, expected), (answer_name, actual)) =
            (frames_per_s(reference), frames_per_s(answer));
        assert_eq!(name, answer_name);
        let tolerance = match name.split('-').next() {
            Some("link") => 0.02,
            Some("cell" | "anomaly") => 0.06,
            _ => 0.15,
        };
        assert_near(&name, actual.iter().sum(), expected.iter().sum(), tolerance);
        if name == "middle-24" {
            assert!(
                actual[1] > 0.0 && actual[1] < 0.15 * actual[0].min(actual[2]),
                "{actual:?}"
            );
        }
    }
}

/// Frames a second from Bianchi, "Performance Analysis of the IEEE 802.11 Distributed Coordination Function",
/// with the backoff stages cut off after seven attempts. Times are in microseconds.
fn bianchi(stations: i32, window: f64, slot: f64, success: f64, collision: f64) -> f64 {
    let mut attempt = 0.01_f64;
    for _ in 0..10_000 {
        let collides = 1.0 - (1.0 - attempt).powi(stations - 1);
        let attempts: f64 = (0..7).map(|stage| collides.powi(stage)).sum();
        let slots: f64 = (0..7)
            .map(|stage| {
                collides.powi(stage) * ((window * 2_f64.powi(stage)).min(1024.0) + 1.0) / 2.0
            })
            .sum();
        attempt += 0.1 * (attempts / slots - attempt);
    }
    let idle = (1.0 - attempt).powi(stations);
    let alone = f64::from(stations) * attempt * (1.0 - attempt).powi(stations - 1);
    1e6 * alone / (idle * slot + alone * success + (1.0 - idle - alone) * collision)
}

#[test]
fn saturated_cells_agree_with_bianchi() {
    // PHY, rate, RTS, window, slot, then a success and a collision, each with its DIFS.
    let settings = [
        (
            Phy::A,
            24.0,
            false,
            16.0,
            9.0,
            536.0 + 16.0 + 28.0 + 34.0,
            536.0 + 34.0,
        ),
        (
            Phy::A,
            24.0,
            true,
            16.0,
            9.0,
            52.0 + 16.0 + 44.0 + 16.0 + 536.0 + 16.0 + 28.0 + 34.0,
            52.0 + 34.0,
        ),
        (
            Phy::B,
            11.0,
            false,
            32.0,
            20.0,
            1310.0 + 10.0 + 203.0 + 50.0,
            1310.0 + 50.0,
        ),
    ];
    for (phy, mbps, rts, window, slot, success, collision) in settings {
        for stations in [2, 5, 10, 20, 50] {
            let topology = Topology {
                rts,
                ..cell(phy, stations + 1, mbps)
            };
            let paths = (1..=stations).map(|station| vec![station, 0]).collect();
            let actual: f64 = saturate(&topology, paths, 20).frames_per_s.iter().sum();
            let expected = bianchi(stations as i32, window, slot, success, collision);
            let name = format!("{phy:?}, RTS {rts}, {stations} stations");
            println!("{name}: {actual:.0} frames/s, Bianchi {expected:.0}");
            assert_near(&name, actual, expected, 0.04);
        }
    }
}

#[test]
fn cases_are_read_as_people_save_them() {
    let line =
        r#"{"name": "x", "phy": "b", "node_mbps": [5.5, 1], "links": [[0, 1]], "flows": [[0, 1]]}"#;
    let plain = answers(line).unwrap();
    assert_near(
        "5.5 Mbit/s",
        frames_per_s(&plain).1[0],
        1e6 / (50.0 + 310.0 + 2427.0 + 10.0 + 213.0),
        0.005,
    );
    assert_eq!(
        answers(&format!(
            "\u{feff}\r\n{}\r\n\r\n",
            line.replace(" 1],", " 1.0],").replacen("1.0]", "1.00]", 1)
        ))
        .unwrap(),
        plain
    );
}

#[test]
fn a_bad_case_names_its_line_and_the_fix() {
    let good = r#"{"name": "x", "phy": "a", "node_mbps": [6, 6, 6], "links": [[0, 1]], "flows": [[0, 1]]}"#;
    for (from, to, hint) in [
        ("\"a\"", "\"ax\"", "unknown phy \"ax\""),
        ("[6, 6, 6]", "[6, 11, 6]", "use one of 6, 9, 12"),
        (
            "\"links\": [[0, 1]]",
            "\"links\": [[0, 3]]",
            "there is no node 3",
        ),
        (
            "\"links\": [[0, 1]]",
            "\"links\": [[1, 1]]",
            "paired with itself",
        ),
        (
            "\"flows\": [[0, 1]]",
            "\"flows\": [[0, 2]]",
            "no link for the hop [0, 2]",
        ),
        (
            "\"flows\": [[0, 1]]",
            "\"flows\": [[0, 99]]",
            "no link for the hop [0, 99]",
        ),
        ("\"flows\": [[0, 1]]", "\"flows\": [[]]", "too short"),
        (
            "\"flows\"",
            "\"link_gain_db\": [3, 3], \"flows\"",
            "for each of the 1",
        ),
        (
            "\"flows\"",
            "\"link_gain_db\": [1e9], \"flows\"",
            "from -100 to 100 dB",
        ),
        ("\"flows\"", "\"flow\"", "unknown field `flow`"),
    ] {
        let mut out = Vec::new();
        let error = run_cases(&format!("{good}\n\n{}", good.replace(from, to)), &mut out)
            .unwrap_err()
            .to_string();
        assert!(
            error.starts_with("line 3: ") && error.contains(hint),
            "{error}"
        );
        assert!(out.is_empty());
    }
    assert!(answers(" \n").unwrap_err().to_string().contains("no cases"));
}
