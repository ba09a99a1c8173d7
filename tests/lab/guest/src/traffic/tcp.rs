//! The kernel's TCP: bulk, rate-limited or of finite size.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use meshpace_formats::{Congestion, SECOND, nanos};
use rustix::net::{RecvFlags, recv};
use socket2::{Socket, Type};

use super::Traffic;
use crate::system::sysctl;

const CHUNK: usize = 64 << 10;
/// The timestamp option, which `TCP_MAXSEG` counts and a segment's payload does not.
const OPTION_BYTES: u32 = 12;

pub fn start(traffic: &Arc<Traffic>) -> Result<()> {
    let listener = traffic.bound_socket(Type::STREAM)?;
    listener.listen(traffic.flow.connections as i32)?;
    traffic.spawn(move |traffic| {
        loop {
            let (connection, _) = listener.accept()?;
            traffic.spawn(move |traffic| receive(traffic, &connection));
        }
    });
    let sockets = (0..traffic.flow.connections).map(|_| socket(traffic).map(Arc::new));
    let sockets = sockets.collect::<Result<Vec<_>>>()?;
    traffic.spawn(move |traffic| supervise(traffic, &sockets));
    Ok(())
}

fn socket(traffic: &Traffic) -> Result<Socket> {
    let socket = traffic.sending_socket(Type::STREAM)?;
    socket.set_tcp_congestion(match traffic.flow.congestion {
        Congestion::Cubic => b"cubic",
        Congestion::Reno => b"reno",
    })?;
    socket.set_tcp_mss(traffic.flow.payload + OPTION_BYTES)?;
    socket.set_tcp_nodelay(true)?;
    // Copying megabytes into the send buffer would keep the guest's one CPU from the air.
    socket.set_tcp_notsent_lowat(2 * CHUNK as u32)?;
    Ok(socket)
}

/// Opens the connections, counts their segments each second, and resets them at the flow's stop.
fn supervise(traffic: &Arc<Traffic>, sockets: &[Arc<Socket>]) -> Result<()> {
    let Traffic { flow, clock, .. } = **traffic;
    clock.sleep_until(nanos(flow.start_s));
    connect(traffic, sockets)?;
    for (index, socket) in (0..).zip(sockets.iter().cloned()) {
        let share = |bytes| (bytes + index) / u64::from(flow.connections);
        let bytes = flow.bytes.map_or(u64::MAX, share);
        traffic.spawn(move |traffic| send(traffic, &socket, bytes));
    }
    let stop = nanos(flow.stop_s);
    let (mut sent_before, mut resent_before) = (0, 0);
    while clock.now() < stop {
        let second = clock.now();
        clock.sleep_until(stop.min((second / SECOND + 1) * SECOND));
        let (mut sent, mut resent) = (0, 0);
        for socket in sockets {
            let (socket_sent, socket_resent) = segment_counts(socket)?;
            (sent, resent) = (sent + socket_sent, resent + socket_resent);
        }
        let mut record = traffic.record();
        record.segments(second, sent - sent_before, resent - resent_before);
        (sent_before, resent_before) = (sent, resent);
    }
    for socket in sockets {
        // Discards what is unsent, where a close would go on sending it.
        rustix::net::connect_unspec(socket)?;
    }
    Ok(())
}

/// Linux reads `tcp_ecn` as it sends the SYN, so flows of one node take turns to connect.
fn connect(traffic: &Traffic, sockets: &[Arc<Socket>]) -> Result<()> {
    static TURN: Mutex<()> = Mutex::new(());
    const ASK: u8 = 1;
    const ONLY_ACCEPT: u8 = 2;
    let _turn = TURN.lock();
    let ecn = if traffic.flow.ecn { ASK } else { ONLY_ACCEPT };
    traffic.sender.within(|| sysctl("net/ipv4/tcp_ecn", ecn))?;
    for socket in sockets {
        socket.set_nonblocking(true)?;
        match socket.connect(&traffic.destination.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => {}
            other => other?,
        }
        socket.set_nonblocking(false)?;
    }
    Ok(())
}

fn send(traffic: &Traffic, mut socket: &Socket, bytes: u64) -> Result<()> {
    static ZEROS: [u8; CHUNK] = [0; CHUNK];
    let Traffic { flow, clock, .. } = traffic;
    let nanos_per_byte = flow
        .mbps
        .map(|mbps| 8e3 * f64::from(flow.connections) / mbps);
    let chunk = nanos_per_byte.map_or(CHUNK, |_| flow.payload as usize);
    let mut written = 0;
    while written < bytes {
        if let Some(nanos_per_byte) = nanos_per_byte {
            clock.sleep_until(nanos(flow.start_s) + (written as f64 * nanos_per_byte) as u64);
        }
        let len = (bytes - written).min(chunk as u64);
        if socket.write_all(&ZEROS[..len as usize]).is_err() {
            // The flow has stopped, or TCP gave up. The goodput shows which.
            break;
        }
        written += len;
    }
    Ok(())
}

fn receive(traffic: &Traffic, socket: &Socket) -> Result<()> {
    let mut unused = vec![0; CHUNK];
    // With this flag TCP counts the bytes and skips the copy.
    while let Ok((_, len @ 1..)) = recv(socket, &mut unused[..], RecvFlags::TRUNC) {
        traffic.record().delivered(traffic.clock.now(), len as u64);
    }
    Ok(())
}

/// Data segments sent, and how many of them were retransmissions.
#[expect(unsafe_code, reason = "neither rustix nor socket2 reads TCP_INFO")]
fn segment_counts(socket: &Socket) -> Result<(u64, u64)> {
    /// Positions in `struct tcp_info`, in words.
    const TOTAL_RETRANS: usize = 25;
    const DATA_SEGS_OUT: usize = 39;
    let mut info = [0u32; DATA_SEGS_OUT + 1];
    let mut len = size_of_val(&info) as libc::socklen_t;
    let (fd, buffer) = (socket.as_raw_fd(), info.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `len` bytes, the size of `info`.
    let code = unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_INFO, buffer, &mut len) };
    ensure!(code == 0, "TCP_INFO: {}", io::Error::last_os_error());
    Ok((info[DATA_SEGS_OUT].into(), info[TOTAL_RETRANS].into()))
}
