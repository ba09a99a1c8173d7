//! Frames on the air, for Wireshark.

use meshpace_air::{Destination, Rate, SECOND, TxStatus};

use super::rates::half_megabits;

/// Enough for every header up to TCP's options.
const SNAP_LEN: usize = 256;
const MAX_BYTES: usize = 200 << 20;

/// Each frame once, at the end of its last attempt.
pub struct Capture {
    pub bytes: Vec<u8>,
}

impl Capture {
    pub fn new() -> Self {
        const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
        const VERSION_2_4: u32 = 0x0004_0002;
        const RADIOTAP: u32 = 127;
        let header = [
            NANOSECOND_MAGIC,
            VERSION_2_4,
            0,
            0,
            SNAP_LEN as u32,
            RADIOTAP,
        ];
        let bytes = header.map(u32::to_le_bytes).concat();
        Self { bytes }
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= MAX_BYTES
    }

    pub fn add<P>(&mut self, status: &TxStatus<P>, frame: &[u8]) {
        if self.is_full() {
            return;
        }
        let radiotap = radiotap(status);
        let len = radiotap.len() + frame.len();
        let kept = len.min(SNAP_LEN);
        let header = [
            status.at / SECOND,
            status.at % SECOND,
            kept as u64,
            len as u64,
        ];
        self.bytes
            .extend(header.map(|field| (field as u32).to_le_bytes()).concat());
        self.bytes.extend(&radiotap);
        self.bytes.extend(&frame[..kept - radiotap.len()]);
    }
}

fn radiotap<P>(status: &TxStatus<P>) -> Vec<u8> {
    const RATE: u32 = 1 << 2;
    const TX_FLAGS: u32 = 1 << 15;
    const DATA_RETRIES: u32 = 1 << 17;
    const MCS: u32 = 1 << 19;
    const KNOWN_WIDTH_MCS_AND_GI: u8 = 7;
    let failed = !status.acked && status.to != Destination::Broadcast;
    let outcome = [u8::from(failed), 0, (status.attempts - 1) as u8];
    let (rate_field, fields) = match status.rate {
        Rate::Ht {
            mcs,
            wide,
            short_gi,
        } => {
            let flags = u8::from(wide) | u8::from(short_gi) << 2;
            (
                MCS,
                [outcome, [KNOWN_WIDTH_MCS_AND_GI, flags, mcs]].concat(),
            )
        }
        rate => (RATE, [&[half_megabits(rate), 0][..], &outcome].concat()),
    };
    let present = (rate_field | TX_FLAGS | DATA_RETRIES).to_le_bytes();
    [&[0, 0, 8 + fields.len() as u8, 0], &present, &fields[..]].concat()
}
