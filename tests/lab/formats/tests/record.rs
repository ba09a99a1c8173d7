//! From measurements to a result.

use meshpace_formats::*;

const MS: u64 = 1_000_000;

fn finish(flow: &str, record: FlowRecorder) -> FlowResult {
    let text = format!(
        "phy = 'a'\nduration_s = 10\nwarmup_s = 2\nnode = [{{ name = 'a' }}, {{ name = 'b' }}]\n\
         link = [{{ between = ['a', 'b'], mbps = 6 }}]\nflow = [{{ name = 'f', path = ['a', 'b'], {flow} }}]"
    );
    let scenario = Scenario::parse("test", &text).unwrap();
    let nodes = vec![NodeRecorder::default(); 2];
    RunResult::new(
        &scenario,
        &RunSpec::new(Policy::Fifo, 1),
        Engine::Sim,
        vec![record],
        nodes,
    )
    .flows
    .remove(0)
}

#[test]
fn goodput_covers_only_the_time_the_flow_ran_after_the_warm_up() {
    let mut record = FlowRecorder::default();
    record.delivered(SECOND, 1_000_000);
    (2..6).for_each(|second| record.delivered(second * SECOND, 250_000));
    let result = finish("kind = 'tcp', stop_s = 6", record);
    assert_eq!(result.goodput_mbps, 2.0);
    assert_eq!(
        result.series_mbps,
        [0.0, 8.0, 2.0, 2.0, 2.0, 2.0, 0.0, 0.0, 0.0, 0.0]
    );
}

#[test]
fn packets_on_their_way_at_the_end_are_not_lost() {
    let (mut sender, mut receiver) = (FlowRecorder::default(), FlowRecorder::default());
    for number in 0..1000 {
        let (sent_at, arrives) = (number * 10 * MS, number * 10 * MS + 1500 * MS);
        sender.sent(sent_at);
        if number % 4 != 0 && arrives < 10 * SECOND {
            receiver.received(arrives, sent_at, 100);
        }
    }
    sender.merge(&receiver);
    assert_eq!(finish("kind = 'udp'", sender).loss, 0.25);
}

#[test]
fn percentiles_are_within_one_percent() {
    let mut record = FlowRecorder::default();
    record.received(SECOND, 0, 64);
    (1..=200).for_each(|delay| record.received(5 * SECOND + delay * MS, 5 * SECOND, 64));
    let delay = finish("kind = 'probe'", record).delay_ms.unwrap();
    for (measured, exact) in [
        (delay.p50, 100.0),
        (delay.p95, 190.0),
        (delay.quantiles[100], 200.0),
    ] {
        assert!(
            (measured / exact - 1.0).abs() < 0.01,
            "{measured} for {exact}"
        );
    }
}

#[test]
fn a_transfer_completes_with_its_last_byte() {
    let mut record = FlowRecorder::default();
    record.delivered(3100 * MS, 600);
    assert_eq!(
        finish("kind = 'tcp', bytes = 1000, start_s = 3", record.clone()).completion_s,
        None
    );
    record.delivered(3250 * MS, 400);
    assert_eq!(
        finish("kind = 'tcp', bytes = 1000, start_s = 3", record).completion_s,
        Some(0.25)
    );
}
