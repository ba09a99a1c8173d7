//! What the eBPF programs read.

use meshpace_common::{
    SECOND, batman,
    overhear::{self, wifi::Frame},
    packet::{self, Details, Packet, Size},
    tcp::Segment,
};
use meshpace_core::MemoryPlatform;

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
    let (mut packet, mut details) = (Packet::default(), Details::default());
    let mark = batman::CongestionMark::find(frame);
    assert!(mark.is_none_or(|mark| mark.header + 2 <= frame.len()));
    batman::receiver(frame);
    if packet::parse_in_detail(frame, size, &mut packet, &mut details).is_err() {
        return false;
    }
    // No header makes a packet cheaper than its length less batman-adv's and two of Ethernet,
    // each with two tags.
    assert!(packet.bytes + 62 >= size.frame && packet.segments >= 1);
    let segment = Segment::parse(frame, size.frame, &packet, &details);
    assert!(segment.is_none_or(|segment| segment.payload < size.frame));
    true
}

/// A frame from a monitor, radiotap header first. Returns whether its 802.11 header was read.
pub fn monitor(bytes: &[u8]) -> bool {
    overhear::monitor(&mut MemoryPlatform::default(), bytes, SECOND);
    Frame::parse(bytes).is_some()
}
