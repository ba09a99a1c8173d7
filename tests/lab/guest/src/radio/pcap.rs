//! Frames on the air, for Wireshark.

use meshpace_air::TxStatus;
use meshpace_formats::pcap;

const MAX_BYTES: usize = 200 << 20;

/// Each frame once, at the end of its last attempt.
pub struct Capture {
    pub bytes: Vec<u8>,
}

impl Capture {
    pub fn new() -> Self {
        let bytes = pcap::file_header();
        Self { bytes }
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= MAX_BYTES
    }

    pub fn add<P>(&mut self, status: &TxStatus<P>, frame: &[u8]) {
        if !self.is_full() {
            self.bytes.extend(pcap::record(status, frame, frame.len()));
        }
    }
}
