//! 1 Mbit/s of UDP from the member to the gateway, timed where it arrives.

use std::{
    net::UdpSocket,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use crate::node::{GATEWAY, Node, pause};

/// A config that holds the stream to [`LIMIT_KBIT`].
pub const LIMITED: &str = "[[node]]\naddress = \"10.0.0.2\"\nmax_rate = \"400kbit\"\n";
pub const LIMIT_KBIT: f64 = 400.0;
pub const OFFERED_KBIT: f64 = 1000.0;
/// 10 kbit with its IP and UDP headers.
const PAYLOAD: [u8; 1222] = [0; 1222];
const PACKET_KBIT: f64 = 10.0;

/// It ends when dropped.
pub struct Stream(Arc<Mutex<Vec<Instant>>>);

impl Stream {
    pub fn start(member: &Node, gateway: &Node) -> Self {
        let bind = || UdpSocket::bind("0.0.0.0:0").expect("a socket");
        let (sender, receiver) = (member.enter(bind), gateway.enter(bind));
        let port = receiver.local_addr().expect("a port").port();
        for socket in [&sender, &receiver] {
            socket.set_nonblocking(true).expect("a socket");
        }
        let arrivals = Arc::new(Mutex::new(vec![Instant::now()]));
        let record = Arc::downgrade(&arrivals);
        thread::spawn(move || {
            let mut next = Instant::now();
            while let Some(record) = record.upgrade() {
                // The interface may be gone.
                let _ = sender.send_to(&PAYLOAD, (GATEWAY, port));
                while receiver.recv(&mut [0; 1]).is_ok() {
                    record.lock().expect("no panic").push(Instant::now());
                }
                next += Duration::from_secs_f64(PACKET_KBIT / OFFERED_KBIT);
                thread::sleep(next.saturating_duration_since(Instant::now()));
            }
        });
        Self(arrivals)
    }

    /// The IP rate at the receiver while `work` runs.
    pub fn kbit_during(&self, work: impl FnOnce()) -> f64 {
        let count = || self.0.lock().expect("no panic").len();
        let (began, before) = (Instant::now(), count());
        work();
        (count() - before) as f64 * PACKET_KBIT / began.elapsed().as_secs_f64()
    }

    /// Lets the rate settle for a second, and checks it over the next.
    #[track_caller]
    pub fn assert_kbit(&self, expected: f64) {
        pause(1.0);
        let kbit = self.kbit_during(|| pause(1.0));
        assert!(
            (kbit / expected - 1.0).abs() < 0.06,
            "{kbit} kbit/s, not {expected}"
        );
    }

    #[track_caller]
    pub fn assert_never_stalled(&self) {
        let arrivals = self.0.lock().expect("no panic").clone();
        let gaps = arrivals.windows(2).map(|pair| pair[1] - pair[0]);
        let longest = gaps.chain(arrivals.last().map(Instant::elapsed)).max();
        assert!(longest < Some(Duration::from_secs(1)), "{longest:?}");
    }
}
