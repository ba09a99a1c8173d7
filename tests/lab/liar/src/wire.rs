//! The bytes of open messages, as the manual gives them. None of the daemon's code is used, so
//! that the liar is held to nothing that the daemon holds itself to.

use std::net::IpAddr;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

const OPEN_KEY: &[u8] = b"meshpace open mesh: anyone in range can write such a message....";
const HEADER_BYTES: usize = 24;
const TAG_BYTES: usize = 16;

pub type Section = (u8, Vec<u8>);

pub fn seal(sender: [u8; 6], sequence: u64, is_multicast: bool, sections: &[Section]) -> Vec<u8> {
    let flags = [1, 2 | u8::from(is_multicast)];
    let mut bytes = [&flags[..], &sender, &[7; 8], &sequence.to_be_bytes()].concat();
    for (kind, body) in sections {
        bytes.push(*kind);
        bytes.extend((body.len() as u16).to_be_bytes());
        bytes.extend(body);
    }
    let key = Hmac::<Sha256>::new_from_slice(OPEN_KEY).expect("any length will do");
    bytes.extend(&key.chain_update(&bytes).finalize().into_bytes()[..TAG_BYTES]);
    bytes
}

pub fn sections(message: &[u8]) -> Vec<Section> {
    let body = HEADER_BYTES..message.len().saturating_sub(TAG_BYTES);
    let mut rest = message.get(body).unwrap_or_default();
    let next = || {
        let head = rest.split_off(..3)?;
        let length = u16::from_be_bytes([head[1], head[2]]);
        Some((head[0], rest.split_off(..length.into())?.to_vec()))
    };
    std::iter::from_fn(next).collect()
}

pub fn address(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => [&[4][..], &v4.octets()].concat(),
        IpAddr::V6(v6) => [&[6][..], &v6.octets()].concat(),
    }
}

pub fn rate(bits_per_second: f64) -> Vec<u8> {
    let steps = (1024.0 * bits_per_second.log2()) as u16;
    steps.to_be_bytes().into()
}

/// Each prefix of an announcement: its address as it travels, and its length.
pub fn prefixes(announcement: &[u8]) -> Vec<(Vec<u8>, u8)> {
    let mut rest = announcement.get(1..).unwrap_or_default();
    let next = || {
        let length = if *rest.first()? == 4 { 5 } else { 17 };
        Some((rest.split_off(..length)?.to_vec(), *rest.split_off_first()?))
    };
    std::iter::from_fn(next).collect()
}
