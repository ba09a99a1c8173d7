//! Each mechanism of the MAC on its own.

mod common;

use common::*;
use meshpace_air::*;

const US: Nanos = MICROSECOND;

fn air(topology: &Topology) -> Air<u32> {
    Air::new(topology, 1).unwrap()
}

#[test]
fn a_lone_frame_takes_the_time_the_standard_gives() {
    // The data frame, SIFS and the ACK, in microseconds.
    for (phy, mbps, data, sifs, ack) in [
        (Phy::A, 54.0, 248, 16, 28),
        (Phy::B, 1.0, 12_480, 10, 304),
        (Phy::G, 54.0, 254, 10, 34),
        (Phy::G, 11.0, 1310, 10, 203),
        (Phy::N, 65.0, 228, 16, 28),
        (Phy::N, 300.0, 84, 16, 28),
    ] {
        let mut air = air(&cell(phy, 2, mbps));
        air.enqueue(SECOND, frame(0, 1, 0));
        let log = Log::of(&mut air, 2 * SECOND);
        assert_eq!(log.received[0].at, SECOND + data * US, "{phy:?} {mbps}");
        assert_eq!(
            log.sent[0].service_time,
            (data + sifs + ack) * US,
            "{phy:?} {mbps}"
        );
        assert_eq!(air.node_stats(0).tx_time, data * US);
        assert_eq!(air.node_stats(1).busy_time, (data + ack) * US);
        assert_eq!(air.link_stats(0, 1).airtime, (data + sifs + ack) * US);
        assert_eq!(air.next_event_time(), None);
    }
}

#[test]
fn service_time_leaves_out_the_wait_behind_other_frames() {
    let mut air = air(&cell(Phy::A, 2, 54.0));
    (0..20).for_each(|id| air.enqueue(SECOND, frame(0, 1, id)));
    let log = Log::of(&mut air, 2 * SECOND);
    assert_eq!(
        log.sent
            .iter()
            .map(|status| status.service_time)
            .sum::<Nanos>(),
        log.sent[19].at - SECOND
    );
}

/// Node 0 sends to node 1, and node 2 hears only node 0. Returns the shortest gap that node 2 leaves after that frame.
fn shortest_deferral(third_party: impl Fn(&mut Topology)) -> Nanos {
    let mut topology = Topology::new(Phy::A, 4);
    topology.connect(0, 1, fixed(Phy::A, 54.0));
    topology.connect(2, 3, fixed(Phy::A, 54.0));
    third_party(&mut topology);
    let gaps = (0..200).map(|seed| {
        let mut air = Air::new(&topology, seed).unwrap();
        air.enqueue(SECOND, frame(0, 1, 0));
        air.enqueue(SECOND + 100 * US, frame(2, 3, 1));
        let log = Log::of(&mut air, 2 * SECOND);
        log.received[1].at - 248 * US - log.received[0].at
    });
    gaps.min().unwrap()
}

#[test]
fn a_third_party_waits_difs_nav_or_eifs() {
    let garbled = Link {
        loss: 1.0,
        ..fixed(Phy::A, 54.0)
    };
    assert_eq!(
        shortest_deferral(|topology| topology.senses.push((0, 2))),
        34 * US
    );
    assert_eq!(
        shortest_deferral(|topology| topology.connect(0, 2, fixed(Phy::A, 54.0))),
        (16 + 28 + 34) * US
    );
    assert_eq!(
        shortest_deferral(|topology| topology.connect(0, 2, garbled)),
        (16 + 44 + 34) * US
    );
}

#[test]
fn loss_costs_retries_up_to_the_limit() {
    for (rts, limit) in [(false, 7), (true, 4)] {
        let mut topology = Topology {
            rts,
            ..Topology::new(Phy::A, 2)
        };
        topology.connect(
            0,
            1,
            Link {
                loss: 0.5,
                ..fixed(Phy::A, 54.0)
            },
        );
        let log = offer(
            &mut air(&topology),
            &[frame(0, 1, 0)],
            5 * MILLISECOND,
            100 * SECOND,
        );
        let share = |count: usize| count as f64 / log.sent.len() as f64;
        assert_near(
            "first try",
            share(
                log.sent
                    .iter()
                    .filter(|status| status.attempts == 1)
                    .count(),
            ),
            0.5,
            0.03,
        );
        assert_near(
            "given up",
            share(log.sent.iter().filter(|status| !status.acked).count()),
            0.5_f64.powi(limit),
            0.25,
        );
        assert!(
            log.sent
                .iter()
                .all(|status| status.acked || status.attempts == limit as u32)
        );
    }
}

#[test]
fn lost_acks_bring_no_duplicates_but_monitors_hear_every_retry() {
    let mut topology = Topology::new(Phy::A, 4);
    topology
        .links
        .extend((1..4).map(|to| (0, to, fixed(Phy::A, 6.0))));
    topology.nodes[2].monitor = true;
    let mut air = air(&topology);
    air.enqueue(0, frame(0, 1, 9));
    let log = Log::of(&mut air, SECOND);
    assert_eq!(log.received_ids(), [9]);
    assert_eq!(
        (
            log.sent[0].acked,
            log.sent[0].attempts,
            air.link_stats(0, 1).duplicates
        ),
        (false, 7, 6)
    );
    let overheard: Vec<_> = log
        .overheard
        .iter()
        .map(|heard| (heard.node, heard.retry))
        .collect();
    assert_eq!(
        overheard,
        (0..7).map(|attempt| (2, attempt > 0)).collect::<Vec<_>>()
    );
}

#[test]
fn a_monitor_misses_what_collides_at_it() {
    let mut topology = chain(Phy::A, 4, 6.0);
    topology.nodes[2].monitor = true;
    let mut air = air(&topology);
    air.enqueue(SECOND, frame(1, 0, 0));
    air.enqueue(SECOND + MILLISECOND, frame(3, 4, 1));
    air.enqueue(2 * SECOND, frame(1, 0, 2));
    let log = Log::of(&mut air, 3 * SECOND);
    assert_eq!(log.received_ids(), [0, 1, 2]);
    assert_eq!(
        log.overheard
            .iter()
            .map(|heard| heard.payload)
            .collect::<Vec<_>>(),
        [2]
    );
}

#[test]
fn a_broadcast_goes_once_at_the_base_rate() {
    let mut air = air(&Topology {
        rts: true,
        ..chain(Phy::B, 3, 11.0)
    });
    air.enqueue(0, Frame::new(1, Destination::Broadcast, 100, 0));
    let log = Log::of(&mut air, SECOND);
    let heard: Vec<_> = log
        .received
        .iter()
        .map(|heard| (heard.node, heard.rate.mbps()))
        .collect();
    assert_eq!(heard, [(0, 1.0), (2, 1.0)]);
    assert_eq!((log.sent[0].attempts, log.sent[0].airtime), (1, 992 * US));
}

#[test]
fn higher_categories_win_the_air() {
    for pair in AccessCategory::ALL.windows(2) {
        // Between two radios, and inside one.
        for sender in [2, 1] {
            let mut air = air(&Topology {
                qos: true,
                ..cell(Phy::A, 3, 24.0)
            });
            let frames = [
                Frame {
                    category: pair[0],
                    ..frame(1, 0, 0)
                },
                Frame {
                    category: pair[1],
                    ..frame(sender, 0, 1)
                },
            ];
            let log = offer(&mut air, &frames, 500 * US, 5 * SECOND);
            // Video's longer TXOP makes up in frames for what it loses in turns.
            let turns = |id| {
                log.sent
                    .chunk_by(|a, b| b.at - a.at == 596 * US)
                    .filter(|turn| turn[0].payload == id)
                    .count()
            };
            assert!(
                turns(1) > 2 * turns(0),
                "{pair:?}: {} and {}",
                turns(0),
                turns(1)
            );
        }
    }
}

#[test]
fn a_wider_window_yields_in_proportion() {
    let mut air = air(&cell(Phy::B, 3, 11.0));
    air.set_cw_min(0, 1, Some(127));
    air.set_cw_min(0, 2, Some(511));
    offer(
        &mut air,
        &[frame(1, 0, 0), frame(2, 0, 1)],
        MILLISECOND,
        60 * SECOND,
    );
    assert_near(
        "ratio",
        air.link_stats(1, 0).acked as f64 / air.link_stats(2, 0).acked as f64,
        4.0,
        0.08,
    );
}

#[test]
fn links_change_break_and_return() {
    let mut air = air(&cell(Phy::A, 2, 54.0));
    for (second, mbps) in [(0, Some(6.0)), (1, None), (2, Some(24.0))] {
        air.set_link(second * SECOND, 0, 1, mbps.map(|mbps| fixed(Phy::A, mbps)))
            .unwrap();
        assert_eq!(air.link_rate(0, 1).map(Rate::mbps), mbps);
        air.enqueue(second * SECOND, frame(0, 1, 0));
    }
    let outcomes: Vec<_> = Log::of(&mut air, 3 * SECOND)
        .sent
        .iter()
        .map(|sent| (sent.acked, sent.rate.mbps()))
        .collect();
    assert_eq!(outcomes, [(true, 6.0), (false, 6.0), (true, 24.0)]);
}

#[test]
fn a_retry_chain_steps_down_to_a_rate_that_works() {
    let mut topology = Topology::new(Phy::A, 2);
    topology.connect(
        0,
        1,
        Link {
            snr_db: Some(12.0),
            ..fixed(Phy::A, 54.0)
        },
    );
    let steps = [(54.0, 2), (48.0, 0), (48.0, 1), (6.0, 3)]
        .map(|(mbps, tries)| (Phy::A.rate(mbps).unwrap(), tries));
    let mut air = air(&topology);
    air.enqueue(
        0,
        Frame {
            chain: RetryChain::new(&steps),
            ..frame(0, 1, 0)
        },
    );
    air.enqueue(
        0,
        Frame {
            chain: RetryChain::new(&steps[..1]),
            ..frame(0, 1, 1)
        },
    );
    let log = Log::of(&mut air, SECOND);
    let outcomes: Vec<_> = log
        .sent
        .iter()
        .map(|sent| (sent.acked, sent.attempts, sent.rate.mbps()))
        .collect();
    assert_eq!(outcomes, [(true, 4, 6.0), (false, 2, 54.0)]);
}

#[test]
fn minstrel_comes_close_to_the_best_fixed_rate() {
    for (phy, start) in [
        (Phy::A, 6.0),
        (Phy::A, 54.0),
        (Phy::B, 11.0),
        (Phy::G, 1.0),
        (Phy::N, 6.5),
    ] {
        for snr in [6.0, 11.0, 18.0, 35.0] {
            let measure = |link: Link| {
                let mut topology = Topology::new(phy, 2);
                topology.connect(
                    0,
                    1,
                    Link {
                        snr_db: Some(snr),
                        ..link
                    },
                );
                saturate(&topology, vec![vec![0, 1]], 3).frames_per_s[0]
            };
            let best = phy
                .rates()
                .into_iter()
                .take(16)
                .map(|rate| measure(Link::fixed(rate)))
                .fold(0.0, f64::max);
            let chosen = measure(Link {
                adaptive: true,
                ..fixed(phy, start)
            });
            assert!(
                chosen > 0.75 * best,
                "{phy:?} at {snr} dB: {chosen} of {best}"
            );
        }
    }
}

#[test]
fn minstrel_follows_a_fade_and_its_end() {
    let link = |snr| Link {
        snr_db: Some(snr),
        adaptive: true,
        ..fixed(Phy::A, 6.0)
    };
    let mut air = air(&cell(Phy::A, 2, 6.0));
    for (second, snr, mbps) in [(0, 30.0, 54.0), (1, 14.0, 24.0), (2, 30.0, 54.0)] {
        air.set_link(second * SECOND, 0, 1, Some(link(snr)))
            .unwrap();
        (0..1000)
            .for_each(|tick| air.enqueue(second * SECOND + tick * MILLISECOND, frame(0, 1, 0)));
        assert_eq!(air.link_rate(0, 1).unwrap().mbps(), mbps);
    }
}

#[test]
fn aggregation_spreads_the_overhead() {
    // 20 subframes of 1,540 bytes fill 4 ms at 65 Mbit/s. AIFS, mean backoff, A-MPDU, SIFS, block ACK.
    let expected = 20e6 / (43.0 + 67.5 + 3828.0 + 16.0 + 32.0);
    assert_near(
        "65 Mbit/s",
        saturate(&cell(Phy::N, 2, 65.0), vec![vec![0, 1]], 5).frames_per_s[0],
        expected,
        0.005,
    );
    // At 300 Mbit/s the 65,535-byte limit comes first, at 42 subframes.
    let expected = 42e6 / (43.0 + 67.5 + 1768.0 + 16.0 + 32.0);
    assert_near(
        "300 Mbit/s",
        saturate(&cell(Phy::N, 2, 300.0), vec![vec![0, 1]], 5).frames_per_s[0],
        expected,
        0.005,
    );
}

#[test]
fn only_the_lost_parts_of_an_aggregate_are_sent_again() {
    let mut topology = Topology::new(Phy::N, 2);
    topology.nodes[0].queue_limit = Some(5000);
    topology.connect(
        0,
        1,
        Link {
            loss: 0.1,
            ..fixed(Phy::N, 65.0)
        },
    );
    let mut air = air(&topology);
    (0..5000).for_each(|id| air.enqueue(0, frame(0, 1, id)));
    assert_eq!(
        Log::of(&mut air, 2 * SECOND).received_ids(),
        (0..5000).collect::<Vec<_>>()
    );
    assert_near(
        "attempts",
        air.link_stats(0, 1).attempts as f64,
        5000.0 / 0.9,
        0.02,
    );
}

#[test]
fn an_interferer_takes_its_duty_and_stops_when_told() {
    let mut air = air(&cell(Phy::A, 3, 54.0));
    let index = air
        .add_interferer(
            0,
            Interferer {
                heard_by: vec![0, 1],
                burst: 5 * MILLISECOND,
                duty: 0.3,
            },
        )
        .unwrap();
    Log::of(&mut air, 100 * SECOND);
    assert_near("busy", air.node_stats(0).busy_time as f64, 30e9, 0.03);
    assert_eq!(air.node_stats(2).busy_time, 0);
    air.set_interferer_duty(100 * SECOND, index, 0.0).unwrap();
    Log::of(&mut air, 101 * SECOND);
    assert_eq!(air.next_event_time(), None);
}

#[test]
fn an_interferer_delays_a_sender_and_deafens_a_receiver() {
    for (node, failures) in [(0, 0), (1, 1)] {
        let mut air = air(&cell(Phy::A, 2, 54.0));
        air.add_interferer(
            0,
            Interferer {
                heard_by: vec![node],
                burst: SECOND,
                duty: 1.0,
            },
        )
        .unwrap();
        air.enqueue(MILLISECOND, frame(0, 1, 0));
        assert_eq!(Log::of(&mut air, 5 * SECOND).received, []);
        assert_eq!(air.link_stats(0, 1).failed, failures);
    }
}
