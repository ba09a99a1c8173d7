//! The radios' queues, CoDel and wires.

mod common;

use common::*;
use meshpace_air::*;

/// Node 0 reaches node 1 at 54 Mbit/s and node 2 at 6.
fn access_point(queue: RadioQueue) -> Topology {
    let mut topology = Topology::new(Phy::A, 3);
    topology.nodes[0].queue = queue;
    topology.connect(0, 1, fixed(Phy::A, 54.0));
    topology.connect(0, 2, fixed(Phy::A, 6.0));
    topology
}

#[test]
fn fifo_drops_the_tail_but_lets_management_by() {
    let mut air = Air::new(&access_point(RadioQueue::Fifo), 1).unwrap();
    (0..52).for_each(|id| air.enqueue(0, frame(0, 1, id)));
    air.enqueue(
        0,
        Frame {
            management: true,
            ..frame(0, 1, 99)
        },
    );
    assert_eq!(
        (air.queue_len(0), air.backlog(0, 1), air.backlog(0, 2)),
        (51, (50, 50 * 1536), (0, 0))
    );
    let log = Log::of(&mut air, SECOND);
    assert_eq!(
        log.received_ids(),
        [99].into_iter().chain(0..50).collect::<Vec<_>>()
    );
    assert_eq!(
        log.dropped
            .iter()
            .map(|dropped| dropped.payload)
            .collect::<Vec<_>>(),
        [50, 51]
    );
}

#[test]
fn stock_shares_airtime_where_fifo_shares_frames() {
    let paths = vec![vec![0, 1], vec![0, 2]];
    let fifo = saturate(&access_point(RadioQueue::Fifo), paths, 5).frames_per_s;
    assert_near("frames", fifo[0], fifo[1], 0.01);
    let mut air = Air::new(&access_point(RadioQueue::Stock), 1).unwrap();
    offer(
        &mut air,
        &[frame(0, 1, 0), frame(0, 2, 1)],
        300 * MICROSECOND,
        5 * SECOND,
    );
    assert_near(
        "airtime",
        air.link_stats(0, 1).airtime as f64,
        air.link_stats(0, 2).airtime as f64,
        0.01,
    );
}

#[test]
fn stock_keeps_a_sparse_flow_quick_beside_a_flood() {
    let mut air = Air::new(&access_point(RadioQueue::Stock), 1).unwrap();
    for tick in 0..10_000 {
        air.enqueue(tick * 200 * MICROSECOND, frame(0, 1, 0));
        if tick % 100 == 0 {
            air.enqueue(
                tick * 200 * MICROSECOND,
                Frame {
                    flow_hash: 7,
                    bytes: 200,
                    ..frame(0, 1, 1)
                },
            );
        }
        // 4 MiB of socket buffers, and the frame on the air.
        assert!(air.queue_len(0) <= (4 << 20) / 2304 + 2);
    }
    let log = Log::of(&mut air, 3 * SECOND);
    let sparse: Vec<_> = log
        .sent
        .iter()
        .filter(|status| status.payload == 1)
        .collect();
    assert_eq!(sparse.len(), 100);
    assert!(
        sparse
            .iter()
            .all(|status| status.at - status.enqueued_at < MILLISECOND)
    );
    assert!(
        log.dropped
            .iter()
            .any(|dropped| dropped.reason == DropReason::Overflow)
    );
}

#[test]
fn stock_marks_where_it_can_and_drops_where_it_cannot() {
    for ecn_capable in [false, true] {
        let mut air = Air::new(&access_point(RadioQueue::Stock), 1).unwrap();
        let log = offer(
            &mut air,
            &[Frame {
                ecn_capable,
                ..frame(0, 2, 0)
            }],
            2 * MILLISECOND,
            5 * SECOND,
        );
        let marks = log
            .received
            .iter()
            .filter(|reception| reception.ce_marked)
            .count();
        assert_eq!(
            (marks > 100, log.dropped.len() > 100),
            (ecn_capable, !ecn_capable)
        );
        assert_eq!(marks.min(log.dropped.len()), 0);
        assert!(
            log.dropped
                .iter()
                .all(|dropped| dropped.reason == DropReason::Codel)
        );
    }
}

#[test]
fn codel_signals_after_an_interval_and_then_by_the_square_root_law() {
    let mut codel = Codel::default();
    let mut signals = |from, to, sojourn_ms, backlogged| -> Vec<u64> {
        let mut judge = |ms| {
            codel.judge(
                CodelParams::MAC80211,
                ms * MILLISECOND,
                sojourn_ms * MILLISECOND,
                backlogged,
            )
        };
        (from..to)
            .filter(|&ms| judge(ms) == Verdict::Signal)
            .collect()
    };
    assert_eq!(signals(0, 400, 30, true), [100, 200, 271, 329, 379]);
    assert_eq!(signals(400, 600, 19, true), [0; 0]);
    assert_eq!(signals(600, 800, 30, false), [0; 0]);
    assert_eq!(signals(800, 960, 30, true), [900, 950]);
}

#[test]
fn a_wire_serialises_delays_and_overflows() {
    let mut wire = Wire::new(10.0, 5 * MILLISECOND, 2);
    assert_eq!(
        [0, 1, 2].map(|id| wire.enqueue(0, 1250, id)),
        [Ok(()), Ok(()), Err(2)]
    );
    assert_eq!(
        [0, 1, 2].map(|ms| wire.queue_len(ms * MILLISECOND)),
        [2, 1, 0]
    );
    assert_eq!(wire.next_event_time(), Some(6 * MILLISECOND));
    assert_eq!(
        [5, 6, 6, 7].map(|ms| wire.receive(ms * MILLISECOND)),
        [None, Some(0), None, Some(1)]
    );
    wire.set_mbps(0.0);
    assert_eq!(wire.enqueue(SECOND, 1250, 3), Err(3));
}
