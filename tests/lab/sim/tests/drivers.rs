//! What each driver shows a daemon, against what happened on the air.

#[expect(dead_code, reason = "the meshes here are of 802.11n")]
mod common;
mod witness;

use common::assert_within;
use meshpace_air::{MILLISECOND, SECOND};
use meshpace_formats::Driver::{self, *};
use meshpace_sim::software::Station;
use meshpace_sim::tcp_flags::{ACK, CWR, ECE, PSH, SYN};
use witness::{GW, NODE, OTHER, Orders, Seen, mesh, watch, watch_with};

const FLOOD: &str = "{ name = 'a', kind = 'udp', path = ['gw', 'node'], mbps = 70 }";
/// 100 datagrams of 1,500 bytes, too far apart to share an aggregate.
const TRICKLE: &str =
    "{ name = 'a', kind = 'udp', path = ['gw', 'node'], mbps = 0.6, bytes = 147200 }";
/// Such a datagram with its 802.11s header, without the checksum.
const FRAME_BYTES: u64 = 1546;

fn sender(driver: Driver, loss: f64, flow: &str) -> Seen {
    watch(&mesh(driver, loss, flow)).swap_remove(GW)
}

fn per_packet(station: Station, counter: Option<u64>) -> f64 {
    counter.unwrap() as f64 / station.tx_packets.unwrap() as f64
}

#[test]
fn own_frames_return_to_a_monitor_as_each_driver_allows() {
    for driver in Driver::ALL {
        let seen = sender(driver, 0.0, FLOOD);
        let sent = seen.station().tx_bytes as f64 / FRAME_BYTES as f64;
        let expected = match driver {
            Ideal | Ath10k => 0.98 * sent..=sent,
            Bare | Ath9k | Ath11k => 0.0..=0.0,
            Mt76 => 160.0..=200.0,
            Mt7915 => 16.0..=16.0,
        };
        assert_within(seen.own_frames.into(), expected);
    }
}

#[test]
fn only_an_open_monitor_overhears() {
    for driver in Driver::ALL {
        let seen = &watch(&mesh(driver, 0.0, TRICKLE))[OTHER];
        let has_monitor = !matches!(driver, Bare | Ath11k);
        assert_eq!(seen.can_monitor, has_monitor, "{driver}");
        assert_eq!(seen.decoded > 0, has_monitor, "{driver}");
        assert_eq!(seen.overheard, 100 * u32::from(has_monitor), "{driver}");
    }
    let opening_at = |monitor_from| {
        let orders = Orders {
            monitor_from,
            ..Orders::default()
        };
        watch_with(&mesh(Ideal, 0.0, FLOOD), orders)
    };
    let (never, half, always) = (
        opening_at(9 * SECOND),
        opening_at(2 * SECOND),
        opening_at(0),
    );
    assert!(
        never
            .iter()
            .all(|seen| seen.own_frames + seen.decoded + seen.overheard == 0)
    );
    let share = |count: fn(&[Seen]) -> u32| f64::from(count(&half)) / f64::from(count(&always));
    assert_within(share(|seen| seen[GW].own_frames), 0.48..=0.52);
    assert_within(share(|seen| seen[OTHER].overheard), 0.48..=0.52);
}

#[test]
fn retries_within_aggregates_show_only_where_the_driver_counts_each_frame() {
    // One attempt in five fails, so a frame is repeated 0.25 times.
    let rows = [
        (Ideal, 0.23..=0.27),
        (Mt7915, 0.23..=0.27),
        (Mt76, 0.04..=0.15),
        (Ath9k, 0.0..=0.01),
        (Ath10k, 0.0..=0.0),
        (Ath11k, 0.0..=0.0),
    ];
    for (driver, expected) in rows {
        let station = sender(driver, 0.2, FLOOD).station();
        assert_within(per_packet(station, station.tx_retries), expected);
    }
    for driver in [Ideal, Ath9k, Mt76, Mt7915] {
        let station = sender(driver, 0.5, TRICKLE).station();
        assert_within(per_packet(station, station.tx_retries), 0.6..=1.4);
    }
}

#[test]
fn mt7915_counts_every_retry_as_a_failure() {
    for driver in [Ideal, Ath9k, Ath10k, Ath11k, Mt76] {
        let station = sender(driver, 0.2, FLOOD).station();
        assert_within(per_packet(station, station.tx_failed), 0.0..=0.001);
        assert_eq!(
            sender(driver, 1.0, TRICKLE)
                .station()
                .tx_failed
                .map(|failed| failed > 20),
            Some(true)
        );
    }
    let healthy = sender(Mt7915, 0.2, FLOOD).station();
    assert_within(per_packet(healthy, healthy.tx_failed), 0.23..=0.27);
    let dead = sender(Mt7915, 1.0, TRICKLE).station();
    assert_eq!(
        dead.tx_failed.unwrap() - dead.tx_retries.unwrap(),
        dead.tx_packets.unwrap()
    );
}

#[test]
fn frames_count_as_sent_when_the_driver_takes_them() {
    let lost = sender(Ideal, 1.0, TRICKLE).station();
    assert!(lost.tx_packets > Some(90), "{lost:?}");
    assert_eq!(lost.tx_bytes, lost.tx_packets.unwrap() * FRAME_BYTES);
    for driver in [Ideal, Ath9k, Ath10k, Ath11k, Mt76, Mt7915] {
        let seen = sender(driver, 0.0, FLOOD);
        let (station, txq) = (seen.station(), seen.station().txq.unwrap());
        let accounted = station.tx_packets.unwrap() + txq.backlog_packets + txq.drops;
        assert_eq!(accounted, seen.egressed_at_last_look, "{driver}");
        assert_eq!(txq.backlog_bytes, txq.backlog_packets * FRAME_BYTES);
    }
}

#[test]
fn the_queue_below_mac80211_is_hidden_from_the_backlog() {
    // A frame takes 0.2 ms at 65 Mbit/s, and an aggregate holds 20.
    let rows = [
        (Ideal, 1.0..=22.0),
        (Ath9k, 20.0..=42.0),
        (Ath10k, 40.0..=70.0),
        (Mt76, 40.0..=70.0),
        (Mt7915, 40.0..=70.0),
        (Ath11k, 1000.0..=8200.0),
    ];
    for (driver, expected) in rows {
        let seen = watch(&mesh(driver, 0.0, FLOOD));
        let station = seen[GW].station();
        let hidden = station.tx_packets.unwrap() - seen[NODE].ingressed_at_last_look;
        assert_within(hidden as f64, expected);
        assert_eq!(
            station.txq.unwrap().backlog_packets == 0,
            driver == Ath11k,
            "{driver}"
        );
    }
}

#[test]
fn received_frames_count_with_the_peers_beacons() {
    for driver in Driver::ALL {
        let station = watch(&mesh(driver, 0.0, TRICKLE))[NODE].station();
        let beacons = (station.rx_bytes - 100 * FRAME_BYTES) / 96;
        assert_within(beacons as f64, 3.0..=4.0);
        assert_eq!(
            station.rx_packets,
            (driver != Bare).then_some(100 + beacons)
        );
        assert_eq!(station.rx_rate.unwrap().mbps(), 65.0);
    }
}

#[test]
fn bare_has_only_bitrates_and_bytes_and_ath10k_lacks_the_bitrate() {
    for driver in Driver::ALL {
        let station = sender(driver, 0.0, TRICKLE).station();
        assert_eq!(station.tx_bytes, 100 * FRAME_BYTES);
        let mbps = station.tx_rate.map(|rate| rate.mbps());
        assert_eq!(mbps, (driver != Ath10k).then_some(65.0));
    }
    let seen = sender(Bare, 0.2, FLOOD);
    let station = seen.station();
    let counters = [
        station.tx_packets,
        station.tx_retries,
        station.tx_failed,
        station.tx_duration,
    ];
    assert_eq!(
        (counters, station.txq, seen.survey),
        ([None; 4], None, None)
    );
}

#[test]
fn tx_duration_is_measured_or_estimated() {
    // The flood keeps the air busy for all but the backoff. ath10k takes 65 Mbit/s for 6.
    let rows = [
        (Ideal, 0.94..=0.99),
        (Ath9k, 0.94..=0.99),
        (Ath11k, 0.94..=0.99),
        (Mt7915, 0.94..=0.99),
        (Mt76, 0.9..=1.1),
        (Ath10k, 7.5..=9.5),
    ];
    for (driver, expected) in rows {
        let duration = sender(driver, 0.2, FLOOD).station().tx_duration.unwrap();
        assert_within(duration as f64 / (4 * SECOND) as f64, expected);
    }
    // The MT76x2 leaves out the acknowledgement, which weighs most on a lone frame.
    let lone = |driver| sender(driver, 0.0, TRICKLE).station().tx_duration.unwrap() as f64;
    assert_within(lone(Mt76) / lone(Ideal), 0.75..=0.9);
}

#[test]
fn the_survey_tells_own_sending_from_that_of_others() {
    for driver in [Ideal, Ath9k, Ath10k, Ath11k, Mt76, Mt7915] {
        let seen = watch(&mesh(driver, 0.0, FLOOD));
        let (sender, bystander) = (seen[GW].survey.unwrap(), seen[OTHER].survey.unwrap());
        assert_eq!(sender.time, 3999 * MILLISECOND);
        let share = |time| time as f64 / sender.time as f64;
        for busy in [sender.busy, sender.tx, bystander.busy] {
            assert_within(share(busy), 0.92..=0.99);
            assert_eq!(busy % MILLISECOND, 0);
        }
        assert_within(share(bystander.tx), 0.0..=0.001);
        assert_eq!(
            bystander.rx.map(|rx| share(rx) > 0.9),
            (driver != Mt76).then_some(true)
        );
    }
}

#[test]
fn an_rts_threshold_protects_only_longer_frames() {
    let airtime_us = |rts_threshold| {
        let orders = Orders {
            rts_threshold,
            ..Orders::default()
        };
        let seen = watch_with(&mesh(Ideal, 0.0, TRICKLE), orders).swap_remove(GW);
        assert_eq!(seen.rts_threshold, rts_threshold);
        seen.station().tx_duration.unwrap() as f64 / 1e3 / 100.0
    };
    assert_eq!(airtime_us(Some(2000)), airtime_us(None));
    assert_within(airtime_us(Some(1000)) - airtime_us(None), 70.0..=140.0);
}

#[test]
fn tcp_headers_show_their_flags_and_sack_blocks() {
    let flow = "{ name = 'a', kind = 'tcp', path = ['gw', 'node'], ecn = true, connections = 4 }";
    let orders = Orders {
        spoils_every: Some(200),
        ..Orders::default()
    };
    let seen = watch_with(&mesh(Ideal, 0.0, flow), orders);
    let (sent, answered) = (&seen[GW].tcp_flags, &seen[NODE].tcp_flags);
    for flags in [SYN, ACK, ACK | PSH] {
        assert!(sent.contains(&flags), "{flags:#x} is not in {sent:x?}");
    }
    assert!(sent.iter().any(|flags| flags & CWR != 0), "{sent:x?}");
    assert_eq!(*answered, [ACK, SYN | ACK, ACK | ECE].into());
    assert_eq!(seen[GW].most_sack_blocks, 0);
    assert_within(seen[NODE].most_sack_blocks as f64, 1.0..=3.0);
    assert_eq!(sender(Ideal, 0.0, TRICKLE).tcp_flags, [0].into());
}
