//! Relay queues on unmanaged chains, against Aziz and others, "EZ-Flow: Removing Turbulence in IEEE 802.11
//! Wireless Mesh Networks without Message Passing": three hops are stable, and with more the first relay is not.

mod common;

use common::*;
use meshpace_air::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Window {
    /// As in 802.11.
    Doubling,
    /// A failed frame is tried again, for ever, with the same window.
    Fixed,
}

/// The mean queue of the first relay, with unlimited buffers, at 1 Mbit/s.
fn first_relay_queue(hops: usize, window: Window, seconds: u64) -> f64 {
    let mut topology = chain(Phy::B, hops, 1.0);
    topology
        .nodes
        .iter_mut()
        .for_each(|node| node.queue_limit = Some(usize::MAX));
    let mut air = Air::new(&topology, 1).unwrap();
    let one_attempt =
        RetryChain::new(&[(Phy::B.base_rate(), 1)]).filter(|_| window == Window::Fixed);
    let send = |air: &mut Air<u32>, now, from| {
        air.enqueue(
            now,
            Frame {
                chain: one_attempt,
                ..frame(from, from + 1, 0)
            },
        )
    };
    send(&mut air, 0, 0);
    let (mut sum, mut samples) = (0, 0);
    while let Some(now) = air.next_event_time().filter(|&now| now < seconds * SECOND) {
        let log = Log::of(&mut air, now);
        for reception in log
            .received
            .iter()
            .filter(|reception| reception.node < hops)
        {
            send(&mut air, now, reception.node);
        }
        for status in log.sent {
            if status.from == 0 || (!status.acked && window == Window::Fixed) {
                send(&mut air, now, status.from);
            }
        }
        while samples * SECOND < now {
            sum += air.queue_len(1);
            samples += 1;
        }
    }
    let mean = sum as f64 / samples as f64;
    println!("{hops} hops, {window:?} window, {seconds} s: {mean:.1} frames at the first relay");
    mean
}

#[test]
fn three_hops_keep_the_first_relay_empty_and_more_do_not() {
    let [three, four, five, seven] =
        [3, 4, 5, 7].map(|hops| first_relay_queue(hops, Window::Doubling, 1200));
    assert!(three < 2.0 && four > 10.0 && five > 200.0 && seven > 200.0);
}

#[test]
fn from_five_hops_the_queue_keeps_growing() {
    let growth = |hops| {
        first_relay_queue(hops, Window::Doubling, 4800)
            / first_relay_queue(hops, Window::Doubling, 1200)
    };
    assert!(growth(4) < 1.5 && growth(5) > 1.5 && growth(7) > 3.0);
}

#[test]
fn the_doubling_window_is_the_cause() {
    for hops in [3, 4, 5, 7] {
        assert!(first_relay_queue(hops, Window::Fixed, 1200) < 5.0);
    }
}
