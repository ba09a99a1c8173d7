//! batman-adv's frames, made at random.

use meshpace_common::{
    batman::CongestionMark,
    packet::{Address, Packet, Size, parse},
};

fn random_frame(rng: &mut fastrand::Rng, kind: u8, inner_type: u16) -> Vec<u8> {
    let mut frame = vec![0; 120];
    rng.fill(&mut frame);
    frame[12..16].copy_from_slice(&[0x43, 0x05, kind, 15]);
    let at = if kind == 0x42 { 44 } else { 36 };
    frame[at..at + 2].copy_from_slice(&inner_type.to_be_bytes());
    frame
}

#[test]
fn a_cut_frame_is_refused_or_charged_to_its_true_owners() {
    let (mut rng, mut parsed) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..50_000 {
        let (kind, inner_type) = (rng.u8(0x40..=0x43), [0x0800, 0x86dd, 7][rng.usize(..3)]);
        let mut frame = random_frame(&mut rng, kind, inner_type);
        frame.truncate(rng.usize(14..=120));
        let size = Size {
            frame: frame.len() as u32,
            segment: 0,
        };
        let mut packet = Packet::default();
        if parse(&frame[..], size, &mut packet).is_err() {
            assert!(frame.len() < 46);
            continue;
        }
        let mac = |at: usize| Address::of_mac(*frame[at..].first_chunk().unwrap());
        let source = mac(if kind == 0x40 { 30 } else { 24 });
        assert_eq!((packet.source, packet.destination), (source, mac(18)));
        assert!(packet.bytes + 46 >= size.frame && packet.segments == 1);
        parsed += 1;
    }
    assert!(parsed > 30_000);
}

#[test]
fn a_mark_keeps_the_ipv4_checksum_right() {
    let sum = |header: &[u8]| {
        let words = header
            .chunks(2)
            .map(|w| u32::from(w[0]) << 8 | u32::from(w[1]));
        words.sum::<u32>() % 0xffff
    };
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..50_000 {
        let mut frame = random_frame(&mut rng, 0x40, 0x0800);
        let mark = CongestionMark::find(&frame[..]).unwrap();
        let header = &mut frame[mark.header..][..20];
        let before = sum(header);
        header[..2].copy_from_slice(&mark.first_word.to_be_bytes());
        header[10..12].copy_from_slice(&mark.checksum.unwrap().to_be_bytes());
        assert_eq!((mark.header, header[1] & 3, sum(header)), (38, 3, before));
    }
}
