//! What lies below mac80211, the RTS threshold, and the counters that drivers report.

mod common;

use common::*;
use meshpace_air::*;

/// Node 0 reaches nodes 1 to 3 at 65 Mbit/s and node 4 at 13.
fn gateway(driver_queue: DriverQueue) -> Air<u32> {
    let mut topology = cell(Phy::N, 5, 65.0);
    topology.connect(0, 4, fixed(Phy::N, 13.0));
    topology.nodes[0].queue = RadioQueue::Stock;
    topology.nodes[0].driver_queue = driver_queue;
    Air::new(&topology, 1).unwrap()
}

fn milliseconds_at_65(frames: usize) -> f64 {
    frames as f64 * 1540.0 * 8.0 / 65e3
}

#[test]
fn each_driver_takes_its_share_of_the_backlog() {
    for (driver_queue, range_ms) in [
        (DriverQueue::None, 0.0..4.2),
        (DriverQueue::TwoAggregates, 4.0..8.0),
        (DriverQueue::Aql, 12.0..12.2),
    ] {
        let mut air = gateway(driver_queue);
        (0..500).for_each(|id| air.enqueue(0, frame(0, 1, id)));
        for ms in 1..50 {
            Log::of(&mut air, ms * MILLISECOND);
            let (above, below) = (air.backlog(0, 1).0, air.driver_backlog(0, 1).0);
            assert!(
                range_ms.contains(&milliseconds_at_65(below)),
                "{driver_queue:?}: {below}"
            );
            assert_eq!(above + below, air.queue_len(0));
        }
    }
}

#[test]
fn aql_falls_to_its_low_limit_once_the_radio_is_full() {
    let mut air = gateway(DriverQueue::Aql);
    for to in 1..4 {
        (0..100).for_each(|id| air.enqueue(0, frame(0, to, id)));
    }
    let below = [1, 2, 3].map(|to| milliseconds_at_65(air.driver_backlog(0, to).0).round());
    assert_eq!(below, [12.0, 12.0, 5.0]);
}

#[test]
fn firmware_hides_its_queue_and_does_not_manage_it() {
    let mut air = gateway(DriverQueue::Firmware);
    for id in 0..1000 {
        air.enqueue(
            0,
            Frame {
                flow_hash: id / 999,
                ..frame(0, 4, id)
            },
        );
    }
    assert_eq!((air.backlog(0, 4).0, air.driver_backlog(0, 4).0), (0, 1000));
    assert_eq!(
        Log::of(&mut air, 2 * SECOND).received_ids(),
        Vec::from_iter(0..1000)
    );
}

#[test]
fn every_driver_shares_airtime_and_fills_the_air() {
    for driver_queue in [
        DriverQueue::None,
        DriverQueue::TwoAggregates,
        DriverQueue::Aql,
        DriverQueue::Firmware,
    ] {
        let mut air = gateway(driver_queue);
        offer(
            &mut air,
            &[frame(0, 1, 0), frame(0, 4, 1)],
            200 * MICROSECOND,
            2 * SECOND,
        );
        let [fast, slow] = [1, 4].map(|to| air.link_stats(0, to));
        let name = format!("{driver_queue:?}");
        assert_near(&name, fast.airtime as f64, slow.airtime as f64, 0.05);
        assert_near(&name, fast.acked as f64, 5016.0, 0.04);
    }
}

#[test]
fn a_station_is_not_charged_for_uploads_while_nothing_waits_for_it() {
    let mut air = gateway(DriverQueue::None);
    air.enqueue(0, frame(0, 1, 0));
    let start = 200 * MILLISECOND;
    (0..1000).for_each(|tick| air.enqueue(start + tick * MILLISECOND, frame(1, 0, 0)));
    for id in 0..400 {
        air.enqueue(2 * SECOND, frame(0, 1 + id as usize % 2, id));
    }
    Log::of(&mut air, 2 * SECOND + 50 * MILLISECOND);
    let [uploader, other] = [1, 2].map(|to| air.link_stats(0, to).acked);
    assert!(uploader.abs_diff(other) <= 21, "{uploader} and {other}");
}

#[test]
fn uploads_count_against_downloads_only_if_the_driver_reports_them() {
    for (ignores_received_airtime, range) in [(false, 0.0..0.3), (true, 0.9..1.1)] {
        let mut topology = cell(Phy::N, 3, 65.0);
        topology.nodes[0].queue = RadioQueue::Stock;
        topology.nodes[0].ignores_received_airtime = ignores_received_airtime;
        let mut air = Air::new(&topology, 1).unwrap();
        let frames = [frame(0, 1, 0), frame(0, 2, 1), frame(1, 0, 2)];
        offer(&mut air, &frames, 200 * MICROSECOND, 2 * SECOND);
        let [uploader, other] = [1, 2].map(|to| air.link_stats(0, to).acked as f64);
        assert!(
            range.contains(&(uploader / other)),
            "{uploader} and {other}"
        );
    }
}

#[test]
fn the_rts_threshold_is_held_against_the_whole_aggregate() {
    // An RTS, a CTS and the gap after each.
    const PROTECTION: Nanos = (52 + 16 + 44 + 16) * MICROSECOND;
    let airtime = |threshold, frames| {
        let mut air = gateway(DriverQueue::None);
        air.set_rts_threshold(0, 0, threshold);
        assert_eq!(
            (air.rts_threshold(0), air.rts_threshold(1)),
            (threshold, None)
        );
        (0..frames).for_each(|id| air.enqueue(0, frame(0, 1, id)));
        Log::of(&mut air, SECOND);
        air.link_stats(0, 1).airtime
    };
    assert_eq!(airtime(Some(1535), 1), airtime(None, 1) + PROTECTION);
    assert_eq!(airtime(Some(1536), 1), airtime(None, 1));
    assert_eq!(airtime(Some(1536), 2), airtime(None, 2) + PROTECTION);
}

#[test]
fn lost_subframes_are_retries_of_frames_but_not_of_exchanges() {
    for (frames_at_once, exchanges_are_retried) in [(1, true), (20, false)] {
        let mut topology = Topology::new(Phy::N, 2);
        topology.connect(
            0,
            1,
            Link {
                loss: 0.1,
                ..fixed(Phy::N, 65.0)
            },
        );
        let mut air = Air::new(&topology, 1).unwrap();
        let frames = vec![frame(0, 1, 0); frames_at_once];
        let log = offer(&mut air, &frames, 10 * MILLISECOND, 10 * SECOND);
        let stats = air.link_stats(0, 1);
        assert_near(
            "retries",
            stats.retries as f64,
            stats.acked as f64 / 9.0,
            0.2,
        );
        assert_eq!(
            stats.exchange_retries > stats.retries / 10,
            exchanges_are_retried
        );
        let reported = log.sent.iter().map(|sent| u64::from(sent.exchange_retries));
        assert_eq!(reported.sum::<u64>(), stats.exchange_retries);
        assert_eq!(
            (stats.received, stats.received_bytes),
            (stats.acked, stats.acked_bytes)
        );
        assert!(stats.rx_time > stats.airtime / 2 && stats.rx_time < stats.airtime);
        assert_eq!(air.node_stats(1).rx_time, air.node_stats(0).tx_time);
    }
}
