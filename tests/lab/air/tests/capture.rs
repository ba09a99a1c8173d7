//! Overlapping signals at a receiver, and how a sender recovers from them.

mod common;

use common::*;
use meshpace_air::*;

fn at_snr(phy: Phy, mbps: f64, snr_db: f64) -> Link {
    Link {
        snr_db: Some(snr_db),
        ..fixed(phy, mbps)
    }
}

/// Nodes 1 and 2 are hidden from each other, and each sends node 0 one attempt at 24 Mbit/s, which
/// needs 9.5 dB over interference. Returns whose frames arrive.
fn survivors(first_db: f64, second_db: f64, later_by: Nanos) -> Vec<u32> {
    let mut topology = Topology::new(Phy::A, 3);
    topology.connect(0, 1, at_snr(Phy::A, 24.0, first_db));
    topology.connect(0, 2, at_snr(Phy::A, 24.0, second_db));
    let mut air = Air::new(&topology, 1).unwrap();
    let chain = RetryChain::new(&[(Phy::A.rate(24.0).unwrap(), 1)]);
    for (from, at) in [(1, SECOND), (2, SECOND + later_by)] {
        air.enqueue(
            at,
            Frame {
                chain,
                ..frame(from, 0, from as u32)
            },
        );
    }
    Log::of(&mut air, 2 * SECOND).received_ids()
}

#[test]
fn a_receiver_stays_with_the_first_frame_and_decodes_it_if_it_is_strong_enough() {
    let late = 100 * MICROSECOND;
    assert_eq!(survivors(42.0, 30.0, late), [1]);
    assert_eq!(survivors(37.0, 30.0, late), [0; 0]);
    assert_eq!(survivors(30.0, 60.0, late), [0; 0]);
}

#[test]
fn of_frames_that_start_together_the_stronger_is_detected() {
    assert_eq!(survivors(30.0, 42.0, 2 * MICROSECOND), [2]);
    assert_eq!(survivors(42.0, 30.0, 2 * MICROSECOND), [1]);
}

#[test]
fn short_frames_do_not_survive_a_rate_that_is_hopeless() {
    // 65 Mbit/s needs 22 dB.
    let loss = |snr_db, bytes| Phy::N.rate(65.0).unwrap().frame_loss(snr_db, bytes);
    assert_near("at the threshold", loss(22.0, 1000), 0.1, 0.001);
    assert!(loss(21.0, 100) < 0.1 && loss(18.0, 100) > 0.999);
}

#[test]
fn weak_signals_add_up() {
    for (others, arrives) in [(1, true), (3, false)] {
        let mut topology = Topology {
            sense_snr_db: NOMINAL_SNR_DB - 12.0,
            senses: (2..2 + others).map(|other| (0, other)).collect(),
            ..Topology::new(Phy::A, 5)
        };
        topology.connect(0, 1, fixed(Phy::A, 24.0));
        let mut air = Air::new(&topology, 1).unwrap();
        for other in 2..2 + others {
            air.enqueue(SECOND, Frame::new(other, Destination::Broadcast, 1536, 0));
        }
        air.enqueue(SECOND + 100 * MICROSECOND, frame(1, 0, 1));
        let log = Log::of(&mut air, SECOND + MILLISECOND);
        assert_eq!(log.received_ids() == [1], arrives, "{others} other signals");
    }
}

#[test]
fn a_short_signal_ruins_only_the_subframes_that_it_overlaps() {
    let mut air = Air::new(&chain(Phy::N, 2, 65.0), 1).unwrap();
    (0..20).for_each(|id| air.enqueue(0, frame(0, 1, id)));
    // Subframes take 189.5 µs each, after an AIFS of 43 and a preamble of 36. This lies within the sixth.
    air.enqueue(
        1050 * MICROSECOND,
        Frame::new(2, Destination::Broadcast, 50, 99),
    );
    let log = Log::of(&mut air, 2 * SECOND);
    let retried = log.sent.iter().filter(|sent| sent.attempts > 1);
    assert_eq!(retried.map(|sent| sent.payload).collect::<Vec<_>>(), [5]);
}

#[test]
fn after_a_lost_block_ack_a_radio_asks_or_repeats() {
    for (repeats_aggregates, duplicates) in [(false, 0), (true, 10)] {
        let mut topology = cell(Phy::N, 2, 65.0);
        topology.nodes[0].repeats_aggregates = repeats_aggregates;
        let mut air = Air::new(&topology, 1).unwrap();
        air.set_link(0, 1, 0, None).unwrap();
        (0..10).for_each(|id| air.enqueue(0, frame(0, 1, id)));
        air.set_link(2030 * MICROSECOND, 1, 0, Some(fixed(Phy::N, 65.0)))
            .unwrap();
        Log::of(&mut air, 2 * SECOND);
        let stats = air.link_stats(0, 1);
        assert_eq!((stats.acked, stats.duplicates), (10, duplicates));
    }
}

#[test]
fn a_station_that_never_answers_does_not_hold_up_the_others() {
    let mut topology = cell(Phy::N, 3, 65.0);
    topology.nodes[0].queue = RadioQueue::Stock;
    let mut air = Air::new(&topology, 1).unwrap();
    air.set_link(0, 1, 0, None).unwrap();
    (0..10).for_each(|id| air.enqueue(0, frame(0, 1, id)));
    let log = offer(&mut air, &[frame(0, 2, 99)], 10 * MILLISECOND, SECOND);
    let others = log.sent.iter().filter(|sent| sent.payload == 99);
    let longest_wait = others.map(|sent| sent.at - sent.enqueued_at).max();
    assert!(longest_wait.unwrap() < 50 * MILLISECOND, "{longest_wait:?}");
}

#[test]
fn samples_do_not_crowd_out_a_sender_that_waits_long_for_the_air() {
    let mut topology = Topology::new(Phy::N, 5);
    for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let link = Link {
            adaptive: true,
            ..at_snr(Phy::N, 6.5, 14.0)
        };
        topology.connect(a, b, link);
    }
    topology.nodes[0].queue = RadioQueue::Stock;
    // Node 0 samples for three stations, and node 4 for one.
    let paths = vec![vec![0, 1], vec![0, 2], vec![0, 3], vec![4, 0]];
    let flows = saturate(&topology, paths, 10).frames_per_s;
    assert!(flows[..3].iter().sum::<f64>() > 0.7 * flows[3], "{flows:?}");
}

#[test]
fn minstrel_falls_back_under_the_cover_of_rts() {
    let mut topology = Topology::new(Phy::A, 2);
    topology.connect(
        0,
        1,
        Link {
            adaptive: true,
            loss: 1.0,
            ..fixed(Phy::A, 6.0)
        },
    );
    let mut air = Air::new(&topology, 1).unwrap();
    air.enqueue(0, frame(0, 1, 0));
    let sent = Log::of(&mut air, SECOND).sent.remove(0);
    let first_step = if sent.sample { 1 } else { 2 };
    // Node 1 decodes no data, so all that it sends is a CTS of 44 µs for each RTS.
    assert_eq!(sent.attempts, first_step + 6);
    assert_eq!(air.node_stats(1).tx_time, 6 * 44 * MICROSECOND);
    let tried = sent.tried.steps().map(|(_, attempts)| u32::from(attempts));
    assert_eq!(tried.sum::<u32>(), sent.attempts);
}
