//! A second node on the mesh, and UDP to it.

use std::{
    net::{Ipv4Addr, UdpSocket},
    sync::{
        atomic::{AtomicU32, Ordering},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use crate::{network, system};

pub const PEER: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);
const PORT: u16 = 9;
/// IP and UDP.
const HEADERS: usize = 28;

/// IP bytes that have reached the peer.
static RECEIVED: AtomicU32 = AtomicU32::new(0);

/// Gives `wlan1` to a thread with a network of its own, which counts what arrives.
pub fn start_peer() {
    let ((tell, thread), (moved, wait)) = (mpsc::channel(), mpsc::channel());
    thread::spawn(move || {
        tell.send(system::leave_network()).expect("a listener");
        wait.recv().expect("the radio");
        network::join_mesh("wlan1", PEER);
        let socket = UdpSocket::bind((PEER, PORT)).expect("a socket");
        while let Ok(bytes) = socket.recv(&mut [0; 1500]) {
            RECEIVED.fetch_add((bytes + HEADERS) as u32, Ordering::Relaxed);
        }
    });
    network::hand_over("wlan1", thread.recv().expect("a thread"));
    moved.send(()).expect("a thread");
}

/// One connection.
pub struct Sender(UdpSocket);

impl Sender {
    pub fn new() -> Self {
        let socket = UdpSocket::bind("0.0.0.0:0").expect("a socket");
        socket.set_nonblocking(true).expect("a socket");
        Self(socket)
    }

    pub fn send(&self, to: Ipv4Addr, ip_bytes: usize) {
        // A packet that is refused shows as one that did not arrive.
        let _ = self.0.send_to(&[0; 1500][HEADERS..ip_bytes], (to, PORT));
    }

    /// Offers the peer `bits` a second, and returns the rate at which they arrive.
    pub fn offer(&self, bits: f64, ip_bytes: usize, seconds: f64) -> f64 {
        let (began, before) = (Instant::now(), RECEIVED.load(Ordering::Relaxed));
        let gap = Duration::from_secs_f64(8.0 * ip_bytes as f64 / bits);
        for count in 1..=(seconds / gap.as_secs_f64()) as u32 {
            self.send(PEER, ip_bytes);
            thread::sleep((gap * count).saturating_sub(began.elapsed()));
        }
        let bytes = RECEIVED.load(Ordering::Relaxed) - before;
        8.0 * f64::from(bytes) / began.elapsed().as_secs_f64()
    }
}
