//! The header parser on crafted and on random frames.

use meshpace_common::packet::{NotIp, Packet, Size, UDP, parse};

fn read(frame: &[u8], segment: u32) -> Result<Packet, NotIp> {
    let mut packet = Packet::default();
    parse(
        frame,
        Size {
            frame: frame.len() as u32,
            segment,
        },
        &mut packet,
    )
    .map(|()| packet)
}

fn frame(ether_type: u16, header: &[u8], at: usize, transport: &[u8]) -> Vec<u8> {
    let mut frame = vec![0; 114];
    frame[12..14].copy_from_slice(&ether_type.to_be_bytes());
    frame[14..][..header.len()].copy_from_slice(header);
    frame[14 + at..][..transport.len()].copy_from_slice(transport);
    frame
}

#[test]
fn ports_are_found_past_options_and_extension_headers() {
    let with_options = frame(
        0x0800,
        &[0x47, 0, 0, 100, 0, 0, 0, 0, 64, UDP],
        28,
        &[0, 1, 0, 2],
    );
    let hop_by_hop = frame(
        0x86dd,
        &[0x60, 0, 0, 0, 0, 60, 0],
        40,
        &[UDP, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 2],
    );
    for frame in [with_options, hop_by_hop] {
        let packet = read(&frame, 0).unwrap();
        assert_eq!(
            (packet.protocol, packet.ports, packet.bytes),
            (UDP, 0x0001_0002, 100)
        );
    }
}

#[test]
fn a_later_fragments_payload_is_not_taken_for_ports() {
    let babel = 6696_u16.to_be_bytes().repeat(2);
    assert!(
        read(
            &frame(0x0800, &[0x45, 0, 0, 100, 0, 0, 0, 0, 64, UDP], 20, &babel),
            0
        )
        .unwrap()
        .is_control()
    );
    assert!(
        !read(
            &frame(0x0800, &[0x45, 0, 0, 100, 0, 0, 0, 9, 64, UDP], 20, &babel),
            0
        )
        .unwrap()
        .is_control()
    );
}

#[test]
fn a_cut_frame_is_truncated_until_its_addresses_are_whole() {
    for (ether_type, first, header) in [(0x0800, 0x45, 20), (0x86dd, 0x60, 40)] {
        let whole = frame(ether_type, &[first], header, &[]);
        for length in 0..whole.len() {
            assert_eq!(
                read(&whole[..length], 0).err(),
                (length < 14 + header).then_some(NotIp::Truncated)
            );
        }
    }
}

#[test]
fn random_frames_are_never_undercharged() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut parsed = 0;
    for _ in 0..100_000 {
        let mut frame: Vec<u8> = (0..rng.usize(14..300))
            .map(|_| rng.u8(..) & rng.u8(..))
            .collect();
        frame[12..14].copy_from_slice(&[0x0800_u16, 0x86dd, 0x8100][rng.usize(..3)].to_be_bytes());
        let segment = rng.u32(..64);
        if let Ok(packet) = read(&frame, segment) {
            assert!(packet.bytes as usize + 22 >= frame.len() && packet.segments >= 1);
            assert!(
                segment != 0 || (packet.segments == 1 && packet.bytes as usize + 14 <= frame.len())
            );
            parsed += 1;
        }
    }
    assert!(parsed > 10_000);
}
