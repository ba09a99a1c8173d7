//! A radiotap capture of the data frames, each at its transmit status and cut after its headers.

use crate::packet::Body;
use crate::software::{BROADCAST, Mac, TxStatus};
use crate::{Error, Packet, TCP};
use meshpace_formats::pcap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

const TTL: u8 = 64;

pub struct Capture {
    path: PathBuf,
    file: BufWriter<File>,
    frames: u32,
}

impl Capture {
    pub fn create(path: &Path) -> Result<Self, Error> {
        let file = File::create(path).map_err(|error| failed(path, error))?;
        let mut capture = Self {
            path: path.into(),
            file: BufWriter::new(file),
            frames: 0,
        };
        capture.put(&pcap::file_header())?;
        Ok(capture)
    }

    pub fn write<P>(
        &mut self,
        on_air: &meshpace_air::TxStatus<P>,
        from: Mac,
        status: &TxStatus,
    ) -> Result<(), Error> {
        self.frames = self.frames.wrapping_add(1);
        let mut frame = Vec::new();
        mesh_header(&mut frame, from, status, self.frames);
        let length = frame.len() + usize::from(status.packet.length);
        ip_header(&mut frame, status.packet);
        transport(&mut frame, status.packet);
        self.put(&pcap::record(on_air, &frame, length))
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.file.flush().map_err(|error| failed(&self.path, error))
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.file
            .write_all(bytes)
            .map_err(|error| failed(&self.path, error))
    }
}

fn failed(path: &Path, error: io::Error) -> Error {
    Error::new(format!("cannot write {}: {error}", path.display()))
}

/// A QoS data header, mesh control and LLC.
fn mesh_header(frame: &mut Vec<u8>, from: Mac, status: &TxStatus, number: u32) {
    let unicast = status.to != BROADCAST;
    let flags = if unicast { 0x03 } else { 0x02 } | u8::from(status.attempts > 1) << 3;
    frame.extend([0x88, flags, 0, 0]);
    frame.extend([status.to, from, if unicast { status.to } else { from }].concat());
    frame.extend(((number as u16) << 4).to_le_bytes());
    if unicast {
        frame.extend(from);
    }
    frame.extend([status.packet.dscp >> 3, 0x01, 0, 31]);
    frame.extend(number.to_le_bytes());
    frame.extend([0xaa, 0xaa, 0x03, 0, 0, 0]);
    frame.extend(if status.packet.source.is_ipv4() {
        [0x08, 0x00]
    } else {
        [0x86, 0xdd]
    });
}

fn ip_header(frame: &mut Vec<u8>, packet: &Packet) {
    let class = packet.dscp << 2 | packet.ecn as u8;
    if packet.source.is_ipv4() {
        frame.extend([0x45, class]);
        frame.extend(
            [packet.length, packet.identification]
                .map(u16::to_be_bytes)
                .concat(),
        );
        frame.extend([0x40, 0, TTL, packet.protocol, 0, 0]);
    } else {
        frame.extend((6 << 28 | u32::from(class) << 20).to_be_bytes());
        frame.extend((packet.length - 40).to_be_bytes());
        frame.extend([packet.protocol, TTL]);
    }
    for address in [packet.source, packet.destination] {
        match address {
            IpAddr::V4(address) => frame.extend(address.octets()),
            IpAddr::V6(address) => frame.extend(address.octets()),
        }
    }
}

fn transport(frame: &mut Vec<u8>, packet: &Packet) {
    const SYN: u8 = 0x02;
    const ACK: u8 = 0x10;
    frame.extend(
        [packet.source_port, packet.destination_port]
            .map(u16::to_be_bytes)
            .concat(),
    );
    if packet.protocol != TCP {
        frame.extend(
            [packet.payload_length + 8, packet.checksum]
                .map(u16::to_be_bytes)
                .concat(),
        );
        if let Body::Control(bytes) = &packet.body {
            frame.extend(bytes.iter());
        }
        return;
    }
    let flags = match packet.body {
        Body::Syn { .. } => SYN,
        Body::SynAck { .. } => SYN | ACK,
        _ => ACK,
    };
    frame.extend(
        [packet.sequence, packet.acknowledgement]
            .map(u32::to_be_bytes)
            .concat(),
    );
    frame.extend([0x80, flags, 0xff, 0xff]);
    frame.extend([packet.checksum, 0].map(u16::to_be_bytes).concat());
    // The time stamp option, left at zero.
    frame.extend([1, 1, 8, 10, 0, 0, 0, 0, 0, 0, 0, 0]);
}
