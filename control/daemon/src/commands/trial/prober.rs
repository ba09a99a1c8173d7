//! Pings the trial's targets. Any host answers a ping, and the datapath takes it for a user's packet.

use std::{
    cell::RefCell,
    convert::Infallible,
    future, io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use meshpace_core::trial::Echo;
use socket2::{Domain, Protocol, Socket, Type};
use tokio::{net::UdpSocket, time};

use crate::datapath::now;

/// ICMP's and ICMPv6's types for a request and its reply.
const TYPES: [(u8, u8); 2] = [(8, 0), (128, 129)];
/// The header, then the time of sending.
const PING_BYTES: usize = 16;

/// Those that the daemon has not been told of.
#[derive(Default)]
pub struct Probes(Vec<Echo>);

impl Probes {
    /// Those that were answered, or will not be.
    pub fn take_settled(&mut self) -> Vec<Echo> {
        let now = now();
        let is_settled =
            |echo: &mut Echo| echo.round_trip.is_some() || now >= echo.sent_at + Echo::PATIENCE;
        self.0.extract_if(.., is_settled).collect()
    }
}

pub async fn probe(targets: &[IpAddr], probes: &RefCell<Probes>) -> Infallible {
    tokio::select! {
        never = probe_family(false, targets, probes) => never,
        never = probe_family(true, targets, probes) => never,
    }
}

async fn probe_family(is_v6: bool, targets: &[IpAddr], probes: &RefCell<Probes>) -> Infallible {
    let targets: Vec<_> = targets.iter().filter(|to| to.is_ipv6() == is_v6).collect();
    if targets.is_empty() {
        return future::pending().await;
    }
    let socket = match open(is_v6) {
        Ok(socket) => socket,
        Err(error) => {
            log::warn!("cannot ping ({error}), so the delay stays unknown: run the trial as root");
            return future::pending().await;
        }
    };
    let (request, reply) = TYPES[usize::from(is_v6)];
    let (mut ticks, mut buffer) = (time::interval(Duration::from_nanos(Echo::GAP)), [0; 128]);
    ticks.set_missed_tick_behavior(time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = ticks.tick() => for &&to in &targets {
                let sent_at = now();
                // One that cannot be sent counts as lost.
                let _ = socket.send_to(&ping(request, sent_at), SocketAddr::new(to, 0)).await;
                probes.borrow_mut().0.push(Echo { to, sent_at, round_trip: None });
            },
            Ok((length, _)) = socket.recv_from(&mut buffer) => {
                // IPv4's header comes first.
                if let Some([kind, _, _, _, _, _, _, _, stamp @ ..]) = buffer[..length].last_chunk::<PING_BYTES>()
                    && *kind == reply
                    && let Some(echo) = probes.borrow_mut().0.iter_mut().find(|echo| echo.sent_at.to_be_bytes() == *stamp)
                {
                    echo.round_trip.get_or_insert(now() - echo.sent_at);
                }
            }
        }
    }
}

fn open(is_v6: bool) -> io::Result<UdpSocket> {
    let (domain, protocol) = if is_v6 {
        (Domain::IPV6, Protocol::ICMPV6)
    } else {
        (Domain::IPV4, Protocol::ICMPV4)
    };
    let socket = Socket::new(domain, Type::RAW, Some(protocol))?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket.into())
}

/// The kernel replaces ICMPv6's checksum.
fn ping(kind: u8, stamp: u64) -> [u8; PING_BYTES] {
    let mut bytes = [0; PING_BYTES];
    bytes[0] = kind;
    bytes[4..6].copy_from_slice(&(std::process::id() as u16).to_be_bytes());
    bytes[8..].copy_from_slice(&stamp.to_be_bytes());
    let sum: u32 = (bytes.as_chunks().0.iter())
        .map(|word| u32::from(u16::from_be_bytes(*word)))
        .sum();
    let sum = (sum & 0xffff) + (sum >> 16);
    bytes[2..4].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
    bytes
}
