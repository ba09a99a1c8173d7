//! Each function takes any bytes, and panics if a parser does or breaks a promise.

mod message;

use meshpace_common::packet::{self, Packet, Size};

pub use self::message::message;

/// A config file. Returns whether it was accepted.
pub fn config(bytes: &[u8]) -> bool {
    let complaint = meshpace::Config::parse(bytes).err();
    let complaint = complaint.map(|error| format!("{error:#}"));
    // It goes into a log and onto a terminal.
    assert!(!complaint.iter().any(|text| text.contains(char::is_control)));
    complaint.is_none()
}

/// Two bytes of GSO segment size, then a frame. Returns whether that held an IP packet.
pub fn packet(bytes: &[u8]) -> bool {
    let Some((segment, frame)) = bytes.split_first_chunk() else {
        return false;
    };
    // No socket buffer is longer.
    let frame = &frame[..frame.len().min(65_536)];
    let size = Size {
        frame: frame.len() as u32,
        segment: u16::from_be_bytes(*segment).into(),
    };
    let mut packet = Packet::default();
    let parsed = packet::parse(frame, size, &mut packet).is_ok();
    // No header makes a packet cheaper than its length less Ethernet and two tags.
    assert!(!parsed || (packet.bytes + 22 >= size.frame && packet.segments >= 1));
    parsed
}
