//! `air.pcap`: each frame once, with a radiotap header, at the end of its last attempt.

use crate::SECOND;
use meshpace_air::{Destination, Rate, TxStatus};

/// Enough for every header up to TCP's options.
const SNAP_LENGTH: usize = 256;

pub fn file_header() -> Vec<u8> {
    const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
    const VERSION_2_4: u32 = 0x0004_0002;
    const RADIOTAP: u32 = 127;
    [
        NANOSECOND_MAGIC,
        VERSION_2_4,
        0,
        0,
        SNAP_LENGTH as u32,
        RADIOTAP,
    ]
    .map(u32::to_le_bytes)
    .concat()
}

/// The record of a frame of `length` bytes, without its FCS, that starts with `head`.
pub fn record<P>(status: &TxStatus<P>, head: &[u8], length: usize) -> Vec<u8> {
    let mut kept = radiotap(status);
    let whole = kept.len() + length;
    kept.extend(head.iter().take(SNAP_LENGTH - kept.len()));
    let header = [
        status.at / SECOND,
        status.at % SECOND,
        kept.len() as u64,
        whole as u64,
    ];
    [
        header.map(|field| (field as u32).to_le_bytes()).concat(),
        kept,
    ]
    .concat()
}

/// The rate or MCS, the transmit flags and the number of retries.
fn radiotap<P>(status: &TxStatus<P>) -> Vec<u8> {
    const RATE: u32 = 1 << 2;
    const TX_FLAGS: u32 = 1 << 15;
    const DATA_RETRIES: u32 = 1 << 17;
    const MCS: u32 = 1 << 19;
    const KNOWN_WIDTH_MCS_AND_GI: u8 = 7;
    let failed = !status.acked && status.to != Destination::Broadcast;
    let outcome = [u8::from(failed), 0, status.attempts.saturating_sub(1) as u8];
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
        rate => (
            RATE,
            [&[(rate.mbps() * 2.0) as u8, 0][..], &outcome].concat(),
        ),
    };
    let present = (rate_field | TX_FLAGS | DATA_RETRIES).to_le_bytes();
    [&[0, 0, 8 + fields.len() as u8, 0], &present, &fields[..]].concat()
}
