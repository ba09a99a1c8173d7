//! UDP streams and probes. Each datagram starts with the time it was sent.

use std::net::UdpSocket;
use std::sync::Arc;

use anyhow::{Context, Result};
use meshpace_formats::{PROBE_INTERVAL, nanos};
use rustix::net::{RecvFlags, recv, sockopt};
use socket2::Type;

use super::Traffic;

/// So large that no queue below pushes back: the offered rate is always offered.
const BUFFER_BYTES: usize = 256 << 20;
const STAMP_LEN: usize = 8;

pub fn start_stream(traffic: &Arc<Traffic>) -> Result<()> {
    let flow = traffic.flow;
    let receiver = UdpSocket::from(traffic.bound_socket(Type::DGRAM)?);
    traffic.spawn(move |traffic| receive(traffic, &receiver));

    let senders = (0..flow.connections).map(|_| connect(traffic));
    let senders = senders.collect::<Result<Vec<_>>>()?;
    let mbps = flow.mbps.context("a UDP flow has a rate")?;
    let interval = f64::from(flow.payload) * 8e3 / mbps;
    // Each datagram leaves at a random point of its interval. Evenly spaced streams would lock
    // into phase with a full queue, and one of them would take all its room.
    let mut random = fastrand::Rng::with_seed(traffic.seed);
    let offsets = (0u32..).map(move |count| ((f64::from(count) + random.f64()) * interval) as u64);
    traffic.spawn(move |traffic| send(traffic, &senders, offsets));
    Ok(())
}

pub fn start_probe(traffic: &Arc<Traffic>) -> Result<()> {
    let mirror = UdpSocket::from(traffic.bound_socket(Type::DGRAM)?);
    traffic.spawn(move |traffic| {
        let mut datagram = vec![0; STAMP_LEN.max(traffic.flow.payload as usize)];
        loop {
            let (len, origin) = mirror.recv_from(&mut datagram)?;
            // An echo that cannot leave is a lost probe.
            let _ = mirror.send_to(&datagram[..len], origin);
        }
    });
    let sender = connect(traffic)?;
    let receiver = sender.try_clone()?;
    traffic.spawn(move |traffic| receive(traffic, &receiver));
    let phase = fastrand::Rng::with_seed(traffic.seed).u64(..PROBE_INTERVAL);
    let offsets = (0..).map(move |count| phase + count * PROBE_INTERVAL);
    traffic.spawn(move |traffic| send(traffic, &[sender], offsets));
    Ok(())
}

fn connect(traffic: &Traffic) -> Result<UdpSocket> {
    let socket = traffic.sending_socket(Type::DGRAM)?;
    sockopt::set_socket_send_buffer_size_force(&socket, BUFFER_BYTES)?;
    socket.connect(&traffic.destination.into())?;
    Ok(socket.into())
}

/// Sends a datagram at each offset from the flow's start, from each socket in turn.
fn send(
    traffic: &Traffic,
    sockets: &[UdpSocket],
    offsets: impl Iterator<Item = u64>,
) -> Result<()> {
    let Traffic { flow, clock, .. } = traffic;
    let (start, stop) = (nanos(flow.start_s), nanos(flow.stop_s));
    let mut datagram = vec![0; STAMP_LEN.max(flow.payload as usize)];
    let count = flow.bytes.map(|bytes| bytes.div_ceil(flow.payload.into()));
    let offsets = offsets.take(count.map_or(usize::MAX, |count| count as usize));
    for (offset, socket) in offsets.zip(sockets.iter().cycle()) {
        clock.sleep_until(start + offset);
        let now = clock.now();
        if now >= stop {
            break;
        }
        datagram[..STAMP_LEN].copy_from_slice(&now.to_ne_bytes());
        traffic.record().sent(now);
        // A datagram that the kernel refuses is lost like any other.
        let _ = socket.send(&datagram);
    }
    Ok(())
}

fn receive(traffic: &Traffic, socket: &UdpSocket) -> Result<()> {
    sockopt::set_socket_recv_buffer_size_force(socket, BUFFER_BYTES)?;
    let mut stamp = [0; STAMP_LEN];
    loop {
        // Errors are ICMP reports, each about a datagram that is counted as lost anyway.
        if let Ok((STAMP_LEN, len)) = recv(socket, &mut stamp, RecvFlags::TRUNC) {
            let (now, sent_at) = (traffic.clock.now(), u64::from_ne_bytes(stamp));
            traffic.record().received(now, sent_at, len as u64);
        }
    }
}
