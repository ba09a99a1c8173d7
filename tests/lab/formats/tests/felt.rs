//! Call delay, page time and starved flows, from made-up measurements.

use meshpace_formats::*;

const MS: u64 = 1_000_000;
const MESH: &str = "phy = 'a'\nduration_s = 10\nwarmup_s = 4\n\
    node = [{ name = 'a' }, { name = 'b' }]\nlink = [{ between = ['a', 'b'], mbps = 6 }]\n";

fn scenario(flows: &[&str], more: &str) -> Result<Scenario, ParseError> {
    let entries = flows.iter().enumerate();
    let entries: String = entries
        .map(|(index, keys)| format!("{{ name = 'f{index}', path = ['a', 'b'], {keys} }},"))
        .collect();
    Scenario::parse("test", &format!("{MESH}flow = [{entries}]\n{more}"))
}

fn run(flows: &[&str], measure: impl Fn(&mut [FlowRecorder])) -> RunResult {
    let mut records = vec![FlowRecorder::default(); flows.len()];
    measure(&mut records);
    RunResult::new(
        &scenario(flows, "").unwrap(),
        &RunSpec::new(Policy::Stock, 1),
        Engine::Sim,
        records,
        vec![NodeRecorder::default(); 2],
    )
}

fn echo(record: &mut FlowRecorder, second: u64, delay_ms: u64) {
    record.received(second * SECOND + delay_ms * MS, second * SECOND, 64);
}

#[test]
fn call_delay_is_the_loaded_p95_less_the_idle_median() {
    let result = run(
        &["kind = 'probe'", "kind = 'tcp', start_s = 2"],
        |records| {
            for delay_ms in [10, 10, 500] {
                echo(&mut records[0], 0, delay_ms);
            }
            (1..=100).for_each(|delay_ms| echo(&mut records[0], 5, delay_ms));
        },
    );
    assert!((result.call_delay_ms.unwrap() - 85.0).abs() < 1.0);
}

#[test]
fn a_call_without_answers_counts_as_the_whole_run() {
    let result = run(
        &["kind = 'probe'", "kind = 'tcp', start_s = 2"],
        |records| {
            echo(&mut records[0], 0, 10);
        },
    );
    assert_eq!(result.call_delay_ms, Some(10_000.0));
}

#[test]
fn a_page_that_never_finishes_counts_as_the_whole_run() {
    let page = |start_s| format!("kind = 'tcp', bytes = 1000, start_s = {start_s}");
    let result = run(&[&page(1), &page(5), &page(9)], |records| {
        records[1].delivered(5500 * MS, 1000);
        records[2].delivered(9100 * MS, 999);
    });
    assert_eq!(result.page_time_s, Some((0.5 + 10.0) / 2.0));
    assert_eq!(result.starved_flows, None, "a page is no bulk flow");
}

#[test]
fn only_flows_that_want_more_are_starved() {
    let flows = [
        "kind = 'tcp'",
        "kind = 'tcp'",
        "kind = 'udp', mbps = 0.064",
        "kind = 'udp', mbps = 0.064",
        "kind = 'tcp', stop_s = 3",
        "kind = 'probe'",
    ];
    let result = run(&flows, |records| {
        for (record, bytes) in records.iter_mut().zip([12_400, 12_600, 8_000, 1_000]) {
            (4..10).for_each(|second| record.delivered(second * SECOND, bytes));
        }
    });
    assert_eq!(result.starved_flows, Some(2));
    assert_eq!((result.call_delay_ms, result.page_time_s), (None, None));
}

#[test]
fn a_target_that_could_never_be_measured_is_refused() {
    for (figure, flows, reason) in [
        ("call_delay_ms", ["probe'", "tcp'"], "idle"),
        ("page_time_s", ["tcp', bytes = 9", "tcp'"], "after the warm"),
        ("starved_flows", ["probe'", "tcp', bytes = 9"], "without"),
    ] {
        let flows = flows.map(|kind| format!("kind = '{kind}"));
        let target = format!("target = [{{ policy = 'auto', figure = '{figure}', max = 1 }}]");
        let error = scenario(&[&flows[0], &flows[1]], &target).unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
